"""A foundry's process: its stack, its masks and rules, and how its chips vary."""
