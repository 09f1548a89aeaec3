"""Gratings: one patterned, periodic layer that shares light among target orders."""

from hsray.problems.grating.grating_presets import (
    DoeSettings,
    MetagratingSettings,
    Splitter7x7Settings,
)
from hsray.problems.grating.grating_problem import GratingProblem
from hsray.problems.grating.grating_settings import GratingSettings

__all__ = [
    "DoeSettings",
    "GratingProblem",
    "GratingSettings",
    "MetagratingSettings",
    "Splitter7x7Settings",
]
