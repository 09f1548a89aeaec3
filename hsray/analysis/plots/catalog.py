"""Which figures a sweep has, and what each one says."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from hsray.analysis.plots import (
    changes,
    curves,
    device,
    diversity,
    fabrication,
    heat_map,
    score_figures,
    search_figures,
    style,
    trial_figures,
)
from hsray.analysis.sphere import FAMILY_ANGLE_DEG
from hsray.analysis.view import SweepView
from hsray.geometry.shading import is_stack_of_masks


@dataclass(frozen=True)
class Plot:
    """One figure of the report, which is drawn on demand."""

    name: str
    section: str
    title: str
    caption: str
    draw: Callable[[SweepView], Figure]

    def figure(self, view: SweepView) -> Figure:
        with style.styled():
            return self.draw(view)


def catalog(view: SweepView) -> list[Plot]:
    if view.finished.empty:
        return []
    of_the_best = () if view.eligible.empty else (_changes, _diversity)
    parts = (_verdict, _search, _scores, _designs, _progress, *of_the_best, _fabrication)
    return [plot for part in parts for plot in part(view)]


def _verdict(view: SweepView) -> Iterator[Plot]:
    plot, shows = (
        partial(Plot, section="Verdict"),
        partial(trial_figures.shows, view, view.best["trial_id"]),
    )
    if shows("field") or shows("orders"):
        yield plot(
            "device",
            title="The best design",
            caption="As it is exported; dark is solid."
            + (" The numbers are its ports." if shows("field") else ""),
            draw=device.device,
        )
    if shows("spectrum"):
        yield plot(
            "spectrum",
            title="Its spectrum",
            caption="Where it was judged. For other wavelengths, use hsray score --plot.",
            draw=partial(device.spectrum, trial_id=view.best["trial_id"]),
        )
    if device.has_a_margin_map(view, view.best["trial_id"]):
        yield plot(
            "margins",
            title="Its margin over width and thickness",
            caption="Blue meets every target, and red misses one. The ellipses hold 39 % and 86 % "
            "of the chips, where the process states its variation.",
            draw=partial(device.margins, trial_id=view.best["trial_id"]),
        )


def _search(view: SweepView) -> Iterator[Plot]:
    if view.search:
        yield Plot(
            "search",
            section="Search",
            title="Which settings mattered",
            caption="Each dot is a point's median after binarization; later points are darker. "
            "A setting's importance is how well its own trend predicts points that it has not "
            "seen. It needs eight points, and is rough below a few dozen.",
            draw=search_figures.search,
        )


def _scores(view: SweepView) -> Iterator[Plot]:
    plot = partial(Plot, section="Scores")
    yield plot(
        "scores",
        title="Every seed of every cell",
        caption="Cells are ordered by their median after binarization, best at the top."
        + (
            " Here and below, the score's axis is stretched towards 100\u00a0%."
            if score_figures.is_stretched(view)
            else ""
        ),
        draw=score_figures.scores,
    )
    if heat_map.grid_axes(view):
        yield plot(
            "heat_map",
            title="The grid at a glance",
            caption="Each cell's median after binarization. Brighter is better.",
            draw=heat_map.heat_map,
        )
    # Under a feature rule every design ends binary, and the figure would be its own diagonal.
    if (view.finished["before"] - view.finished["after"]).abs().max() > 0:
        yield plot(
            "before_after",
            title="What binarization costs",
            caption="Each mark is a seed. A design on the dashed line loses nothing."
            + (" A cross breaks the feature rule." if view.finished["infeasible"].any() else ""),
            draw=score_figures.before_after,
        )
    if view.summary["trials"].max() > 1 and not view.eligible.empty and not view.is_selected:
        yield plot(
            "best_of_k",
            title="How many seeds are enough",
            caption="The line is the typical best of k seeds, and 8 draws in 10 fall in the band. "
            "Draws come from the seeds that ran, so the band closes at the right end. Failed, "
            "pruned and infeasible seeds count as spent. At most six cells are shown.",
            draw=score_figures.best_of_k,
        )


def _designs(view: SweepView) -> Iterator[Plot]:
    plot = partial(Plot, section="Designs")
    shows = partial(trial_figures.shows, view, view.best["trial_id"])
    if not shows("orders") or len(view.cells) > 1:
        most = trial_figures.most_cells(view)
        best = view.results.design(view.best["trial_id"])
        is_shaded = is_stack_of_masks(best) and best.shape[-1] > 1
        folded = best.ndim != 2 and not is_stack_of_masks(best)
        yield plot(
            "designs",
            title="The best design of each cell",
            caption="Dark is solid."
            + (" Each mask is darker than the one below." if is_shaded else "")
            + (" The pixels are folded into rows." if folded else "")
            + (f" Cells shown: the best {most}." if len(view.cells) > most else ""),
            draw=trial_figures.best_of_cells,
        )
    if shows("orders"):
        yield plot(
            "extremes",
            title="The best and the worst designs, with their far fields",
            caption="Dark is solid. The indices are those of the highest and the lowest x: before "
            "binarization they can drift from the real materials, even below 1. The scores are "
            "re-scored with more Fourier terms; the far fields are at the run's own.",
            draw=partial(trial_figures.extremes, moment="after"),
        )
        before, after = (trial_figures.extreme_trials(view, each) for each in ("before", "after"))
        if set(before.values()) != set(after.values()):
            yield plot(
                "extremes_before",
                title="The best and the worst designs before binarization",
                caption="As above, but ranked by the score that the gray design had.",
                draw=partial(trial_figures.extremes, moment="before"),
            )
    if shows("field") and not view.eligible.empty:
        problem = view.results.settings(view.best["trial_id"])["problem"]
        if len(problem["wavelengths_nm"]) > 2 or len(problem.get("ports", ())) > 2:
            yield plot(
                "fields",
                title="The best design at each wavelength",
                caption="After binarization, at up to six wavelengths.",
                draw=trial_figures.spectrum,
            )


def _progress(view: SweepView) -> Iterator[Plot]:
    plot = partial(Plot, section="Convergence")
    if len(view.cells) > 1:
        yield plot(
            "medians",
            title="Cells side by side",
            caption="The median over each cell's finished seeds.",
            draw=curves.medians,
        )
    yield plot(
        "curves",
        title="Every seed, step by step",
        caption="The dark line is the median of the finished seeds; pruned and failed seeds are "
        "gray. The degree of binarization is 2·mean(|x − ½|), and 1 for a binary design.",
        draw=curves.curves,
    )


def _changes(view: SweepView) -> Iterator[Plot]:
    """For the best run, and for the best runs at the two sharpest other values of beta."""
    by_beta = view.eligible.drop_duplicates("beta")
    others = by_beta.iloc[1:].nlargest(2, "beta").sort_values("beta")
    for _, trial in [*by_beta.head(1).iterrows(), *others.iterrows()]:
        count = len(changes.changed_frames(view.results.frames(trial["trial_id"])[1]))
        if count == 0:
            continue
        is_best = trial["trial_id"] == view.best["trial_id"]
        whose = "the best run" if is_best else f"the best run at β = {trial['beta']:g}"
        yield Plot(
            "changes" if is_best else f"changes_beta_{trial['beta']:g}",
            section="Best run",
            title=f"First changes of topology in {whose}",
            caption="Steps at which the binarized design changed, with the number of pixels that "
            f"flipped: {min(count, changes.SHOWN_CHANGES)} shown of {count:,}.",
            draw=partial(changes.changes, trial=trial),
        )


def _diversity(view: SweepView) -> Iterator[Plot]:
    if len(view.eligible) < 2:
        return
    plot = partial(Plot, section="Diversity")
    yield plot(
        "distinct_designs",
        title="The best designs that are really different",
        caption=f"Above each is its {view.quantity.name}. Each is the best of its family, and at "
        f"least {FAMILY_ANGLE_DEG:g}° on the sphere from the others: they differ in a quarter of "
        f"their pixels or more. Families among the {len(view.founders):,} designs compared: "
        f"{len(np.unique(view.founders)):,}.",
        draw=diversity.distinct_designs,
    )
    yield plot(
        "distances",
        title="Distances on the sphere",
        caption="Unrelated designs lie near 90° from each other. An angle in radians, times the "
        "square root of the number of pixels, is the distance.",
        draw=diversity.distances,
    )


def _fabrication(view: SweepView) -> Iterator[Plot]:
    plot = partial(Plot, section="Fabrication")
    if fabrication.feature_size_nm(view.finished).notna().any():
        yield plot(
            "feature_size",
            title="Score against feature size",
            caption="By imageruler in whole pixels, or for an outline by KLayout. "
            "Cells that share a size stand side by side.",
            draw=fabrication.feature_size,
        )
    if all(view.has(column) for column in fabrication.etch_columns(view)):
        yield plot(
            "etch",
            title="Tolerance to the etch",
            caption="One line per binarized design, and the median in dark. An over-etch thins "
            "the solid, and an under-etch thickens it."
            + (
                " Gray designs break the feature rule." if view.finished["infeasible"].any() else ""
            ),
            draw=fabrication.etch,
        )
