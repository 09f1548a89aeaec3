"""Figures of distance on the sphere."""

import numpy as np
from matplotlib.figure import Figure

from hsray.analysis.labels import wrapped
from hsray.analysis.plots import style
from hsray.analysis.plots.pictures import draw_design
from hsray.analysis.plots.score_figures import dots, fit_scale, mark_infeasible
from hsray.analysis.sphere import FAMILY_ANGLE_DEG, path_lengths
from hsray.analysis.view import SweepView
from hsray.support.words import counted

_GALLERY_COLUMNS = 6


def distinct_designs(view: SweepView) -> Figure:
    founders, members = np.unique(view.founders, return_counts=True)
    count = min(len(founders), _GALLERY_COLUMNS)
    figure, (row,) = style.panels(1, count, 2.6, style.WIDTH_IN * max(count, 2) / _GALLERY_COLUMNS)
    for axes, founder, size in zip(row, founders, members, strict=False):
        trial = view.finished.iloc[founder]
        draw_design(axes, view, trial["trial_id"], binarized=True, ticks=False)
        axes.set_title(view.quantity.text(trial["after"]), fontweight="bold")
        origin = f"{wrapped(trial['cell'], 26)}\n" if len(view.summary) > 1 else ""
        origin += f"seed {trial['seed']}; {counted(size, 'member')}"
        axes.set_xlabel(origin, loc="left", fontsize=8.5, labelpad=4)
    return figure


def distances(view: SweepView) -> Figure:
    figure, ((pairs, paths),) = style.panels(1, 2, 3.4)
    first, second = np.triu_indices(len(view.angles_deg), k=1)
    angles, seeds = view.angles_deg[first, second], view.finished["seed"].to_numpy()
    same_seed, known = seeds[first] == seeds[second], np.isfinite(angles)
    edges = np.arange(0, max(102, np.max(angles[known], initial=0) + 4), 2)
    kinds = [(~same_seed, "different seeds", True), (same_seed, "same seed, other cell", False)]
    for chosen, name, filled in kinds:
        if (chosen & known).any():
            share = 100 * np.histogram(angles[chosen & known], edges)[0] / (chosen & known).sum()
            shade = "#b9c2cc" if filled else style.INK
            pairs.stairs(share, edges, fill=filled, color=shade, lw=1.2, label=name)
    pairs.axvline(FAMILY_ANGLE_DEG, color=style.GRAY, ls="--", lw=0.9, label="family's edge")
    pairs.set(xlabel="Angle between two binarized designs (degrees)", ylabel="Share of pairs (%)")
    pairs.set_xlim(edges[0], edges[-1])
    pairs.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderpad=0, fontsize=8)

    lengths = path_lengths(view.results)["path_length"]
    for index, label in enumerate(view.cells):
        trials = view.in_cell(label)
        radius = np.sqrt(view.results.design(trials["trial_id"].iloc[0]).size)
        path_deg = np.degrees(lengths[trials["trial_id"]].to_numpy(float) / radius)
        look = style.color(index), style.marker(index), wrapped(label)
        dots(paths, trials, path_deg, trials["after"] * view.quantity.scale, *look)
    fit_scale(paths.yaxis, view, view.finished["after"] * view.quantity.scale)
    paths.set_xlabel("Path of the run on the sphere (degrees)")
    paths.set_ylabel(view.quantity.axis("after binarization"))
    mark_infeasible(paths, view)
    if len(view.cells) > 1:
        handles, labels = paths.get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside right upper", fontsize=8)
    return figure
