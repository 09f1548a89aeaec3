"""Sweeps on Ray Tune. `run` loads on first use, so that the light modules here cost no torch."""

from typing import Any

__all__ = ["run"]


def __getattr__(name: str) -> Any:
    if name == "run":
        from hsray.sweep.driver import run

        return run
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
