"""Figures of what a foundry asks: feature size, and tolerance to the etch."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsray.analysis.labels import wrapped
from hsray.analysis.plots import style
from hsray.analysis.plots.score_axes import (
    add_infeasible_legend_entry,
    draw_dots,
    fit_log_scale,
    fit_scale,
)
from hsray.analysis.scored_trials import numbers
from hsray.analysis.view import SweepView
from hsray.problems.columns import BINARIZED, OVER_ETCH, RESCORED, UNDER_ETCH, Condition

_MOST_ETCH_LINES = 200


def feature_size_nm(trials: pd.DataFrame) -> pd.Series:
    """Return the narrower of each design's narrowest line and narrowest gap.

    Args:
        trials: Rows of the trials table.

    Returns:
        A size for each row. It is NaN where neither was measured.
    """
    return np.fmin(numbers(trials, "min_width_nm"), numbers(trials, "min_spacing_nm"))


def score_by_feature_size(view: SweepView) -> Figure:
    """Draw each trial's score against its feature size, with the best at each size or more."""
    figure, axes = style.one_panel(height_in=4.0)
    scale = view.quantity.scale
    sizes_nm = feature_size_nm(view.finished)
    distinct_sizes_nm = np.unique(sizes_nm.dropna())
    if len(distinct_sizes_nm) > 1:
        pitch_nm = np.diff(distinct_sizes_nm).min()
    else:
        pitch_nm = 10.0

    shifted_nm = _side_by_side_nm(view, sizes_nm, pitch_nm)
    for index, label in enumerate(view.cells):
        trials = view.in_cell(label)
        draw_dots(
            axes,
            trials,
            x=shifted_nm[trials.index],
            y=trials["after"] * scale,
            color=style.color(index),
            marker=style.marker(index),
            label=wrapped(label),
        )
    _draw_pareto_front(axes, view, sizes_nm, pitch_nm)
    add_infeasible_legend_entry(axes, view)

    axes.set_xlim(sizes_nm.min() - 0.6 * pitch_nm, sizes_nm.max() + 0.6 * pitch_nm)
    has_room_for_each_size = sizes_nm.max() - sizes_nm.min() <= 16 * pitch_nm
    if has_room_for_each_size:
        axes.set_xticks(distinct_sizes_nm)
    fit_scale(axes.yaxis, view, view.finished["after"] * scale)
    axes.set_xlabel("Minimum feature: narrowest line or gap (nm)")
    axes.set_ylabel(view.quantity.axis("after binarization"))
    figure.legend(loc="outside right upper")
    return figure


def _side_by_side_nm(view: SweepView, sizes_nm: pd.Series, pitch_nm: float) -> pd.Series:
    """Shift the sizes a little, so that the cells that share one stand side by side.

    Many do, as sizes are whole pixels. `pitch_nm` is the least gap between two sizes.
    """
    number_of_cell = {label: index for index, label in enumerate(view.cells)}
    cells_by_size = view.finished["cell"].map(number_of_cell).groupby(sizes_nm)
    middle_rank = (cells_by_size.transform("nunique") + 1) / 2
    shifts = cells_by_size.rank(method="dense") - middle_rank
    return sizes_nm + shifts * 0.45 * pitch_nm / len(view.cells)


def _draw_pareto_front(axes: Axes, view: SweepView, sizes_nm: pd.Series, pitch_nm: float) -> None:
    """Draw, at each size, the best score of the eligible designs with that size or more."""
    merits = view.eligible["after"] * view.score.sign
    best_at_size = merits.groupby(sizes_nm).max()
    if best_at_size.empty:
        return
    best_at_size_or_more = best_at_size[::-1].cummax()[::-1]
    front = best_at_size_or_more * view.score.sign * view.quantity.scale
    # Each level reaches a little past its own column of dots.
    edges_nm = np.append(sizes_nm.min() - 0.4 * pitch_nm, front.index + 0.4 * pitch_nm)
    axes.stairs(front, edges_nm, baseline=None, color=style.INK, label="best at this size or more")


def etch_columns(view: SweepView) -> list[str]:
    """Name the score's columns when under-etched, as drawn and over-etched, by the finest solve."""
    metric = view.score.plain
    is_rescored = view.has(BINARIZED.column(RESCORED.column(metric)))
    as_drawn = Condition(binarized=True, rescored=is_rescored)
    return [condition.column(metric) for condition in (UNDER_ETCH, as_drawn, OVER_ETCH)]


def score_by_etch(view: SweepView) -> Figure:
    """Draw a panel per cell, with each design's score from under-etched to over-etched."""
    cell_count = len(view.cells)
    rows, columns = style.grid_shape(cell_count)
    width_in = min(style.WIDTH_IN, 4.6 * columns)
    figure, grid = style.panels(
        rows, columns, height_in=0.4 + 2.4 * rows, width_in=width_in, sharey=True
    )
    score_columns = etch_columns(view)
    tables = []
    for index, (label, axes) in enumerate(zip(view.cells, grid.flat, strict=False)):
        trials = view.in_cell(label)
        scores = pd.concat([numbers(trials, name) for name in score_columns], axis=1)
        scores = scores * view.quantity.scale
        tables.append(scores)
        etch_nm = view.results.settings(trials["trial_id"].iloc[0])["etch_nm"]
        color = style.panel_color(index, cell_count)
        _draw_etch_lines(axes, scores, trials["eligible"], etch_nm, color)
        axes.set_title(style.panel_title(label, columns))
    style.hide(grid.flat[cell_count:])

    fit_log_scale(grid[0, 0].yaxis, view, pd.concat(tables))
    _, as_drawn_column, _ = score_columns
    figure.supxlabel("Etch: how far every edge moves")
    figure.supylabel(view.quantity_of(BINARIZED.metric(as_drawn_column)).axis())
    return figure


def _draw_etch_lines(
    axes: Axes, scores: pd.DataFrame, is_eligible: pd.Series, etch_nm: float, color: str
) -> None:
    """Draw a line through each row's three scores, and the median of the eligible rows."""
    edge_shifts_nm = [-etch_nm, 0, etch_nm]
    alpha = style.line_alpha(len(scores))
    for is_chosen, line_color in ((~is_eligible, style.GRAY), (is_eligible, color)):
        lines = scores[is_chosen].head(_MOST_ETCH_LINES).to_numpy().T
        axes.plot(edge_shifts_nm, lines, color=line_color, lw=0.7, alpha=alpha)
    median = scores[is_eligible].median()
    axes.plot(edge_shifts_nm, median, color=style.INK, lw=1.4, marker="D", ms=5, mfc="white")
    names = [f"under\n{etch_nm:g} nm", "as\ndrawn", f"over\n{etch_nm:g} nm"]
    axes.set_xticks(edge_shifts_nm, names)
    axes.margins(x=0.15)
