"""Moving a design's edges within a rule: level sets, the brush for pixels, and teeth."""
