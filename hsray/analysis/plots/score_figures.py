"""Figures of final scores: by cell, before against after, and against the number of seeds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsray.analysis.labels import wrapped
from hsray.analysis.plots import style
from hsray.analysis.plots.score_axes import add_infeasible_legend_entry, draw_dots, fit_scale
from hsray.analysis.scored_trials import numbers
from hsray.analysis.view import SweepView
from hsray.problems.columns import BINARIZED, Condition

_BEFORE_MARK: dict[str, Any] = {
    "marker": "|",
    "ls": "",
    "ms": 6,
    "mew": 1,
    "color": style.GRAY,
    "alpha": 0.8,
}
_MEDIAN_MARK: dict[str, Any] = {
    "marker": "D",
    "ms": 5,
    "mfc": "white",
    "mec": style.INK,
    "mew": 1.3,
}


def scores(view: SweepView) -> Figure:
    """Draw a row for each cell, best at the top, with every seed's score and the cell's median."""
    cell_count = len(view.ranked_cells)
    if cell_count <= 8:
        row_in = 0.66
    else:
        row_in = 0.48
    figure, axes = style.one_panel(height_in=1.0 + row_in * cell_count)
    for row, label in enumerate(view.ranked_cells):
        _draw_cell_row(axes, view, label, row)

    # These empty lines are the legend's entries.
    axes.plot([], [], **_BEFORE_MARK, label="before binarization")
    axes.plot([], [], "o", ms=4, color=style.BLUE, label="after")
    axes.plot([], [], **_MEDIAN_MARK, lw=2, color=style.INK, label="median, with its 95 % interval")
    add_infeasible_legend_entry(axes, view)

    names = [wrapped(label, width=38) for label in view.ranked_cells]
    axes.set_yticks(range(cell_count), names, fontsize=9.5)
    axes.set_ylim(cell_count - 0.5, -0.5)
    if view.score.maximize:
        axes.set_xlabel(f"{view.quantity.axis()}; higher is better")
    else:
        axes.set_xlabel(f"{view.quantity.axis()}; lower is better")
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    axes.spines["left"].set_visible(False)
    fit_scale(axes.xaxis, view, view.finished["after"] * view.quantity.scale)
    style.legend_above(figure, axes)
    return figure


def _draw_cell_row(axes: Axes, view: SweepView, label: str, row: int) -> None:
    """Draw one cell round y = `row`: its scores before binarization, after it, and their median."""
    scale = view.quantity.scale
    trials = view.in_cell(label)
    axes.plot(trials["before"] * scale, np.full(len(trials), row - 0.26), **_BEFORE_MARK)
    if row > 0:
        axes.axhline(row - 0.5, color=style.FAINT, lw=0.6)

    jitter = np.random.default_rng(0).uniform(-0.11, 0.11, len(trials))
    color = style.panel_color(view.cells.index(label), len(view.cells))
    draw_dots(axes, trials, x=trials["after"] * scale, y=row + jitter, color=color)

    statistics = BINARIZED.metrics(view.summary.loc[label].to_dict())
    interval = np.array([statistics["median_low"], statistics["median_high"]], float) * scale
    median_y = row + 0.24
    axes.plot(interval, [median_y, median_y], color=style.INK, lw=2, solid_capstyle="butt")
    axes.plot(statistics["median"] * scale, median_y, **_MEDIAN_MARK)


def before_after(view: SweepView) -> Figure:
    """Draw a panel for each cell, with each seed's score after binarization against that before.

    A score that sums up several metrics, such as one for each wavelength, is shown by those parts.
    """
    parts = _parts_of_score(view)
    # By the legend's entry, the columns before and after.
    if parts:
        quantity = view.quantity_of(view.score.plain)
        series = {name: (part, BINARIZED.column(part)) for name, part in parts.items()}
    else:
        quantity = view.quantity
        series = {"": ("before", "after")}
    has_legend = len(series) > 1

    cell_count = len(view.cells)
    rows, columns = style.grid_shape(cell_count)
    side_in = min((style.WIDTH_IN - 0.6) / columns, 3.6)
    height_in = rows * (side_in + 0.1) + 0.5
    if has_legend:
        height_in += 0.3
    width_in = columns * side_in + 0.6
    figure, grid = style.panels(rows, columns, height_in, width_in, sharex=True, sharey=True)

    drawn = []
    for index, (label, axes) in enumerate(zip(view.cells, grid.flat, strict=False)):
        trials = view.in_cell(label)
        for number, (name, (before_column, after_column)) in enumerate(series.items()):
            before = numbers(trials, before_column) * quantity.scale
            after = numbers(trials, after_column) * quantity.scale
            drawn += [before, after]
            if has_legend:
                color = style.color(number)
            else:
                color = style.panel_color(index, cell_count)
            draw_dots(axes, trials, before, after, color, marker=style.marker(number), label=name)
        axes.set_title(style.panel_title(label, columns))

    first_panel = grid[0, 0]
    for axis in (first_panel.xaxis, first_panel.yaxis):
        fit_scale(axis, view, view.finished["after"] * quantity.scale)
    all_scores = pd.concat(drawn).dropna()
    diagonal = [all_scores.min(), all_scores.max()]
    for axes in grid.flat[:cell_count]:
        axes.plot(diagonal, diagonal, color=style.GRAY, lw=0.8, ls="--", zorder=1)
    for spare in range(cell_count, grid.size):
        grid.flat[spare].set_visible(False)
        # The panel above it is now the lowest of its column, and needs the shared x labels.
        grid.flat[spare - columns].tick_params(labelbottom=True)
    figure.supxlabel(quantity.axis("before binarization"))
    figure.supylabel(quantity.axis("after"))
    if has_legend:
        style.legend_above(figure, first_panel, columns=min(7, 3 * columns))
    return figure


def _parts_of_score(view: SweepView) -> Mapping[str, str]:
    """Return the metrics that the score sums up, by short name. A score at a corner has none."""
    declared = view.declared.get(view.score.plain)
    condition, _ = Condition.parse(view.score.metric)
    if declared is None or condition.corner:
        return {}
    return declared.parts


def best_of_k(view: SweepView) -> Figure:
    """Draw the best score of k seeds against k, for as many of the best cells as have a colour."""
    figure, axes = style.one_panel(height_in=3.8)
    scale = view.quantity.scale
    shown_cells = view.ranked_cells[: style.COLOR_COUNT]
    table = view.best_of_k[view.best_of_k["cell"].isin(shown_cells)]
    for index, (label, curve) in enumerate(table.groupby("cell", sort=False)):
        color = style.color(index)
        unlucky = curve["unlucky"] * scale
        lucky = curve["lucky"] * scale
        axes.fill_between(curve["k"], unlucky, lucky, color=color, alpha=0.13, lw=0)
        axes.plot(
            curve["k"],
            curve["median"] * scale,
            color=color,
            lw=1.6,
            label=wrapped(label),
            marker=style.marker(index),
            ms=4,
            markevery=list(_log_spaced_indices(len(curve))),
        )

    if table["k"].max() >= 10:
        style.use_log(axes.xaxis, steps=(1, 2, 5))
    else:
        style.use_log(axes.xaxis, steps=tuple(range(1, 10)))
    fit_scale(axes.yaxis, view, table[["unlucky", "lucky"]] * scale)
    axes.set(
        xlabel="Seeds run, of which the best is kept",
        ylabel=view.quantity.axis("after binarization"),
    )
    if len(view.summary) > 1:
        figure.legend(loc="outside right upper")
    return figure


def _log_spaced_indices(count: int) -> np.ndarray:
    """Return up to nine indices below `count` that lie evenly on a log scale."""
    return np.unique(np.geomspace(1, count, num=9).round().astype(int)) - 1
