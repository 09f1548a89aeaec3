"""The built-in devices.

The bend and the converter are those of arXiv:2209.02129. Their power windows, and the others but
for the crossing, are the public benchmarks of invrs-io/gym.
"""

from hsray.problems.metrics import power_from_db
from hsray.problems.problem_settings import preset
from hsray.problems.waveguide.description import LOW_REFLECTION, Port, Window
from hsray.problems.waveguide.waveguide_settings import WaveguideSettings

# The paper raises the mean transmission, on a sphere of a fixed radius.
_PAPER = {"objective": "mean", "METHOD_DEFAULTS": {}}
_BENCHMARK = {
    "wavelengths_nm": (1265, 1270, 1275, 1285, 1290, 1295),
    "objective": "windows",
    "fixed_border": True,
}
_NEAR_HALF = power_from_db(-3.5)
_HALF = power_from_db(-3)
_DARK = power_from_db(-20)
_WDM_SPLIT_NM = 1280


def _fan_out(offset_nm: float) -> tuple[Port, ...]:
    """Return an input on the left, and two outputs on the right, this far from the middle."""
    return (
        Port(side="left"),
        Port(side="right", offset_nm=-offset_nm),
        Port(side="right", offset_nm=offset_nm),
    )


# 1 ==[  ]
#      ||
#       2
BendSettings = preset(
    WaveguideSettings,
    "BendSettings",
    "A 90 degree bend.",
    **_PAPER,
    ports=(Port(side="left"), Port(side="bottom")),
)

# 1 ==[  ]== 2
ModeConverterSettings = preset(
    WaveguideSettings,
    "ModeConverterSettings",
    "From the fundamental mode to the second-order mode.",
    **_PAPER,
    ports=(Port(side="left"), Port(side="right", mode=2)),
)

# 1 ==[    ]== 2
# 4 ==[    ]== 3
BeamSplitterSettings = preset(
    WaveguideSettings,
    "BeamSplitterSettings",
    "A 2 x 2 coupler that sends half of the power to each far port.",
    **_BENCHMARK,
    size_nm=(3200, 2000),
    ports=(
        Port(side="left", offset_nm=760),
        Port(side="right", offset_nm=760),
        Port(side="right", offset_nm=-760),
        Port(side="left", offset_nm=-760),
    ),
    windows=(
        LOW_REFLECTION,
        Window(port=2, min=_NEAR_HALF, max=1 - _NEAR_HALF),
        Window(port=3, min=_NEAR_HALF, max=1 - _NEAR_HALF),
        Window(port=4, max=_DARK),
    ),
    symmetry="mirror_xy",
    padding_nm=520,
)

#     [  ]== 3
# 1 ==[  ]
#     [  ]== 2
PowerSplitterSettings = preset(
    WaveguideSettings,
    "PowerSplitterSettings",
    "One input split evenly between two outputs.",
    **_BENCHMARK,
    ports=_fan_out(offset_nm=480),
    windows=(LOW_REFLECTION, Window(port=2, min=_NEAR_HALF), Window(port=3, min=_NEAR_HALF)),
    symmetry="mirror_y",
    monitor_offset_nm=None,
)

WdmSettings = preset(
    WaveguideSettings,
    "WdmSettings",
    "Wavelengths below 1280 nm to port 2, and the others to port 3.",
    **_BENCHMARK,
    size_nm=(6400, 6400),
    ports=_fan_out(offset_nm=2680),
    windows=(
        LOW_REFLECTION,
        Window(port=2, min=_HALF, below_nm=_WDM_SPLIT_NM),
        Window(port=3, max=_DARK, below_nm=_WDM_SPLIT_NM),
        Window(port=2, max=_DARK, from_nm=_WDM_SPLIT_NM),
        Window(port=3, min=_HALF, from_nm=_WDM_SPLIT_NM),
    ),
    monitor_offset_nm=None,
)

#      3
#      ||
# 1 ==[  ]== 2
#      ||
#      4
CrossingSettings = preset(
    WaveguideSettings,
    "CrossingSettings",
    "Two guides that cross, with a loss under 0.2 dB and crosstalk under -30 dB, in TE.",
    size_nm=(2000, 2000),
    ports=(
        Port(side="left", width_nm=400),
        Port(side="right", width_nm=400),
        Port(side="top", width_nm=400),
        Port(side="bottom", width_nm=400),
    ),
    wavelengths_nm=(1500, 1550, 1600),
    polarization="te",
    windows=(
        LOW_REFLECTION,
        Window(port=2, min=power_from_db(-0.2)),
        Window(port=3, max=power_from_db(-30)),
        Window(port=4, max=power_from_db(-30)),
    ),
    symmetry="fourfold",
)
