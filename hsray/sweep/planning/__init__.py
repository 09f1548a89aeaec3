"""What a sweep is to do, worked out from its job and from what is stored. Nothing here writes."""
