"""How a design fares against its targets, and the one sentence that says where it misses."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hsray.words import MISSING

#: How every sentence about a missed target starts.
MISS = "the design misses its windows"
#: How a value is shown. All but degrees are shares of a power; see `shown`.
Unit = Literal["share", "loss", "percent", "imbalance", "degrees"]
_FORMATS = {"degrees": "{:.1f}°", "percent": "{:.1f} %"}
_TINY = 1e-30


@dataclass(frozen=True)
class Outcome:
    """One target of a specification, beside what a design achieves."""

    #: What is measured, like "port 1 to 2".
    target: str
    #: Where it fares so, like "at 1550 nm".
    place: str
    #: NaN where the design could not be solved.
    value: float
    low: float | None
    high: float | None
    unit: Unit
    #: Where in its problem the user wrote it, like "windows.0".
    key: str = ""

    @property
    def label(self) -> str:
        return f"{self.target} {self.place}"

    @property
    def margin(self) -> float:
        if math.isnan(self.value):
            return -math.inf
        return float(margins_of(np.array(self.value), self.low, self.high))

    @property
    def is_met(self) -> bool:
        return self.margin >= 0

    def text(self, value: float) -> str:
        if math.isnan(value):
            return MISSING
        return _FORMATS.get(self.unit, "{:.2f} dB").format(shown(value, self.unit))

    @property
    def unit_name(self) -> str:
        return {"degrees": "degrees", "percent": "%"}.get(self.unit, "dB")

    @property
    def wanted(self) -> str:
        least, most = ("at most", "at least") if self.unit == "loss" else ("at least", "at most")
        if self.low is None or self.unit == "imbalance":
            return f"{most} {self.text(self.high or 0)}"
        if self.high is None:
            return f"{least} {self.text(self.low)}"
        return f"{self.text(self.low)} to {self.text(self.high)}"

    @property
    def shortfall(self) -> str:
        """How far a missed value lies from its nearer bound, with the unit."""
        bounds = [bound for bound in (self.low, self.high) if bound is not None]
        nearer = min(bounds, key=lambda bound: abs(bound - self.value))
        gap = abs(shown(self.value, self.unit) - shown(nearer, self.unit))
        if self.unit in _FORMATS:
            return _FORMATS[self.unit].format(gap)
        return f"{gap:.2f} dB" if gap >= 0.01 else f"{gap:.1g} dB"

    @property
    def miss(self) -> str:
        if math.isnan(self.value):
            return f"{self.label} has no score"
        value = f"{self.label} is {self.text(self.value)}"
        if self.unit in ("share", "degrees"):
            return f"{value}, {self.shortfall} short of {self.wanted}"
        return f"{value}, and should be {self.wanted}"


def shown(values: Any, unit: Unit) -> Any:
    """In dB, as a loss in dB, in percent, or as the dB between a share and the rest."""
    if unit == "degrees":
        return values
    if unit == "percent":
        return 100 * values
    power_db = 10 * np.log10(np.maximum(values, _TINY))
    if unit == "imbalance":
        return abs(power_db - 10 * np.log10(np.maximum(1 - values, _TINY)))
    return -power_db if unit == "loss" else power_db


def margins_of(values: np.ndarray, low: float | None, high: float | None) -> np.ndarray:
    """The distance to the nearer bound, over the window's width. It is negative outside."""
    above = math.inf if low is None else values - low
    below = math.inf if high is None else high - values
    return np.minimum(above, below) / ((1 if high is None else high) - (low or 0))


def worst_of(cases: Iterable[Sequence[Outcome]]) -> list[Outcome]:
    """For each target, its worst outcome. Every case lists the same targets."""
    return [min(same, key=lambda outcome: outcome.margin) for same in zip(*cases, strict=True)]


def missed(outcomes: Iterable[Outcome]) -> list[Outcome]:
    """Those that are not met, the worst first."""
    return sorted((each for each in outcomes if not each.is_met), key=lambda each: each.margin)


def misses(outcomes: Iterable[Outcome]) -> list[str]:
    """One sentence if any target is missed, and else none."""
    listed = "; ".join(outcome.miss for outcome in missed(outcomes))
    return [f"{MISS}: {listed}."] if listed else []
