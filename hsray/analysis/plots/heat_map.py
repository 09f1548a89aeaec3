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


def two_swept_settings(view: SweepView) -> dict[str, list[str]]:
    """Return the two settings that a grid varies, if a heat map can show the sweep.

    Args:
        view: The sweep.

    Returns:
        By dotted key, the values of each setting as text. It is empty for any other sweep.
    """
    is_a_search = "search" in view.results.job
    if is_a_search or view.is_selected or not view.results.is_comparable:
        return {}
    swept_by_cell = [cell["swept"] for cell in view.results.job["cells"]]
    keys = dict.fromkeys(key for swept in swept_by_cell for key in swept)
    varied = {}
    for key in keys:
        values = list(dict.fromkeys(_value_text(swept.get(key)) for swept in swept_by_cell))
        if len(values) > 1:
            varied[key] = values
    has_too_many_values = any(len(values) > _MOST_VALUES for values in varied.values())
    if len(varied) != 2 or has_too_many_values:
        return {}
    return varied


def heat_map(view: SweepView) -> Figure:
    """Draw each cell's median after binarization, over the `two_swept_settings`."""
    settings = two_swept_settings(view)
    x_key, y_key = settings
    x_values = settings[x_key]
    y_values = settings[y_key]
    median_of_cell = view.summary[BINARIZED.column("median")]
    medians = np.full((len(y_values), len(x_values)), np.nan)
    for cell in view.results.job["cells"]:
        row = y_values.index(_value_text(cell["swept"].get(y_key)))
        column = x_values.index(_value_text(cell["swept"].get(x_key)))
        medians[row, column] = median_of_cell.get(cell["label"], np.nan)

    width_in = min(style.WIDTH_IN, 3.2 + 0.9 * len(x_values))
    figure, axes = style.one_panel(height_in=1.3 + 0.5 * len(y_values), width_in=width_in)
    colormap = "viridis" if view.score.maximize else "viridis_r"
    image = axes.imshow(medians * view.quantity.scale, cmap=colormap, aspect="auto")
    for (row, column), median in np.ndenumerate(medians):
        red, green, *_ = image.to_rgba(median * view.quantity.scale)
        is_on_dark = np.isfinite(median) and red + 2 * green < 1.4
        ink = "white" if is_on_dark else style.INK
        axes.text(column, row, view.quantity.number(median), ha="center", va="center", color=ink)

    axes.set_xticks(range(len(x_values)), x_values)
    axes.set_yticks(range(len(y_values)), y_values)
    axes.set(
        xlabel=_setting_name(x_key),
        ylabel=_setting_name(y_key),
        title=f"{view.quantity.axis()}: median of the seeds",
    )
    axes.grid(False)
    figure.colorbar(image)
    return figure


def _setting_name(key: str) -> str:
    """Return a setting's symbol in the names of cells, or its key if they leave it out."""
    return cell_name(f"{key}=").rstrip("=") or key


def _value_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str):
        return cell_name(value)
    return cell_name(json.dumps(value))
