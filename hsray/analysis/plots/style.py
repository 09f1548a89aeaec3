"""The look that all figures share. No global matplotlib setting is touched."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from hsray.analysis.labels import typeset

# From Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
ORANGE, SKY = "#e69f00", "#56b4e9"
INK, GRAY, FAINT = "#1d2733", "#7c8794", "#e4e8ed"
WIDTH_IN = 10.4
_COLORS = [BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY]
COLOR_COUNT = len(_COLORS)
_MARKERS = "os^DvPX"

_STYLE: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9.5,
    # A dollar sign in a user's label is a dollar sign.
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "figure.facecolor": "white",
    "figure.labelsize": 9.5,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
    "axes.facecolor": "white",
    "axes.edgecolor": GRAY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.handletextpad": 0.4,
    "image.origin": "lower",
    "savefig.dpi": 170,
    # Text stays text, so that a saved figure can be edited.
    "svg.fonttype": "none",
    "svg.hashsalt": "hsray",
    "pdf.fonttype": 42,
    **{f"{axis}tick.color": GRAY for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    **{f"{axis}tick.labelsize": 8.5 for axis in "xy"},
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


class StyledFigure(Figure):
    """Keeps its style when it is drawn or saved later, which is when ticks and fonts are chosen."""

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with styled():
            super().savefig(*args, **kwargs)


def panels(
    rows: int, columns: int, height_in: float, width_in: float = WIDTH_IN, **shared: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its axes, shaped (rows, columns)."""
    figure = StyledFigure(figsize=(width_in, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def grid_shape(count: int, most_columns: int = 4) -> tuple[int, int]:
    """Rows and columns for `count` panels. One more column is taken if it leaves no gap."""
    rows = math.ceil(count / (most_columns + (count % (most_columns + 1) == 0)))
    return rows, math.ceil(count / rows)


def panel_color(index: int, count: int) -> str:
    """For a cell that is named beside its marks, where colours that repeat would mislead."""
    return color(index) if count <= COLOR_COUNT else BLUE


def color(index: int) -> str:
    return _COLORS[index % len(_COLORS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def line_alpha(count: int) -> float:
    """Faint enough that `count` lines show where they crowd."""
    return float(np.clip(2 / np.sqrt(count), 0.1, 0.7))


def legend_above(figure: Figure, source: Axes, columns: int = 6) -> None:
    handles, labels = source.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=columns)


def spans_decades(values: Any) -> bool:
    """Whether these values read better on a log scale."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    positive = finite[finite > 0]
    if len(positive) == 0 or finite.min() < 0:
        return False
    return bool(positive.max() > 20 * np.quantile(positive, 0.1))


def use_log(axis: Axis, steps: tuple[float, ...] = (1,), linear_below: float = 0) -> None:
    """A log scale with plain tick labels. With `linear_below`, it reaches down to zero."""
    set_scale = axis.axes.set_xscale if axis is axis.axes.xaxis else axis.axes.set_yscale
    if linear_below:
        set_scale("symlog", linthresh=linear_below, linscale=0.6)
    else:
        set_scale("log")
        axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: typeset(f"{value:g}")))
    axis.set_minor_locator(NullLocator())
    axis.axes.autoscale_view()
