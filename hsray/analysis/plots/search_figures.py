"""Figures of a search: how it went, and which settings mattered."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsray.analysis.labels import wrapped
from hsray.analysis.plots import style
from hsray.analysis.plots.stretch import crowds_near_100, stretch
from hsray.analysis.view import SweepView
from hsray.job.search import Range


def search_progress(view: SweepView) -> Figure:
    """Draw each point's median against its number, then against each setting, by importance."""
    search = view.search
    assert search is not None
    quantity = view.quantity_of(search.ranking.metric)
    merits = np.where(np.isfinite(search.merits), search.merits, np.nan)
    scores = merits * search.ranking.sign * quantity.scale
    best_so_far = np.fmax.accumulate(merits) * search.ranking.sign * quantity.scale
    importances = search.importances()
    domains = search.space.search.space
    keys = sorted(domains, key=lambda key: -importances.get(key, 0))

    rows, columns = style.grid_shape(len(keys) + 1)
    figure, grid = style.panels(rows, columns, height_in=0.4 + 2.5 * rows, sharey=True)
    history, *setting_panels = grid.flat
    point_numbers = np.arange(len(scores))
    _draw_points(history, point_numbers, scores)
    history.step(point_numbers, best_so_far, where="post", color=style.INK, lw=1)
    history.set(xlabel="Point", title="The best so far")

    for key, axes in zip(keys, setting_panels, strict=False):
        domain = domains[key]
        values = [point.get(key) for point in search.points]
        if isinstance(domain, Range):
            _draw_over_range(axes, domain, values, scores)
        else:
            _draw_over_choices(axes, domain, values, scores)
        axes.set_xlabel(wrapped(key))
        if key in importances:
            axes.set_title(f"Importance {importances[key]:.0%}")
    style.hide(setting_panels[len(keys) :])

    if quantity.percent and search.ranking.maximize and crowds_near_100(scores):
        stretch(history.yaxis)
    y_label = f"Median {quantity.short_name}"
    if quantity.percent:
        y_label += " (%)"
    figure.supylabel(y_label)
    return figure


def _draw_over_range(axes: Axes, domain: Range, values: list[Any], scores: np.ndarray) -> None:
    """Draw the scores against a setting that is a number."""
    _draw_points(axes, np.array(values, float), scores)
    if not domain.log:
        return
    if domain.max > 100 * domain.min:
        style.use_log(axes.xaxis, steps=(1,))
    else:
        style.use_log(axes.xaxis, steps=(1, 3))


def _draw_over_choices(
    axes: Axes, choices: list[Any], values: list[Any], scores: np.ndarray
) -> None:
    """Draw the scores in a column for each choice of a setting."""
    places = np.full(len(values), np.nan)
    for index, value in enumerate(values):
        if value in choices:
            places[index] = choices.index(value)
    _draw_points(axes, places, scores)
    axes.set_xticks(range(len(choices)), [wrapped(str(choice), width=15) for choice in choices])
    axes.set_xlim(-0.5, len(choices) - 0.5)


def _draw_points(axes: Axes, x: np.ndarray, scores: np.ndarray) -> None:
    """Draw a dot for each point of the search. Later points are darker."""
    axes.scatter(x, scores, c=np.arange(len(scores)), cmap="viridis_r", s=18)
