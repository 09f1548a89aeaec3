"""What a metric means. Each problem declares its own, so that no reader guesses from a name."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from hsray.ranking import ETCHES, RESCORED, WORST_ETCH


@dataclass(frozen=True)
class Metric:
    label: str
    #: A `share` of the input power is shown in percent.
    unit: Literal["", "share", "nm", "degrees"] = ""
    #: None where neither way is better.
    maximize: bool | None = None
    #: How far the finer twin's value may lie from the run's own without a warning.
    agreement: float | None = None
    #: The metrics that it sums up, such as one for each wavelength, by a short name.
    parts: Mapping[str, str] = field(default_factory=dict)


COMMON_METRICS = {
    "loss": Metric("loss", maximize=False),
    "dob": Metric("degree of binarization", maximize=True),
    "x_min": Metric("lowest x"),
    "x_max": Metric("highest x"),
    "min_width_nm": Metric("minimum width (nm)", "nm", maximize=True),
    "min_spacing_nm": Metric("minimum spacing (nm)", "nm", maximize=True),
}
_VARIANTS = {
    RESCORED: "re-scored",
    WORST_ETCH: "worst-etch",
    **dict(zip(ETCHES, ("over-etched", "under-etched"), strict=True)),
}


def look_up(declared: Mapping[str, Metric], name: str) -> Metric | None:
    """The metric itself, or the one of which it is a re-scored or etched variant."""
    if name in declared:
        return declared[name]
    for prefix, words in _VARIANTS.items():
        if name.startswith(prefix) and (plain := declared.get(name.removeprefix(prefix))):
            return replace(plain, label=f"{words} {plain.label}")
    return None
