"""Shapes: a design region and its guides, and a design as pixels or as polygons."""
