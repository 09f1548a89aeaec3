"""Figures of a search: how it went, and which settings mattered."""

import numpy as np
from matplotlib.figure import Figure

from hsray.analysis.labels import wrapped
from hsray.analysis.plots import style
from hsray.analysis.plots.stretch import crowds_near_100, stretch
from hsray.analysis.view import SweepView
from hsray.job.search import Range


def search(view: SweepView) -> Figure:
    """Each point's median against its number, then against each setting, the weightiest first."""
    found = view.search
    assert found is not None
    quantity, weights = view.quantity_of(found.ranking.metric), found.importances()
    merits = np.where(np.isfinite(found.merits), found.merits, np.nan)
    scores = merits * found.ranking.sign * quantity.scale
    keys = sorted(found.space.search.space, key=lambda key: -weights.get(key, 0))
    rows, columns = style.grid_shape(len(keys) + 1)
    figure, grid = style.panels(rows, columns, 0.4 + 2.5 * rows, sharey=True)
    numbers = np.arange(len(scores))
    dots = {"c": numbers, "cmap": "viridis_r", "s": 18}
    grid[0, 0].scatter(numbers, scores, **dots)
    best_so_far = np.fmax.accumulate(merits) * found.ranking.sign * quantity.scale
    grid[0, 0].step(numbers, best_so_far, where="post", color=style.INK, lw=1)
    grid[0, 0].set(xlabel="Point", title="The best so far")
    for key, axes in zip(keys, grid.flat[1:], strict=False):
        each, values = found.space.search.space[key], [point.get(key) for point in found.points]
        if isinstance(each, Range):
            axes.scatter(np.array(values, float), scores, **dots)
            if each.log:
                style.use_log(axes.xaxis, (1,) if each.max > 100 * each.min else (1, 3))
        else:
            axes.scatter([each.index(v) if v in each else np.nan for v in values], scores, **dots)
            axes.set_xticks(range(len(each)), [wrapped(str(choice), 15) for choice in each])
            axes.set_xlim(-0.5, len(each) - 0.5)
        axes.set_xlabel(wrapped(key))
        axes.set_title(f"Importance {weights[key]:.0%}" if key in weights else "")
    for axes in grid.flat[len(keys) + 1 :]:
        axes.set_visible(False)
    if quantity.percent and found.ranking.maximize and crowds_near_100(scores):
        stretch(grid[0, 0].yaxis)
    figure.supylabel(f"Median {quantity.short_name}" + (" (%)" if quantity.percent else ""))
    return figure
