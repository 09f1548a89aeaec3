"""A finished device as a folder for a colleague: its layout, its models and its datasheet."""
