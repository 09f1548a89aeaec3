"""How a design fares against one target, in the terms of a datasheet."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hsray.support.words import MISSING

#: How a value is shown. All but degrees are shares of a power; see `shown`.
Unit = Literal["share", "loss", "percent", "imbalance", "degrees"]

_SYMBOLS = {"degrees": "°", "percent": " %"}
_MOST_DECIMALS = 6
_TINY = 1e-30


@dataclass(frozen=True)
class Outcome:
    """One target of a specification, beside what a design achieves."""

    #: What is measured, like "insertion loss, port 1 to 2".
    target: str
    #: The wavelength at which it fares worst, like "at 1550 nm".
    place: str
    #: A share of the power, or degrees. It is NaN where the design could not be solved.
    value: float
    #: The bounds on `value`, in the same unit. None is no bound.
    low: float | None
    high: float | None
    unit: Unit
    #: Where in its problem the user wrote it, like "windows.0".
    key: str = ""
    #: The datasheet's figure that it counts towards, like "insertion_loss_db", if there is one.
    figure: str = ""
    #: How the chip differs from the drawn device, like "20 nm wider". It is empty as drawn.
    corner: str = ""

    @property
    def where(self) -> str:
        """The wavelength and the corner, in words."""
        if self.corner:
            return f"{self.place} when {self.corner}"
        return self.place

    @property
    def margin(self) -> float:
        """The distance to the nearer bound, in window widths. It is negative for a miss."""
        if math.isnan(self.value):
            return -math.inf
        return float(margins_of(np.array(self.value), self.low, self.high))

    @property
    def is_met(self) -> bool:
        """Whether the value lies within its bounds."""
        return self.margin >= 0

    @property
    def is_missed(self) -> bool:
        """Whether it surely fails. One that could not be solved is neither met nor missed."""
        return not self.is_met and not math.isnan(self.value)

    @property
    def shown_value(self) -> float:
        """The value in the unit that `unit_name` gives."""
        return float(shown(self.value, self.unit))

    @property
    def unit_name(self) -> str:
        """The unit in which the value is shown: "dB", "%" or "degrees"."""
        return {"degrees": "degrees", "percent": "%"}.get(self.unit, "dB")

    @property
    def achieved(self) -> str:
        """The value with its unit. A miss gets enough digits to tell it from its bound."""
        if math.isnan(self.value):
            return MISSING
        decimals = self._usual_decimals
        if self.is_missed:
            while decimals < _MOST_DECIMALS and self._reads_as_a_bound(decimals):
                decimals += 1
        return self._text(self.value, decimals)

    @property
    def asked(self) -> str:
        """The bounds, like "at most 0.30 dB"."""
        least = "at least"
        most = "at most"
        if self.unit == "loss":
            # More power is less loss.
            least = "at most"
            most = "at least"
        if self.low is None or self.unit == "imbalance":
            return f"{most} {self._bound_text(self.high or 0)}"
        if self.high is None:
            return f"{least} {self._bound_text(self.low)}"
        return f"{self._bound_text(self.low)} to {self._bound_text(self.high)}"

    @property
    def sentence(self) -> str:
        """The whole outcome in one clause, with no capital and no full stop."""
        if math.isnan(self.value):
            return f"{self.target}: no score {self.where}"
        return f"{self.target}: {self.achieved} {self.where} ({self.asked} asked)"

    @property
    def _usual_decimals(self) -> int:
        if self.unit in _SYMBOLS:
            return 1
        return 2

    def _reads_as_a_bound(self, decimals: int) -> bool:
        """Return whether the value, written to so many decimals, looks like one of its bounds."""
        bounds = [bound for bound in (self.low, self.high) if bound is not None]
        value_text = self._text(self.value, decimals)
        return any(self._text(bound, decimals) == value_text for bound in bounds)

    def _bound_text(self, bound: float) -> str:
        """Write a bound, with one more decimal than usual if the user's figure has just that."""
        decimals = self._usual_decimals
        number = float(shown(bound, self.unit))
        is_cut_off = abs(number - round(number, decimals)) > 1e-8
        fits_one_more = abs(number - round(number, decimals + 1)) < 1e-8
        if is_cut_off and fits_one_more:
            decimals += 1
        return self._text(bound, decimals)

    def _text(self, value: float, decimals: int) -> str:
        symbol = _SYMBOLS.get(self.unit, " dB")
        return f"{shown(value, self.unit):z.{decimals}f}{symbol}"


def shown(values: Any, unit: Unit) -> Any:
    """Convert values to the unit in which a datasheet gives them.

    Args:
        values: A number or an array of shares p of a power, or of degrees.
        unit: "share" gives 10 log10(p) dB, "loss" gives -10 log10(p) dB, "imbalance" gives
            |10 log10(p / (1 - p))| dB, and "percent" gives 100 p. "degrees" stay as they are.

    Returns:
        The converted values, in the same shape.
    """
    if unit == "degrees":
        return values
    if unit == "percent":
        return 100 * values
    power_db = 10 * np.log10(np.maximum(values, _TINY))
    if unit == "imbalance":
        rest_db = 10 * np.log10(np.maximum(1 - values, _TINY))
        return abs(power_db - rest_db)
    if unit == "loss":
        return -power_db
    return power_db


def margins_of(values: np.ndarray, low: float | None, high: float | None) -> np.ndarray:
    """Return the distance of each value to the nearer bound, in widths of the window.

        margin = min(value - low, high - value) / (high - low)

    Args:
        values: Shares of a power, or degrees, in any shape.
        low: The lower bound. If there is none, the window's width counts from 0.
        high: The upper bound. If there is none, the window's width counts up to 1.

    Returns:
        The margins, in the shape of `values`. They are negative outside the window.
    """
    above_low: np.ndarray | float = math.inf
    below_high: np.ndarray | float = math.inf
    bottom = 0.0
    top = 1.0
    if low is not None:
        above_low = values - low
        bottom = low
    if high is not None:
        below_high = high - values
        top = high
    return np.minimum(above_low, below_high) / (top - bottom)
