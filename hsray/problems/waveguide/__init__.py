"""Waveguide devices: one description, and the built-in devices as presets of it."""

from hsray.problems.waveguide.presets import (
    BeamSplitterSettings,
    BendSettings,
    CrossingSettings,
    ModeConverterSettings,
    PowerSplitterSettings,
    WdmSettings,
)
from hsray.problems.waveguide.problem import WaveguideProblem
from hsray.problems.waveguide.settings import WaveguideSettings

__all__ = [
    "BeamSplitterSettings",
    "BendSettings",
    "CrossingSettings",
    "ModeConverterSettings",
    "PowerSplitterSettings",
    "WaveguideProblem",
    "WaveguideSettings",
    "WdmSettings",
]
