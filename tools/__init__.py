"""Programs that write the manual's generated pages, and publish its results."""
