"""Figures of distance on the sphere."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsray.analysis.labels import wrapped
from hsray.analysis.plots import style
from hsray.analysis.plots.pictures import draw_design
from hsray.analysis.plots.score_axes import add_infeasible_legend_entry, draw_dots, fit_scale
from hsray.analysis.sphere import FAMILY_ANGLE_DEG, path_lengths
from hsray.analysis.view import SweepView
from hsray.support.words import counted

_GALLERY_COLUMNS = 6
_BIN_WIDTH_DEG = 2


def distinct_designs(view: SweepView) -> Figure:
    """Draw the founders of the best families in a row, each under its score."""
    founders, member_counts = np.unique(view.founders, return_counts=True)
    columns = min(len(founders), _GALLERY_COLUMNS)
    width_in = style.WIDTH_IN * max(columns, 2) / _GALLERY_COLUMNS
    figure, grid = style.panels(1, columns, height_in=2.6, width_in=width_in)
    for axes, founder, member_count in zip(grid.flat, founders, member_counts, strict=False):
        trial = view.finished.iloc[founder]
        draw_design(axes, view, trial["trial_id"], binarized=True, ticks=False)
        axes.set_title(view.quantity.text(trial["after"]), fontweight="bold")
        origin = f"seed {trial['seed']}; {counted(member_count, 'member')}"
        if len(view.summary) > 1:
            origin = f"{wrapped(trial['cell'], width=26)}\n{origin}"
        axes.set_xlabel(origin, loc="left", fontsize=8.5, labelpad=4)
    return figure


def distances(view: SweepView) -> Figure:
    """Draw the angles between the final designs, beside each run's score against its path."""
    figure, grid = style.panels(1, 2, height_in=3.4)
    left, right = grid.flat
    _draw_angle_histogram(left, view)
    _draw_score_by_path(right, view)
    if len(view.cells) > 1:
        handles, labels = right.get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside right upper", fontsize=8)
    return figure


def _draw_angle_histogram(axes: Axes, view: SweepView) -> None:
    """Draw the angles between all pairs of designs. Pairs of one seed are counted apart."""
    first, second = np.triu_indices(len(view.angles_deg), k=1)
    angles_deg = view.angles_deg[first, second]
    seeds = view.finished["seed"].to_numpy()
    is_same_seed = seeds[first] == seeds[second]
    is_known = np.isfinite(angles_deg)
    widest_deg = np.max(angles_deg[is_known], initial=0)
    edges_deg = np.arange(0, max(102, widest_deg + 4), _BIN_WIDTH_DEG)

    def draw_pairs(is_chosen: np.ndarray, label: str, color: str, fill: bool) -> None:
        """Draw the histogram of the chosen pairs, in percent of their number."""
        chosen_deg = angles_deg[is_chosen & is_known]
        if len(chosen_deg) > 0:
            counts, _ = np.histogram(chosen_deg, edges_deg)
            percents = 100 * counts / len(chosen_deg)
            axes.stairs(percents, edges_deg, fill=fill, color=color, lw=1.2, label=label)

    draw_pairs(~is_same_seed, "different seeds", color="#b9c2cc", fill=True)
    draw_pairs(is_same_seed, "same seed, other cell", color=style.INK, fill=False)
    axes.axvline(FAMILY_ANGLE_DEG, color=style.GRAY, ls="--", lw=0.9, label="family's edge")
    axes.set(xlabel="Angle between two binarized designs (degrees)", ylabel="Share of pairs (%)")
    axes.set_xlim(edges_deg[0], edges_deg[-1])
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderpad=0, fontsize=8)


def _draw_score_by_path(axes: Axes, view: SweepView) -> None:
    """Draw each trial's score against the length of its run's path, as an angle."""
    lengths = path_lengths(view.results)["path_length"]
    for index, label in enumerate(view.cells):
        trials = view.in_cell(label)
        pixel_count = view.results.design(trials["trial_id"].iloc[0]).size
        radius = np.sqrt(pixel_count)
        draw_dots(
            axes,
            trials,
            x=np.degrees(lengths[trials["trial_id"]].to_numpy(float) / radius),
            y=trials["after"] * view.quantity.scale,
            color=style.color(index),
            marker=style.marker(index),
            label=wrapped(label),
        )
    fit_scale(axes.yaxis, view, view.finished["after"] * view.quantity.scale)
    axes.set_xlabel("Path of the run on the sphere (degrees)")
    axes.set_ylabel(view.quantity.axis("after binarization"))
    add_infeasible_legend_entry(axes, view)
