"""Waveguide devices: one description, and the built-in devices as presets of it."""

from hsray.problems.waveguide.waveguide_presets import (
    BeamSplitterSettings,
    BendSettings,
    CrossingSettings,
    ModeConverterSettings,
    PowerSplitterSettings,
    WdmSettings,
)
from hsray.problems.waveguide.waveguide_problem import WaveguideProblem
from hsray.problems.waveguide.waveguide_settings import WaveguideSettings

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
