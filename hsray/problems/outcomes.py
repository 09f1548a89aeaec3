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
    #: NaN where the design could not be solved.
    value: float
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
        return {"degrees": "degrees", "percent": "%"}.get(self.unit, "dB")

    @property
    def achieved(self) -> str:
        """The value with its unit. A miss gets enough digits to tell it from its bound."""
        if math.isnan(self.value):
            return MISSING
        decimals = self._usual_decimals
        bounds = [bound for bound in (self.low, self.high) if bound is not None]
        while self.is_missed and decimals < _MOST_DECIMALS:
            if all(self._text(self.value, decimals) != self._text(b, decimals) for b in bounds):
                break
            decimals += 1
        return self._text(self.value, decimals)

    @property
    def asked(self) -> str:
        """The bounds, like "at most 0.30 dB"."""
        least = "at least"
        most = "at most"
        if self.unit == "loss":
            least = "at most"
            most = "at least"
        if self.low is None or self.unit == "imbalance":
            return f"{most} {self._bound_text(self.high or 0)}"
        if self.high is None:
            return f"{least} {self._bound_text(self.low)}"
        return f"{self._bound_text(self.low)} to {self._bound_text(self.high)}"

    @property
    def sentence(self) -> str:
        """All of it in one clause, with no capital and no full stop."""
        if math.isnan(self.value):
            return f"{self.target}: no score {self.where}"
        return f"{self.target}: {self.achieved} {self.where} ({self.asked} asked)"

    @property
    def _usual_decimals(self) -> int:
        if self.unit in _SYMBOLS:
            return 1
        return 2

    def _bound_text(self, bound: float) -> str:
        """Give a bound with a third decimal where the user's own figure has just one more."""
        decimals = self._usual_decimals
        number = float(shown(bound, self.unit))
        has_one_more = abs(number - round(number, decimals + 1)) < 1e-8
        if has_one_more and abs(number - round(number, decimals)) > 1e-8:
            decimals += 1
        return self._text(bound, decimals)

    def _text(self, value: float, decimals: int) -> str:
        return f"{shown(value, self.unit):z.{decimals}f}{_SYMBOLS.get(self.unit, ' dB')}"


def shown(values: Any, unit: Unit) -> Any:
    """Convert shares of a power to dB, a loss in dB, percent, or the dB against the rest."""
    if unit == "degrees":
        return values
    if unit == "percent":
        return 100 * values
    power_db = 10 * np.log10(np.maximum(values, _TINY))
    if unit == "imbalance":
        return abs(power_db - 10 * np.log10(np.maximum(1 - values, _TINY)))
    if unit == "loss":
        return -power_db
    return power_db


def margins_of(values: np.ndarray, low: float | None, high: float | None) -> np.ndarray:
    """Give the distance to the nearer bound, over the window's width. It is negative outside."""
    above = math.inf if low is None else values - low
    below = math.inf if high is None else high - values
    return np.minimum(above, below) / ((1 if high is None else high) - (low or 0))
