"""Diffractive beam splitters: one patterned layer that shares light evenly among target orders."""

from hsray.problems.grating.problem import GratingProblem
from hsray.problems.grating.settings import DoeSettings, GratingSettings, Splitter7x7Settings

__all__ = ["DoeSettings", "GratingProblem", "GratingSettings", "Splitter7x7Settings"]
