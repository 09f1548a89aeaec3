"""How metrics, numbers and cells are written for a reader."""

import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from hsray.problems.metrics import Metric, look_up
from hsray.support.words import MISSING, printable

_SYMBOL_OF_SETTING = {"beta": "β", "sigma": "σ", "optimizer.lr": "lr"}


@dataclass(frozen=True)
class Quantity:
    """A metric as it is shown. Its methods take values as they are stored, before any scaling."""

    #: The metric's name in the tables.
    metric: str
    #: Its name in words.
    name: str
    #: Whether it is a share of the power, which is shown in percent.
    percent: bool
    #: The unit to write beside a number that would otherwise be taken for decibels.
    unit: str = ""

    @classmethod
    def of(cls, metric: str, declared: Mapping[str, Metric]) -> "Quantity":
        """Return how to show a metric.

        Args:
            metric: The metric's name in the tables.
            declared: What the sweep's problems say of their metrics, by name.

        Returns:
            The quantity. An undeclared metric is shown by its own name, with no unit.
        """
        meaning = look_up(declared, metric) or Metric(metric.replace("_", " "))
        unit = ""
        if meaning.unit == "window widths":
            unit = meaning.unit
        return cls(metric, name=meaning.label, percent=meaning.unit == "share", unit=unit)

    @property
    def scale(self) -> float:
        """The factor from a stored value to the one that is shown."""
        if self.percent:
            return 100
        return 1

    @property
    def short_name(self) -> str:
        """The name without its wavelength, for where that goes without saying."""
        return self.name.split(" at ")[0]

    @property
    def symbol(self) -> str:
        """The unit that follows a number. It may be empty."""
        if self.percent:
            return "%"
        return self.unit

    def axis(self, when: str = "") -> str:
        """Return the label of an axis, with `when` after the name: "Efficiency after (%)"."""
        words = f"{self.name} {when}".strip()
        label = words[:1].upper() + words[1:]
        if self.symbol:
            label += f" ({self.symbol})"
        return label

    def number(self, value: float) -> str:
        """Return a value as it is shown, without its unit. One that is not finite is `MISSING`."""
        if not math.isfinite(value):
            return MISSING
        shown = value * self.scale
        fits_two_decimals = abs(shown) >= 0.1 or shown == 0
        if self.percent and fits_two_decimals:
            return typeset(f"{shown:.2f}")
        digits = self._significant_digits(shown)
        if shown == round(shown) or abs(shown) >= 100:
            return typeset(f"{shown:.{digits}g}")
        # Trailing zeros keep a column of numbers aligned.
        return typeset(f"{shown:#.{digits}g}")

    def text(self, value: float) -> str:
        """Return a value as it is shown, with its unit."""
        if self.symbol and math.isfinite(value):
            return f"{self.number(value)}\u00a0{self.symbol}"
        return self.number(value)

    def gap(self, value: float) -> str:
        """Return the size of a difference, with its unit. Percentages differ by points."""
        if self.percent:
            return f"{self.number(abs(value))}\u00a0points"
        return self.text(abs(value))

    def _significant_digits(self, shown: float) -> int:
        if self.percent:
            return 2
        if abs(shown) < 0.1:
            return 3
        if abs(shown) < 1000:
            return 4
        return 7


def typeset(number: str) -> str:
    """Return this text with true minus signs, and no leading zero in a negative exponent."""
    return number.replace("e-0", "e-").replace("-", "−")


def cell_name(label: str) -> str:
    """Return a cell's label on one line, with the method's symbols.

    For example, "projection=hypersphere, beta=10" becomes "hypersphere, β=10".
    """
    text = re.sub(r"(^|, )projection=", r"\1", label)
    for setting, symbol in _SYMBOL_OF_SETTING.items():
        text = re.sub(rf"(^|, ){re.escape(setting)}=", rf"\1{symbol}=", text)
    return printable(text.replace("\n", " "))


def wrapped(label: str, width: int = 30) -> str:
    """Return a cell's name on at most three lines of `width` characters."""
    return textwrap.fill(cell_name(label), width, max_lines=3, placeholder=" …")


def status_suffix(trial: pd.Series) -> str:
    """Return the warning that must follow the name of a trial that is not one to use.

    Args:
        trial: A row of `scored_trials`.

    Returns:
        Text like " (pruned)", or nothing for a finished trial that breaks no rule.
    """
    if trial["status"] != "finished":
        return f" ({trial['status']})"
    if trial["infeasible"]:
        return " (breaks the feature rule)"
    return ""


def p_text(p_value: float) -> str:
    """Return a p-value with two digits, or "< 0.001"."""
    if p_value < 0.001:
        return "<\u00a00.001"
    return f"{p_value:.2g}"
