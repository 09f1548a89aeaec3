"""What a metric means. Each problem declares its own, so that no reader guesses from a name."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from hsray.problems.columns import Condition


@dataclass(frozen=True)
class Metric:
    """What a metric is called, and how it is shown and compared."""

    label: str
    #: A `share` of the input power is shown in percent.
    unit: Literal["", "share", "nm", "degrees", "window widths"] = ""
    #: None where neither way is better.
    maximize: bool | None = None
    #: How far the fine model's value may lie from the run's own without a warning.
    agreement: float | None = None
    #: The metrics that it sums up, such as one for each wavelength, by a short name.
    parts: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Trace:
    """A share of the power at each wavelength, and its window there; 0 and 1 are no bounds."""

    label: str
    #: This and the three arrays below are each shaped (wavelengths,).
    wavelengths_nm: np.ndarray
    powers: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


#: The metrics that mean the same in every problem.
COMMON_METRICS = {
    "loss": Metric("loss", maximize=False),
    "dob": Metric("degree of binarization", maximize=True),
    "x_min": Metric("lowest x"),
    "x_max": Metric("highest x"),
    "min_width_nm": Metric("minimum width (nm)", "nm", maximize=True),
    "min_spacing_nm": Metric("minimum spacing (nm)", "nm", maximize=True),
}
_CORNER_WORDS = {
    "worst_etch": "worst-etch",
    "worst_corner": "worst-corner",
    "over_etch": "over-etched",
    "under_etch": "under-etched",
}


def look_up(declared: Mapping[str, Metric], name: str) -> Metric | None:
    """Find what a metric means, also if it is a re-score or the score at a corner.

    Args:
        declared: A problem's `declared_metrics`.
        name: The metric's name, like "margin" or "worst_corner_margin".

    Returns:
        The declared metric, with the condition in its label, or None if none is declared.
    """
    if name in declared:
        return declared[name]
    condition, plain_name = Condition.parse(name)
    has_a_condition = condition.corner or condition.rescored
    if plain_name not in declared or not has_a_condition:
        return None
    metric = declared[plain_name]
    words = _CORNER_WORDS.get(condition.corner, "re-scored")
    return replace(metric, label=f"{words} {metric.label}")


def decibels(power: float) -> float:
    """Convert a share of the power to dB. No power at all gives -300 dB."""
    return 10 * math.log10(max(power, 1e-30))


def power_from_db(decibels: float) -> float:
    """Convert dB to a share of the power."""
    # Rounded, so that a trial's id does not hang on the last bit of a platform's pow().
    return round(10 ** (decibels / 10), 14)


def decibels_in(value: Any) -> Any:
    """Return the number in a text like "-20 dB". Anything else stays as it is."""
    if isinstance(value, str):
        number_text = value.lower().removesuffix("db").replace("\N{MINUS SIGN}", "-")
        with suppress(ValueError):
            return float(number_text)
    return value
