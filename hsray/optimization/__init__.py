"""One run, step by step, with its state. Knows no Ray and no files."""
