"""What a metric means. Each problem declares its own, so that no reader guesses from a name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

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


@dataclass(frozen=True)
class Outcome:
    """One target of a specification, beside what a design achieves."""

    label: str
    value: float
    low: float | None
    high: float | None
    unit: Literal["share", "degrees"]
    #: False for a default that the user did not choose, and that the run did not aim at.
    is_asked: bool = True

    @property
    def slack(self) -> float:
        """To the nearer bound; negative outside."""
        below = math.inf if self.low is None else self.value - self.low
        return min(below, math.inf if self.high is None else self.high - self.value)

    def text(self, value: float) -> str:
        return f"{value:.1f}°" if self.unit == "degrees" else f"{decibels(value):.2f} dB"

    @property
    def wanted(self) -> str:
        if self.low is not None and self.high is not None:
            return f"{self.text(self.low)} to {self.text(self.high)}"
        return (
            f"at most {self.text(self.high or 0)}"
            if self.low is None
            else f"at least {self.text(self.low)}"
        )


@dataclass(frozen=True)
class Trace:
    """A share of the power at each wavelength, and its window there; 0 and 1 are no bounds."""

    label: str
    wavelengths_nm: np.ndarray
    powers: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))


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
