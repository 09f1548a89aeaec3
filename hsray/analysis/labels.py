"""How metrics, numbers and cells are written for a reader."""

import math
import re
import textwrap
from dataclasses import dataclass

import pandas as pd

_NAMES = {
    "dob": "degree of binarization",
    "n_gap": "index of the gaps",
    "n_material": "index of the material",
    "rescored_score": "re-scored efficiency × (1 − U)",
    "x_min": "lowest x",
    "x_max": "highest x",
    "min_width_nm": "minimum width (nm)",
    "min_spacing_nm": "minimum spacing (nm)",
}
_FRACTION = re.compile(r"transmission|reflection|^port\d|efficiency|uniformity_error|zeroth_order")
MISSING = "–"


@dataclass(frozen=True)
class Quantity:
    """A metric as it is shown: power fractions are in percent."""

    metric: str
    percent: bool

    @classmethod
    def of(cls, metric: str, values: pd.Series) -> "Quantity":
        # A user's own "efficiency" may be in percent already.
        return cls(metric, bool(_FRACTION.search(metric)) and not values.abs().median() > 1.5)

    @property
    def scale(self) -> float:
        return 100 if self.percent else 1

    @property
    def name(self) -> str:
        at_wavelength = re.sub(r"_(\d{3,5}(\.\d+)?)$", r" at \1 nm", self.metric)
        return _NAMES.get(
            self.metric, at_wavelength.replace("rescored_", "re-scored_").replace("_", " ")
        )

    @property
    def short_name(self) -> str:
        """For where the wavelength and the re-scoring go without saying."""
        return self.name.removeprefix("re-scored ").split(" at ")[0]

    def axis(self, when: str = "") -> str:
        words = f"{self.name} {when}".strip()
        return words[:1].upper() + words[1:] + (" (%)" if self.percent else "")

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
        return self.number(value) + ("\u00a0%" if self.percent and math.isfinite(value) else "")

    def gap(self, value: float) -> str:
        """The size of a difference."""
        return self.number(abs(value)) + ("\u00a0points" if self.percent else "")


def typeset(number: str) -> str:
    return number.replace("e-0", "e-").replace("-", "−")


def cell_name(label: str) -> str:
    """A cell's label, with the method's symbols."""
    text = re.sub(r"(^|, )projection=", r"\1", label)
    for word, symbol in {"beta": "β", "sigma": "σ", "optimizer.lr": "lr"}.items():
        text = re.sub(rf"(^|, ){re.escape(word)}=", rf"\1{symbol}=", text)
    return printable(text)


def wrapped(label: str, width: int = 30) -> str:
    """A cell's name on at most three lines."""
    return textwrap.fill(cell_name(label), width, max_lines=3, placeholder=" …")


def printable(text: str) -> str:
    """`text` without the control characters that SVG cannot hold."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def flaw(trial: pd.Series) -> str:
    """What must stand beside a trial's name, if it is not one to use."""
    if trial["status"] != "finished":
        return f" ({trial['status']})"
    return " (breaks the feature rule)" if trial["infeasible"] else ""


def p_text(p_value: float) -> str:
    return "<\u00a00.001" if p_value < 0.001 else f"{p_value:.2g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return MISSING
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f}\u00a0{unit}"
    return f"{seconds:.3g}\u00a0s"
