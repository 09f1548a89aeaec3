"""Sweeps on Ray Tune. Ray itself is imported only once a job has proved valid."""

from hsray.sweep.driver import run

__all__ = ["run"]
