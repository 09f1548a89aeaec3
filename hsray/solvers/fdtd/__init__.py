"""Three-dimensional finite differences in the time domain. docs/solver-3d.md derives them.

Lengths are in nm, the speed of light is 1, and arrays are indexed [x, y, z]. The origin is the
middle of the design region and of the slab.
"""
