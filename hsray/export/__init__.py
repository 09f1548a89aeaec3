"""A finished device as files for other people: a layout, models, a datasheet, a component."""
