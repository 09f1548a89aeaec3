"""Two-dimensional finite differences in the frequency domain. docs/solver-2d.md derives them.

ceviche defines the physics. `StockSolver` runs ceviche itself; `FastSolver` gets the same answers
by eliminating, once, all that lies outside the design region.
"""
