"""The first changes of a run's binarized design."""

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
# Indexed by twice the pixel's value before the change, plus its value after.
_KINDS = {
    "gap": VOID,
    "became solid": style.VERMILION,
    "became gap": style.BLUE,
    "solid": "#b4bdc8",
}


def changed_frames(frames: np.ndarray) -> np.ndarray:
    """The indices of the frames that differ from the one before."""
    flat = frames.reshape(len(frames), -1)
    return np.flatnonzero((flat[1:] != flat[:-1]).any(axis=1)) + 1


def changes(view: SweepView, trial: pd.Series) -> Figure:
    steps, frames = view.results.frames(trial["trial_id"])
    shown = changed_frames(frames)[:SHOWN_CHANGES]
    width, height = as_plane(frames[0]).shape
    tile = float(np.clip(height / width, 0.3, 1.5))
    rows, pitch_x, pitch_y = -(-len(shown) // _COLUMNS), 1.06, tile + 0.24
    height_in = rows * pitch_y * style.WIDTH_IN / (_COLUMNS * pitch_x) + 0.4
    # One axes holds all tiles: 36 of them would take seconds to lay out.
    figure, ((axes,),) = style.panels(1, 1, height_in)
    colors = ListedColormap(list(_KINDS.values()))
    for place, index in enumerate(shown):
        left, top = place % _COLUMNS * pitch_x, -(place // _COLUMNS) * pitch_y
        kinds = as_plane(2 * frames[index - 1].astype(int) + frames[index])
        extent = (left, left + 1, top - tile, top)
        axes.imshow(kinds.T, colors, vmin=0, vmax=3, extent=extent, interpolation="none")
        flips = np.count_nonzero(frames[index] != frames[index - 1])
        axes.text(left, top + 0.04, f"step {steps[index]}: {flips:,} px", fontsize=8)
    axes.set(xlim=(0, _COLUMNS * pitch_x - 0.05), ylim=(0.2 - rows * pitch_y, 0.2))
    axes.set_axis_off()
    axes.set_title(f"{cell_name(trial['cell']):.80}, seed {trial['seed']}", fontweight="bold")
    keys = [Patch(color=_KINDS[name], label=name) for name in ("became solid", "became gap")]
    axes.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    return figure
