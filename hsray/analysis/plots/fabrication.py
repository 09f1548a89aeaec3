"""Figures of what a foundry asks: feature size, and tolerance to the etch."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hsray.analysis.labels import wrapped
from hsray.analysis.plots import style
from hsray.analysis.plots.scores import dots, fit_scale, mark_infeasible
from hsray.analysis.scores import numbers
from hsray.analysis.view import SweepView


def feature_size_nm(trials: pd.DataFrame) -> pd.Series:
    """The narrower of each design's narrowest line and narrowest gap."""
    return np.fmin(numbers(trials, "min_width_nm"), numbers(trials, "min_spacing_nm"))


def feature_size(view: SweepView) -> Figure:
    figure, ((axes,),) = style.panels(1, 1, 4.0)
    sizes_nm, scale = feature_size_nm(view.finished), view.quantity.scale
    # Sizes are whole pixels, so each cell is set off a little to keep its dots in view.
    gaps_nm = np.diff(np.unique(sizes_nm.dropna()))
    room_nm = 0.45 * gaps_nm.min() if len(gaps_nm) else 1.0
    for index, label in enumerate(view.cells):
        trials = view.in_cell(label)
        x = feature_size_nm(trials) + room_nm * ((index + 0.5) / len(view.cells) - 0.5)
        look = style.color(index), style.marker(index), wrapped(label)
        dots(axes, trials, x, trials["after"] * scale, *look)
    merit = (view.eligible["after"] * view.score.sign).groupby(sizes_nm).max()
    front = merit[::-1].cummax()[::-1] * view.score.sign * scale
    axes.step(
        front.index, front, where="pre", color=style.INK, lw=1, label="best at this size or more"
    )
    mark_infeasible(axes, view)
    if 0 < len(front) <= 16:
        axes.set_xticks(front.index)
    fit_scale(axes.yaxis, view, view.finished["after"] * scale)
    axes.set_xlabel("Minimum feature: narrowest line or gap (nm)")
    axes.set_ylabel(view.quantity.axis("after binarization"))
    figure.legend(loc="outside right upper")
    return figure


def etch_columns(view: SweepView) -> list[str]:
    """Under-etched, as drawn and over-etched. An etched grating is not re-scored."""
    metric = view.score.metric
    if not view.has(f"over_etch_{metric}"):
        metric = metric.removeprefix("rescored_")
    return [f"{state}_{metric}" for state in ("under_etch", "binary", "over_etch")]


def etch(view: SweepView) -> Figure:
    rows, columns = style.grid_shape(len(view.cells))
    width_in = min(style.WIDTH_IN, 4.6 * columns)
    figure, grid = style.panels(rows, columns, 0.4 + 2.4 * rows, width_in, sharey=True)
    tables = []
    for index, (label, axes) in enumerate(zip(view.cells, grid.flat, strict=False)):
        trials = view.in_cell(label)
        table = pd.concat([numbers(trials, name) for name in etch_columns(view)], axis=1)
        tables.append(table * view.quantity.scale)
        etch_nm = view.results.settings(trials["trial_id"].iloc[0])["etch_nm"]
        x = [-etch_nm, 0, etch_nm]
        shade = style.panel_color(index, len(view.cells))
        alpha = float(np.clip(2 / np.sqrt(len(trials)), 0.1, 0.7))
        axes.plot(x, tables[-1].head(200).T, color=shade, lw=0.7, alpha=alpha)
        axes.plot(x, tables[-1].median(), color=style.INK, lw=1.4, marker="D", ms=5, mfc="white")
        axes.set_xticks(x, [f"under\n{etch_nm:g} nm", "as\ndrawn", f"over\n{etch_nm:g} nm"])
        axes.margins(x=0.15)
        axes.set_title(wrapped(label, 120 // columns))
    for axes in grid.flat[len(view.cells) :]:
        axes.set_visible(False)
    fit_scale(grid[0, 0].yaxis, view, pd.concat(tables))
    figure.supxlabel("Etch: how far every edge moves")
    figure.supylabel(view.quantity_of(etch_columns(view)[1].removeprefix("binary_")).axis())
    return figure
