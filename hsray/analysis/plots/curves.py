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
_MARKERS_PER_CURVE = 5


def seed_curves(view: SweepView) -> Figure:
    """Draw every seed: a column per cell and a row per metric, or one row if there is one cell.

    Cells that do not fit side by side continue in further blocks of rows.
    """
    metrics = view.curve_metrics
    cell_count = len(view.cells)
    blocks, columns = style.grid_shape(cell_count)
    if cell_count == 1:
        figure, grid = style.panels(1, len(metrics), height_in=3.1)
        grid = grid.T
    else:
        rows = blocks * len(metrics)
        row_in = 2.0 if blocks == 1 else 1.6
        figure, grid = style.panels(rows, columns, height_in=rows * row_in)

    for row, metric in enumerate(metrics):
        metric_axes = grid[row :: len(metrics)].ravel()
        is_top_row = row == 0
        is_bottom_row = row == len(metrics) - 1 or cell_count == 1
        tables = []
        for index, (label, axes) in enumerate(zip(view.cells, metric_axes, strict=False)):
            color = style.panel_color(index, cell_count)
            tables.append(_draw_seeds(axes, view, label, metric, color))
            if is_top_row and cell_count > 1:
                axes.set_title(style.panel_title(label, columns))
            if is_bottom_row:
                axes.set_xlabel("Step")
            else:
                axes.tick_params(labelbottom=False)
            if index % columns == 0:
                axes.set_ylabel(curve_label(view, metric))
            else:
                axes.tick_params(labelleft=False)
        share_scale(list(metric_axes[:cell_count]), view.declared.get(metric), tables)
        style.hide(metric_axes[cell_count:])
    figure.align_ylabels()
    return figure


def median_curves(view: SweepView) -> Figure:
    """Draw each cell's median: a column per projection and a row per metric.

    Cells that differ only in their projection share a colour. With one projection, the metrics
    stand side by side.
    """
    metrics = view.curve_metrics
    projection_of = {label: view.in_cell(label)["projection"].iloc[0] for label in view.cells}
    projections = sorted(set(projection_of.values()), key=lambda name: name != "hypersphere")
    # A variant is a cell's label without its projection.
    variant_of = {label: _without_projection(label) for label in view.cells}
    variants = list(dict.fromkeys(variant_of.values()))
    colors = _ordered_colors(len(variants))

    if len(projections) == 1:
        figure, grid = style.panels(1, len(metrics), height_in=3.3)
        bottom_row = grid[0]
        grid = grid.T
    else:
        figure, grid = style.panels(
            len(metrics), len(projections), height_in=2.5 * len(metrics), sharex="col"
        )
        bottom_row = grid[-1]
        for axes, projection in zip(grid[0], projections, strict=True):
            axes.set_title(cell_name(projection), fontweight="bold")

    line_of_variant = {}
    for row, metric in zip(grid, metrics, strict=True):
        medians = []
        for label in view.cells:
            median = _shown_curves(view, view.in_cell(label)["trial_id"], metric).median(axis=1)
            medians.append(median)
            number = variants.index(variant_of[label])
            # The markers of the variants are staggered, so that they do not hide each other.
            first_marked = number * len(median) // (_MARKERS_PER_CURVE * len(variants))
            marker_spacing = max(1, len(median) // _MARKERS_PER_CURVE)
            axes = row[projections.index(projection_of[label])]
            (line,) = axes.plot(
                median,
                color=colors[number],
                lw=1.4,
                marker=style.marker(number),
                ms=4,
                markevery=(first_marked, marker_spacing),
            )
            line_of_variant[variant_of[label]] = line
        share_scale(list(row), view.declared.get(metric), medians)
        row[0].set_ylabel(curve_label(view, metric))

    for axes in bottom_row:
        axes.set_xlabel("Step")
    if len(variants) > 1:
        lines = [line_of_variant[variant] for variant in variants]
        names = [wrapped(variant) for variant in variants]
        figure.legend(lines, names, loc="outside right upper")
    figure.align_ylabels()
    return figure


def curve_label(view: SweepView, metric: str) -> str:
    """Return the label of a metric's y axis, wrapped to fit a low panel."""
    return textwrap.fill(view.quantity_of(metric).axis(), width=20)


def share_scale(
    panels: list[Axes], metric: Metric | None, tables: list[pd.DataFrame | pd.Series]
) -> None:
    """Give several panels one y scale and range, which suit all their curves.

    Args:
        panels: The axes to change.
        metric: What the problem declares of the metric that they show, if anything.
        tables: The curves as they are drawn, each with a row per step.
    """
    values = np.concatenate([table.to_numpy(float).ravel() for table in tables])
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return
    low = values.min()
    high = values.max()
    is_minimized = metric is not None and metric.maximize is False
    is_maximized = metric is not None and metric.maximize

    if is_minimized and style.spans_decades(values):
        # The range leaves out the rare dips of a loss towards zero, but holds every last value.
        positive = values[values > 0]
        last = np.concatenate([table.tail(1).to_numpy(float).ravel() for table in tables])
        floor = np.min(last[last > 0], initial=np.quantile(positive, 0.02) / 4)
        low = max(positive.min(), floor)
        for axes in panels:
            style.use_log(axes.yaxis)
            axes.set_ylim(low / 1.3, high * 1.3)
    elif is_maximized and low < -3 and high <= 1:
        # A run starts far below zero, but is judged between zero and one.
        for axes in panels:
            style.use_log(axes.yaxis, linear_below=1)
            axes.set_ylim(1.3 * low, 1.1)
    else:
        margin = 0.05 * (high - low) or 0.01
        for axes in panels:
            axes.set_ylim(low - margin, high + margin)


def _draw_seeds(axes: Axes, view: SweepView, label: str, metric: str, color: str) -> pd.DataFrame:
    """Draw one cell's seeds and the median of those that finished. Return the seeds' curves."""
    trials = view.trials[view.trials["cell"] == label]
    table = _shown_curves(view, trials["trial_id"], metric)
    is_finished = table.columns.isin(view.in_cell(label)["trial_id"])
    seeds = LineCollection(
        [np.column_stack([table.index, table[trial_id]]) for trial_id in table],
        colors=np.where(is_finished, color, style.GRAY).tolist(),
        linewidths=0.6,
        alpha=style.line_alpha(len(trials)),
        # Hundreds of curves would take megabytes as vectors.
        rasterized=table.size > 2000,
    )
    axes.add_collection(seeds)

    median = table.loc[:, is_finished].median(axis=1)
    marker = ""
    if len(median) == 1:
        # A line of one point would not show.
        marker = "o"
    axes.plot(median, color=style.INK, lw=1.2, marker=marker)
    axes.margins(x=0)
    return table


def _shown_curves(view: SweepView, trial_ids: pd.Series, metric: str) -> pd.DataFrame:
    """Return a metric by step (rows) and trial (columns), scaled and thinned for drawing."""
    table = view.curves(trial_ids, metric) * view.quantity_of(metric).scale
    stride = 1 + len(table) // _MOST_POINTS_PER_CURVE
    return table.iloc[::stride]


def _without_projection(label: str) -> str:
    return re.sub(r"(^|, )projection=\w+", "", label).removeprefix(", ")


def _ordered_colors(count: int) -> list:
    """Return the palette's colours for a few curves, and a gradient for many."""
    if count <= 4:
        return [style.color(index) for index in range(count)]
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count)))
