"""Figures of metrics against the step."""

import re
import textwrap

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hsray.analysis.labels import cell_name, wrapped
from hsray.analysis.plots import style
from hsray.analysis.view import SweepView
from hsray.problems.metrics import Metric

_MOST_POINTS_PER_CURVE = 1000


def curves(view: SweepView) -> Figure:
    """Every seed: a column per cell and a row per metric, or one row if there is one cell."""
    metrics, count = view.curve_metrics, len(view.cells)
    blocks, columns = style.grid_shape(count)
    if count == 1:
        figure, grid = style.panels(1, len(metrics), 3.1)
        grid = grid.T
    else:
        row_in = 2.0 if blocks == 1 else 1.6
        figure, grid = style.panels(blocks * len(metrics), columns, blocks * len(metrics) * row_in)
    for row, metric in enumerate(metrics):
        metric_axes = grid[row :: len(metrics)].ravel()
        tables = []
        for index, (label, axes) in enumerate(zip(view.cells, metric_axes, strict=False)):
            tables.append(_all_seeds(axes, view, label, metric, style.panel_color(index, count)))
            if row == 0 and count > 1:
                axes.set_title(wrapped(label, 120 // columns))
            if row == len(metrics) - 1 or count == 1:
                axes.set_xlabel("Step")
            else:
                axes.tick_params(labelbottom=False)
            if index % columns == 0:
                axes.set_ylabel(curve_label(view, metric))
            else:
                axes.tick_params(labelleft=False)
        share_scale(list(metric_axes[:count]), view.declared.get(metric), tables)
        for axes in metric_axes[count:]:
            axes.set_visible(False)
    figure.align_ylabels()
    return figure


def medians(view: SweepView) -> Figure:
    """Each cell's median: projections side by side, with one colour for the same other settings."""
    projections = {label: view.in_cell(label)["projection"].iloc[0] for label in view.cells}
    groups = sorted(set(projections.values()), key=lambda name: name != "hypersphere")
    rest = {label: _without_projection(label) for label in view.cells}
    kinds = list(dict.fromkeys(rest.values()))
    shades = _ordered_colors(len(kinds))
    metrics = view.curve_metrics
    if len(groups) == 1:
        figure, grid = style.panels(1, len(metrics), 3.3)
        grid = grid.T
    else:
        figure, grid = style.panels(len(metrics), len(groups), 2.5 * len(metrics), sharex="col")
    handles = {}
    for row, metric in zip(grid, metrics, strict=True):
        tables = []
        for label in view.cells:
            median = _table(view, view.in_cell(label)["trial_id"], metric).median(axis=1)
            kind = kinds.index(rest[label])
            (handles[kind],) = row[groups.index(projections[label])].plot(
                median,
                color=shades[kind],
                lw=1.4,
                marker=style.marker(kind),
                ms=4,
                markevery=(kind * len(median) // (5 * len(kinds)), max(1, len(median) // 5)),
            )
            tables.append(median)
        share_scale(list(row), view.declared.get(metric), tables)
        row[0].set_ylabel(curve_label(view, metric))
    for axes in grid.flat if len(groups) == 1 else grid[-1]:
        axes.set_xlabel("Step")
    if len(groups) > 1:
        for axes, name in zip(grid[0], groups, strict=True):
            axes.set_title(cell_name(name), fontweight="bold")
    if len(kinds) > 1:
        lines = [handles[kind] for kind in range(len(kinds))]
        figure.legend(lines, [wrapped(kind) for kind in kinds], loc="outside right upper")
    figure.align_ylabels()
    return figure


def curve_label(view: SweepView, metric: str) -> str:
    return textwrap.fill(view.quantity_of(metric).axis(), 20)


def share_scale(
    row: list[Axes], metric: Metric | None, tables: list[pd.DataFrame | pd.Series]
) -> None:
    """Give these axes one range. A log scale leaves out the rare dips of a loss towards zero."""
    values = np.concatenate([table.to_numpy(float).ravel() for table in tables])
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return
    low, high = values.min(), values.max()
    if metric and metric.maximize is False and style.spans_decades(values):
        positive = values[values > 0]
        ends = np.concatenate([table.tail(1).to_numpy(float).ravel() for table in tables])
        floor = np.min(ends[ends > 0], initial=np.quantile(positive, 0.02) / 4)
        low = max(positive.min(), floor)
        for axes in row:
            style.use_log(axes.yaxis)
            axes.set_ylim(low / 1.3, high * 1.3)
    elif metric and metric.maximize and low < -3 and high <= 1:
        # A run starts far below zero, but is judged between zero and one.
        for axes in row:
            style.use_log(axes.yaxis, linear_below=1)
            axes.set_ylim(1.3 * low, 1.1)
    else:
        margin = 0.05 * (high - low) or 0.01
        for axes in row:
            axes.set_ylim(low - margin, high + margin)


def _all_seeds(axes: Axes, view: SweepView, label: str, metric: str, shade: str) -> pd.DataFrame:
    trials = view.trials[view.trials["cell"] == label]
    table = _table(view, trials["trial_id"], metric)
    finished = table.columns.isin(view.in_cell(label)["trial_id"])
    lines = [np.column_stack([table.index, table[trial_id]]) for trial_id in table]
    seeds = LineCollection(
        lines,
        colors=[shade if done else style.GRAY for done in finished],
        linewidths=0.6,
        alpha=style.line_alpha(len(trials)),
        # Hundreds of curves would take megabytes as vectors.
        rasterized=table.size > 2000,
    )
    axes.add_collection(seeds)
    median = table.loc[:, finished].median(axis=1)
    axes.plot(median, color=style.INK, lw=1.2, marker="o" if len(median) == 1 else "")
    axes.margins(x=0)
    return table


def _table(view: SweepView, trial_ids: pd.Series, metric: str) -> pd.DataFrame:
    table = view.curves(trial_ids, metric) * view.quantity_of(metric).scale
    return table.iloc[:: 1 + len(table) // _MOST_POINTS_PER_CURVE]


def _without_projection(label: str) -> str:
    return re.sub(r"(^|, )projection=\w+", "", label).removeprefix(", ")


def _ordered_colors(count: int) -> list:
    if count <= 4:
        return [style.color(index) for index in range(count)]
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count)))
