"""How metrics, numbers and cells are written for a reader."""

import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from hsray.problems.metrics import Metric, look_up
from hsray.support.words import MISSING, printable


@dataclass(frozen=True)
class Quantity:
    """A metric as it is shown: shares of the power are in percent."""

    metric: str
    name: str
    percent: bool
    #: Of a number that would else be taken for decibels.
    unit: str = ""

    @classmethod
    def of(cls, metric: str, declared: Mapping[str, Metric]) -> "Quantity":
        meaning = look_up(declared, metric) or Metric(metric.replace("_", " "))
        unit = meaning.unit if meaning.unit == "window widths" else ""
        return cls(metric, meaning.label, meaning.unit == "share", unit)

    @property
    def scale(self) -> float:
        return 100 if self.percent else 1

    @property
    def short_name(self) -> str:
        """For where the wavelength goes without saying."""
        return self.name.split(" at ")[0]

    @property
    def symbol(self) -> str:
        return "%" if self.percent else self.unit

    def axis(self, when: str = "") -> str:
        words = f"{self.name} {when}".strip()
        return words[:1].upper() + words[1:] + (f" ({self.symbol})" if self.symbol else "")

    def number(self, value: float) -> str:
        if not math.isfinite(value):
            return MISSING
        shown = value * self.scale
        if self.percent and (abs(shown) >= 0.1 or shown == 0):
            return typeset(f"{shown:.2f}")
        digits = 2 if self.percent else 3 if abs(shown) < 0.1 else 4 if abs(shown) < 1000 else 7
        # Trailing zeros keep a column of numbers aligned.
        zeros = "" if shown == round(shown) or abs(shown) >= 100 else "#"
        return typeset(f"{shown:{zeros}.{digits}g}")

    def text(self, value: float) -> str:
        has_unit = self.symbol and math.isfinite(value)
        return self.number(value) + (f"\u00a0{self.symbol}" if has_unit else "")

    def gap(self, value: float) -> str:
        """The size of a difference."""
        return f"{self.number(abs(value))}\u00a0points" if self.percent else self.text(abs(value))


def typeset(number: str) -> str:
    return number.replace("e-0", "e-").replace("-", "−")


def cell_name(label: str) -> str:
    """A cell's label, with the method's symbols."""
    text = re.sub(r"(^|, )projection=", r"\1", label)
    for word, symbol in {"beta": "β", "sigma": "σ", "optimizer.lr": "lr"}.items():
        text = re.sub(rf"(^|, ){re.escape(word)}=", rf"\1{symbol}=", text)
    return printable(text.replace("\n", " "))


def wrapped(label: str, width: int = 30) -> str:
    """A cell's name on at most three lines."""
    return textwrap.fill(cell_name(label), width, max_lines=3, placeholder=" …")


def status_suffix(trial: pd.Series) -> str:
    """What must stand beside a trial's name, if it is not one to use."""
    if trial["status"] != "finished":
        return f" ({trial['status']})"
    return " (breaks the feature rule)" if trial["infeasible"] else ""


def p_text(p_value: float) -> str:
    return "<\u00a00.001" if p_value < 0.001 else f"{p_value:.2g}"
