"""The first changes of a run's binarized design."""

import math

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hsray.analysis.labels import cell_name
from hsray.analysis.plots import style
from hsray.analysis.plots.pictures import VOID, as_plane
from hsray.analysis.view import SweepView

SHOWN_CHANGES = 36
_COLUMNS = 9
# The order matters: a pixel's kind is twice its value before the change, plus its value after.
_COLOR_OF_KIND = {
    "gap": VOID,
    "became solid": style.VERMILION,
    "became gap": style.BLUE,
    "solid": "#b4bdc8",
}


def changed_frames(frames: np.ndarray) -> np.ndarray:
    """Find the frames of a run that differ from the one before.

    Args:
        frames: Binarized designs, shaped (frames, *design.shape).

    Returns:
        The indices of those frames, in rising order.
    """
    pixels = frames.reshape(len(frames), -1)
    differs_from_next = (pixels[1:] != pixels[:-1]).any(axis=1)
    return np.flatnonzero(differs_from_next) + 1


def first_changes(view: SweepView, trial: pd.Series) -> Figure:
    """Draw a tile for each of the first changes of one trial, with the flipped pixels in colour."""
    steps, frames = view.results.frames(trial["trial_id"])
    shown = changed_frames(frames)[:SHOWN_CHANGES]

    # Lengths on the axes are in units of a tile's width.
    width_px, height_px = as_plane(frames[0]).shape
    tile_height = float(np.clip(height_px / width_px, 0.3, 1.5))
    pitch_x = 1.06
    pitch_y = tile_height + 0.24
    rows = math.ceil(len(shown) / _COLUMNS)
    height_in = rows * pitch_y * style.WIDTH_IN / (_COLUMNS * pitch_x) + 0.4

    # One axes holds all tiles: 36 of them would take seconds to lay out.
    figure, axes = style.one_panel(height_in)
    colors = ListedColormap(list(_COLOR_OF_KIND.values()))
    for place, index in enumerate(shown):
        row, column = divmod(place, _COLUMNS)
        left = column * pitch_x
        top = -row * pitch_y
        before = frames[index - 1]
        after = frames[index]
        kinds = as_plane(2 * before.astype(int) + after)
        extent = (left, left + 1, top - tile_height, top)
        axes.imshow(kinds.T, cmap=colors, vmin=0, vmax=3, extent=extent, interpolation="none")
        flipped_px = np.count_nonzero(after != before)
        axes.text(left, top + 0.04, f"step {steps[index]}: {flipped_px:,} px", fontsize=8)

    axes.set(xlim=(0, _COLUMNS * pitch_x - 0.05), ylim=(0.2 - rows * pitch_y, 0.2))
    axes.set_axis_off()
    axes.set_title(f"{cell_name(trial['cell']):.80}, seed {trial['seed']}", fontweight="bold")
    handles = [
        Patch(color=_COLOR_OF_KIND[kind], label=kind) for kind in ("became solid", "became gap")
    ]
    axes.legend(handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    return figure
