"""A final design's scores at its corners, its yield, and the verdict that rests on them."""
