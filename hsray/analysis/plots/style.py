"""The look that all figures share. No global matplotlib setting is touched."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from hsray.analysis.labels import typeset, wrapped

# From Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
ORANGE = "#e69f00"
SKY = "#56b4e9"

INK = "#1d2733"
GRAY = "#7c8794"
FAINT = "#e4e8ed"

#: The width of a figure that fills the report's page, in inches.
WIDTH_IN = 10.4
# About this many characters of a title fit in that width.
_WIDTH_CHARACTERS = 120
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
    "xtick.color": GRAY,
    "ytick.color": GRAY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the shared style within a `with` block, or within a function that this decorates."""
    with matplotlib.rc_context(_STYLE):
        yield


class StyledFigure(Figure):
    """A figure that keeps its style when it is drawn or saved later.

    That is when matplotlib chooses its ticks and fonts.
    """

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with styled():
            super().savefig(*args, **kwargs)


def panels(
    rows: int, columns: int, height_in: float, width_in: float = WIDTH_IN, **subplot_options: Any
) -> tuple[Figure, np.ndarray]:
    """Make a figure with a grid of panels, which is laid out automatically.

    Args:
        rows: The number of panels from top to bottom.
        columns: The number of panels from left to right.
        height_in: The whole figure's height, in inches.
        width_in: The whole figure's width, in inches.
        **subplot_options: Keywords of `Figure.subplots`, such as `sharey`.

    Returns:
        The figure, and its axes in an array shaped (rows, columns).
    """
    figure = StyledFigure(figsize=(width_in, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **subplot_options)


def one_panel(height_in: float, width_in: float = WIDTH_IN) -> tuple[Figure, Axes]:
    """Make a figure of this size in inches, and return it with its only axes."""
    figure, grid = panels(1, 1, height_in, width_in)
    return figure, grid[0, 0]


def grid_shape(count: int, most_columns: int = 4) -> tuple[int, int]:
    """Return the rows and columns for `count` panels.

    One column more than `most_columns` is taken if that leaves no gap.
    """
    if count % (most_columns + 1) == 0:
        most_columns += 1
    rows = math.ceil(count / most_columns)
    return rows, math.ceil(count / rows)


def hide(spare_panels: Iterable[Axes]) -> None:
    """Hide the panels of a grid that are left over."""
    for axes in spare_panels:
        axes.set_visible(False)


def panel_title(label: str, columns: int) -> str:
    """Return a cell's name, wrapped to fit above one of `columns` panels in a row."""
    return wrapped(label, width=_WIDTH_CHARACTERS // columns)


def panel_color(index: int, count: int) -> str:
    """Return the colour of one of `count` cells, each of which is named beside its marks.

    Colours that repeat would mislead, so all cells are blue if there are more cells than colours.
    """
    if count > COLOR_COUNT:
        return BLUE
    return color(index)


def color(index: int) -> str:
    """Return the colour of the series with this index. They repeat after `COLOR_COUNT`."""
    return _COLORS[index % len(_COLORS)]


def marker(index: int) -> str:
    """Return the marker of the series with this index. They repeat too."""
    return _MARKERS[index % len(_MARKERS)]


def line_alpha(count: int) -> float:
    """Return an opacity that is faint enough for `count` lines to show where they crowd."""
    return float(np.clip(2 / np.sqrt(count), 0.1, 0.7))


def legend_above(figure: Figure, source: Axes, columns: int = 6) -> None:
    """Put the legend of the axes `source` above the whole figure."""
    handles, labels = source.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=columns)


def spans_decades(values: Any) -> bool:
    """Return whether these values read better on a log scale.

    Args:
        values: An array of any shape. A value that is not finite is left out.

    Returns:
        Whether none is negative, and the highest is over 20 times the positive ones' first decile.
    """
    finite = np.asarray(values, float)[np.isfinite(values)]
    positive = finite[finite > 0]
    if len(positive) == 0 or finite.min() < 0:
        return False
    return bool(positive.max() > 20 * np.quantile(positive, 0.1))


def use_log(axis: Axis, steps: tuple[float, ...] = (1,), linear_below: float = 0) -> None:
    """Give an axis a log scale with plain tick labels.

    Args:
        axis: The x or y axis to change.
        steps: The multiples of each power of ten that get a tick, unless `linear_below` is given.
        linear_below: If not 0, the scale is linear within this distance of zero, and so reaches
            zero and beyond.
    """
    if linear_below:
        set_scale(axis, "symlog", linthresh=linear_below, linscale=0.6)
    else:
        set_scale(axis, "log")
        axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: typeset(f"{value:g}")))
    axis.set_minor_locator(NullLocator())
    axis.axes.autoscale_view()


def set_scale(axis: Axis, name: str, **scale_options: Any) -> None:
    """Set the matplotlib scale of an axis, whether that is x or y."""
    if axis is axis.axes.xaxis:
        axis.axes.set_xscale(name, **scale_options)
    else:
        axis.axes.set_yscale(name, **scale_options)
