"""A foundry's rules: checking a design against them, and making it obey."""
