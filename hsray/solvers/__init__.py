"""Physics only: waveguides by finite differences, gratings by coupled waves."""
