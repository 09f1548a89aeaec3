"""Figures of what a foundry asks: feature size, and tolerance to the etch."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hsray.analysis.labels import wrapped
from hsray.analysis.plots import style
from hsray.analysis.plots.score_figures import dots, fit_log_scale, fit_scale, mark_infeasible
from hsray.analysis.scored_trials import numbers
from hsray.analysis.view import SweepView
from hsray.problems.columns import BINARIZED, OVER_ETCH, RESCORED, UNDER_ETCH, Condition

_FRONT = "best at this size or more"


def feature_size_nm(trials: pd.DataFrame) -> pd.Series:
    """The narrower of each design's narrowest line and narrowest gap."""
    return np.fmin(numbers(trials, "min_width_nm"), numbers(trials, "min_spacing_nm"))


def feature_size(view: SweepView) -> Figure:
    figure, ((axes,),) = style.panels(1, 1, 4.0)
    sizes_nm, scale = feature_size_nm(view.finished), view.quantity.scale
    # Sizes are whole pixels, so the cells that share one stand side by side.
    gaps_nm = np.diff(np.unique(sizes_nm.dropna()))
    pitch_nm = gaps_nm.min() if len(gaps_nm) else 10.0
    places = view.finished["cell"].map({label: index for index, label in enumerate(view.cells)})
    sharing = places.groupby(sizes_nm)
    shifts = sharing.rank(method="dense") - (sharing.transform("nunique") + 1) / 2
    shifted_nm = sizes_nm + shifts * 0.45 * pitch_nm / len(view.cells)
    for index, label in enumerate(view.cells):
        trials = view.in_cell(label)
        x = shifted_nm[trials.index]
        look = style.color(index), style.marker(index), wrapped(label)
        dots(axes, trials, x, trials["after"] * scale, *look)
    merit = (view.eligible["after"] * view.score.sign).groupby(sizes_nm).max()
    front = merit[::-1].cummax()[::-1] * view.score.sign * scale
    if len(front):
        # Each level reaches a little past its own column of dots.
        edges_nm = np.append(sizes_nm.min() - 0.4 * pitch_nm, front.index + 0.4 * pitch_nm)
        axes.stairs(front, edges_nm, baseline=None, color=style.INK, label=_FRONT)
    mark_infeasible(axes, view)
    axes.set_xlim(sizes_nm.min() - 0.6 * pitch_nm, sizes_nm.max() + 0.6 * pitch_nm)
    if sizes_nm.max() - sizes_nm.min() <= 16 * pitch_nm:
        axes.set_xticks(np.unique(sizes_nm.dropna()))
    fit_scale(axes.yaxis, view, view.finished["after"] * scale)
    axes.set_xlabel("Minimum feature: narrowest line or gap (nm)")
    axes.set_ylabel(view.quantity.axis("after binarization"))
    figure.legend(loc="outside right upper")
    return figure


def etch_columns(view: SweepView) -> list[str]:
    """Under-etched, as drawn and over-etched, all by the finest solve."""
    plain = view.score.plain
    as_drawn = Condition(True, rescored=view.has(BINARIZED.column(RESCORED.column(plain))))
    return [condition.column(plain) for condition in (UNDER_ETCH, as_drawn, OVER_ETCH)]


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
        usable, look = trials["eligible"], {"lw": 0.7, "alpha": style.line_alpha(len(trials))}
        for chosen, color in ((~usable, style.GRAY), (usable, shade)):
            axes.plot(x, tables[-1][chosen].head(200).to_numpy().T, color=color, **look)
        median = tables[-1][usable].median()
        axes.plot(x, median, color=style.INK, lw=1.4, marker="D", ms=5, mfc="white")
        axes.set_xticks(x, [f"under\n{etch_nm:g} nm", "as\ndrawn", f"over\n{etch_nm:g} nm"])
        axes.margins(x=0.15)
        axes.set_title(wrapped(label, 120 // columns))
    for axes in grid.flat[len(view.cells) :]:
        axes.set_visible(False)
    fit_log_scale(grid[0, 0].yaxis, view, pd.concat(tables))
    figure.supxlabel("Etch: how far every edge moves")
    figure.supylabel(view.quantity_of(BINARIZED.metric(etch_columns(view)[1])).axis())
    return figure
