"""Sweeps on Ray Tune. `run` loads on first use, so that the light modules here cost no torch."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submod_attrs={"driver": ["run"]})
