"""Plumbing that every package may use: cores, caches, whole files, tokens, words and validation."""
