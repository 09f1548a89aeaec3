"""Two-dimensional finite differences in the frequency domain, Ez polarization.

ceviche defines the physics. `StockSolver` runs ceviche itself; `FastSolver` gets the same answers
by eliminating, once, all that lies outside the design region.
"""
