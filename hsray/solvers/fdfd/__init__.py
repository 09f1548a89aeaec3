"""Two-dimensional finite differences in the frequency domain. docs/solver-2d.md derives them.

ceviche defines the physics. `StockSolver` runs ceviche itself; `FastSolver` gets the same answers
by eliminating, once, all that lies outside the design region. `CrossSectionSolver` solves the same
equation in x and z, for a grating coupler.

Read `domain` and `equations` first, and then `direct`, which is the plainest solve. `fast` sets up
with `exterior`, `ring` and `elimination_plan`, and then solves each design in `condensed`.
"""
