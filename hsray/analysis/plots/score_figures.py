"""Figures of final scores: by cell, before against after, and against the number of seeds."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from hsray.analysis.labels import wrapped
from hsray.analysis.plots import style
from hsray.analysis.plots.stretch import crowds_near_100, stretch
from hsray.analysis.scored_trials import numbers
from hsray.analysis.view import SweepView
from hsray.problems.columns import BINARIZED, Condition


def scores(view: SweepView) -> Figure:
    labels = [wrapped(label, 38) for label in view.ranked_cells]
    row_in = 0.66 if len(labels) <= 8 else 0.48
    figure, ((axes,),) = style.panels(1, 1, 1.0 + row_in * len(labels))
    scale = view.quantity.scale
    for row, label in enumerate(view.ranked_cells):
        trials, summary = view.in_cell(label), view.summary.loc[label]
        spread = np.random.default_rng(0).uniform(-0.11, 0.11, len(trials))
        shade = style.panel_color(view.cells.index(label), len(view.cells))
        axes.plot(trials["before"] * scale, np.full(len(trials), row - 0.26), **_BEFORE)
        if row:
            axes.axhline(row - 0.5, color=style.FAINT, lw=0.6)
        dots(axes, trials, trials["after"] * scale, row + spread, shade)
        interval = (
            summary[[BINARIZED.column("median_low"), BINARIZED.column("median_high")]].to_numpy(
                float
            )
            * scale
        )
        axes.plot(interval, [row + 0.24] * 2, color=style.INK, lw=2, solid_capstyle="butt")
        axes.plot(summary[BINARIZED.column("median")] * scale, row + 0.24, **_MEDIAN)
    axes.plot([], [], **_BEFORE, label="before binarization")
    axes.plot([], [], "o", ms=4, color=style.BLUE, label="after")
    axes.plot([], [], **_MEDIAN, lw=2, color=style.INK, label="median, with its 95 % interval")
    mark_infeasible(axes, view)
    axes.set_yticks(range(len(labels)), labels, fontsize=9.5)
    axes.set(ylim=(len(labels) - 0.5, -0.5), xlabel=_with_direction(view, view.quantity.axis()))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    axes.spines["left"].set_visible(False)
    fit_scale(axes.xaxis, view, view.finished["after"] * scale)
    style.legend_above(figure, axes)
    return figure


def before_after(view: SweepView) -> Figure:
    meaning = view.declared.get(view.score.plain)
    parts = meaning.parts if meaning and not Condition.parse(view.score.metric)[0].corner else {}
    quantity = view.quantity_of(view.score.plain) if parts else view.quantity
    # By the legend's entry, the columns before and after.
    metrics = {name: (part, BINARIZED.column(part)) for name, part in parts.items()}
    metrics = metrics or {"": ("before", "after")}
    count = len(view.cells)
    rows, columns = style.grid_shape(count)
    side_in = min((style.WIDTH_IN - 0.6) / columns, 3.6)
    height_in = rows * (side_in + 0.1) + 0.5 + 0.3 * (len(metrics) > 1)
    figure, grid = style.panels(
        rows, columns, height_in, columns * side_in + 0.6, sharex=True, sharey=True
    )
    values = []
    for index, (label, axes) in enumerate(zip(view.cells, grid.flat, strict=False)):
        trials = view.in_cell(label)
        for kind, (name, columns_of_pair) in enumerate(metrics.items()):
            pair = [numbers(trials, column) * quantity.scale for column in columns_of_pair]
            values.extend(pair)
            shade = style.color(kind) if len(metrics) > 1 else style.panel_color(index, count)
            dots(axes, trials, pair[0], pair[1], shade, style.marker(kind), name)
        axes.set_title(wrapped(label, 120 // columns))
    everything = pd.concat(values).dropna()
    for axis in (grid[0, 0].xaxis, grid[0, 0].yaxis):
        fit_scale(axis, view, view.finished["after"] * quantity.scale)
    ends = [everything.min(), everything.max()]
    for axes in grid.flat[:count]:
        axes.plot(ends, ends, color=style.GRAY, lw=0.8, ls="--", zorder=1)
    hide_spare(grid, count)
    figure.supxlabel(quantity.axis("before binarization"))
    figure.supylabel(quantity.axis("after"))
    if len(metrics) > 1:
        style.legend_above(figure, grid[0, 0], columns=min(7, 3 * columns))
    return figure


def best_of_k(view: SweepView) -> Figure:
    figure, ((axes,),) = style.panels(1, 1, 3.8)
    table = view.best_of_k[view.best_of_k["cell"].isin(view.ranked_cells[: style.COLOR_COUNT])]
    for index, (label, curve) in enumerate(table.groupby("cell", sort=False)):
        shade = style.color(index)
        median, unlucky, lucky = (curve[name] * view.quantity.scale for name in list(curve)[2:])
        axes.fill_between(curve["k"], unlucky, lucky, color=shade, alpha=0.13, lw=0)
        marks = {"marker": style.marker(index), "ms": 4, "markevery": list(_marked(len(curve)))}
        axes.plot(curve["k"], median, color=shade, lw=1.6, label=wrapped(label), **marks)
    style.use_log(axes.xaxis, steps=(1, 2, 5) if table["k"].max() >= 10 else tuple(range(1, 10)))
    fit_scale(axes.yaxis, view, table[["unlucky", "lucky"]] * view.quantity.scale)
    axes.set(
        xlabel="Seeds run, of which the best is kept",
        ylabel=view.quantity.axis("after binarization"),
    )
    if len(view.summary) > 1:
        figure.legend(loc="outside right upper")
    return figure


def _marked(count: int) -> np.ndarray:
    """Indices that lie evenly on a log scale."""
    return np.unique(np.geomspace(1, count, 9).round().astype(int)) - 1


def dots(
    axes: Axes,
    trials: pd.DataFrame,
    x: pd.Series | np.ndarray,
    y: pd.Series | np.ndarray,
    shade: str,
    marker: str = "o",
    label: str | None = None,
) -> None:
    """A dot per trial, or a cross if it breaks its feature rule."""
    fine = trials["eligible"].to_numpy()
    look: dict[str, Any] = {"color": shade, "ls": "", "rasterized": len(trials) > 500}
    size, alpha = (4.0, 0.6) if len(trials) > 30 else (5.5, 0.8)
    axes.plot(x[fine], y[fine], marker=marker, ms=size, mew=0, alpha=alpha, label=label, **look)
    if not fine.all():
        axes.plot(x[~fine], y[~fine], marker="x", ms=4.5, mew=1, **look)


def mark_infeasible(axes: Axes, view: SweepView) -> None:
    if not view.finished["eligible"].all():
        axes.plot([], [], "x", ms=4.5, color=style.INK, label="breaks the feature rule")


def is_stretched(view: SweepView) -> bool:
    percents = view.finished["after"] * view.quantity.scale
    return view.score.maximize and view.quantity.percent and crowds_near_100(percents)


def fit_scale(axis: Axis, view: SweepView, values: pd.DataFrame | pd.Series) -> None:
    """Give most room to the good end of the scores."""
    if is_stretched(view):
        stretch(axis)
    else:
        fit_log_scale(axis, view, values)


def fit_log_scale(axis: Axis, view: SweepView, values: pd.DataFrame | pd.Series) -> None:
    """Scores that are best near zero get a log scale, if they span decades."""
    shown = values.to_numpy(float)
    if not view.score.maximize and style.spans_decades(shown):
        smallest = 10 ** np.round(np.log10(shown[shown > 0].min()))
        style.use_log(axis, linear_below=smallest if (shown == 0).any() else 0)


def hide_spare(grid: np.ndarray, used: int) -> None:
    for index in range(used, grid.size):
        grid.flat[index].set_visible(False)
        grid.flat[index - grid.shape[1]].tick_params(labelbottom=True)


def _with_direction(view: SweepView, label: str) -> str:
    return f"{label}; {'higher' if view.score.maximize else 'lower'} is better"


_BEFORE = {"marker": "|", "ls": "", "ms": 6, "mew": 1, "color": style.GRAY, "alpha": 0.8}
_MEDIAN = {"marker": "D", "ms": 5, "mfc": "white", "mec": style.INK, "mew": 1.3}
