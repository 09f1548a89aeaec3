"""One optimization run, step by step, with its state. It knows no Ray and no files.

Start with `run_plan`, which decides what a run will do, and `run`, which does it.
"""
