"""Waveguide devices: one description, and the built-in devices as presets of it.

`description` declares a device's keys, and `waveguide_settings` completes and checks them. A
`model` (2D, 3D or a cross-section) builds the solver. `waveguide_problem` joins it to the targets.
"""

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
