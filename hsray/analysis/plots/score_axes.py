"""What the figures of scores share: a dot for each trial, and the scale of the score's axis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from hsray.analysis.plots import style
from hsray.analysis.plots.stretch import crowds_near_100, stretch
from hsray.analysis.view import SweepView


def draw_dots(
    axes: Axes,
    trials: pd.DataFrame,
    x: pd.Series | np.ndarray,
    y: pd.Series | np.ndarray,
    color: str,
    marker: str = "o",
    label: str | None = None,
) -> None:
    """Draw a dot for each trial, or a cross if it breaks its feature rule.

    Args:
        axes: Where to draw.
        trials: Rows of `SweepView.finished`.
        x: Each trial's place along x, shaped (trials,).
        y: Each trial's place along y, shaped (trials,).
        color: The colour of both dots and crosses.
        marker: The shape of the dots, as matplotlib names it.
        label: The dots' entry in the legend, if they have one.
    """
    is_eligible = trials["eligible"].to_numpy()
    rasterized = len(trials) > 500
    if len(trials) > 30:
        size_pt = 4.0
        alpha = 0.6
    else:
        size_pt = 5.5
        alpha = 0.8
    axes.plot(
        x[is_eligible],
        y[is_eligible],
        marker=marker,
        ms=size_pt,
        mew=0,
        alpha=alpha,
        label=label,
        color=color,
        ls="",
        rasterized=rasterized,
    )
    if not is_eligible.all():
        axes.plot(
            x[~is_eligible],
            y[~is_eligible],
            marker="x",
            ms=4.5,
            mew=1,
            color=color,
            ls="",
            rasterized=rasterized,
        )


def add_infeasible_legend_entry(axes: Axes, view: SweepView) -> None:
    """Explain the crosses of `draw_dots` in the legend, if the sweep has any."""
    if not view.finished["eligible"].all():
        axes.plot([], [], "x", ms=4.5, color=style.INK, label="breaks the feature rule")


def is_stretched(view: SweepView) -> bool:
    """Return whether the sweep's scores crowd near 100 %, so that their axis is stretched."""
    percents = view.finished["after"] * view.quantity.scale
    return view.score.maximize and view.quantity.percent and crowds_near_100(percents)


def fit_scale(axis: Axis, view: SweepView, scores: pd.DataFrame | pd.Series) -> None:
    """Choose the scale of an axis that gives most room to the good end of the scores.

    Args:
        axis: The x or y axis to change.
        view: The sweep.
        scores: The scores that are drawn along the axis, scaled as they are shown.
    """
    if is_stretched(view):
        stretch(axis)
    else:
        fit_log_scale(axis, view, scores)


def fit_log_scale(axis: Axis, view: SweepView, scores: pd.DataFrame | pd.Series) -> None:
    """Give an axis a log scale, if its scores are best near zero and span decades.

    The arguments are those of `fit_scale`.
    """
    values = scores.to_numpy(float)
    if view.score.maximize or not style.spans_decades(values):
        return
    if (values == 0).any():
        lowest_decade = 10 ** np.round(np.log10(values[values > 0].min()))
        style.use_log(axis, linear_below=lowest_decade)
    else:
        style.use_log(axis)
