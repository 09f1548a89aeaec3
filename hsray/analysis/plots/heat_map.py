"""A grid over two settings, as a map of its cells' medians."""

import json
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hsray.analysis.labels import cell_name
from hsray.analysis.plots import style
from hsray.analysis.view import SweepView
from hsray.problems.columns import BINARIZED

_MOST_VALUES = 20


def grid_axes(view: SweepView) -> dict[str, list[str]] | None:
    """The values of each of two swept settings. None for any other sweep."""
    swept = [cell["swept"] for cell in view.results.job["cells"]]
    if "search" in view.results.job or view.is_selected or not view.results.is_comparable:
        return None
    keys = dict.fromkeys(key for each in swept for key in each)
    axes = {key: list(dict.fromkeys(_text(each.get(key)) for each in swept)) for key in keys}
    axes = {key: values for key, values in axes.items() if len(values) > 1}
    return axes if len(axes) == 2 and max(map(len, axes.values())) <= _MOST_VALUES else None


def heat_map(view: SweepView) -> Figure:
    (across, columns), (up, rows) = (grid_axes(view) or {}).items()
    medians = np.full((len(rows), len(columns)), np.nan)
    for cell in view.results.job["cells"]:
        place = (
            rows.index(_text(cell["swept"].get(up))),
            columns.index(_text(cell["swept"].get(across))),
        )
        medians[place] = view.summary[BINARIZED.column("median")].get(cell["label"], np.nan)
    width_in = min(style.WIDTH_IN, 3.2 + 0.9 * len(columns))
    figure, grid = style.panels(1, 1, 1.3 + 0.5 * len(rows), width_in)
    axes, colors = grid[0, 0], "viridis" if view.score.maximize else "viridis_r"
    image = axes.imshow(medians * view.quantity.scale, colors, aspect="auto")
    for (row, column), value in np.ndenumerate(medians):
        red, green, *_ = image.to_rgba(value * view.quantity.scale)
        ink = "white" if np.isfinite(value) and red + 2 * green < 1.4 else style.INK
        axes.text(column, row, view.quantity.number(value), ha="center", va="center", color=ink)
    axes.set_xticks(range(len(columns)), columns)
    axes.set_yticks(range(len(rows)), rows)
    x_name, y_name = (cell_name(f"{key}=").rstrip("=") or key for key in (across, up))
    axes.set(xlabel=x_name, ylabel=y_name, title=f"{view.quantity.axis()}: median of the seeds")
    axes.grid(False)
    figure.colorbar(image)
    return figure


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return cell_name(value if isinstance(value, str) else json.dumps(value))
