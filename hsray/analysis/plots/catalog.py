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
    score_axes,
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

    #: Its key in `analysis.figures`.
    name: str
    #: The heading of the report under which it stands.
    section: str
    title: str
    caption: str
    draw: Callable[[SweepView], Figure]

    def figure(self, view: SweepView) -> Figure:
        """Draw the figure of this sweep, in the shared style."""
        with style.styled():
            return self.draw(view)


def catalog(view: SweepView) -> list[Plot]:
    """List the figures that a sweep has, without drawing any.

    Args:
        view: The sweep.

    Returns:
        The figures in the report's order. There are none until a trial has finished.
    """
    if view.finished.empty:
        return []
    return [
        *_verdict_plots(view),
        *_search_plots(view),
        *_score_plots(view),
        *_design_plots(view),
        *_convergence_plots(view),
        *_best_run_plots(view),
        *_diversity_plots(view),
        *_fabrication_plots(view),
    ]


def _verdict_plots(view: SweepView) -> Iterator[Plot]:
    plot = partial(Plot, section="Verdict")
    best_id = view.best["trial_id"]
    if trial_figures.shows_field_or_orders(view, best_id):
        caption = "As it is exported; dark is solid."
        if trial_figures.shows(view, best_id, "field"):
            caption += " The numbers are its ports."
        yield plot("device", title="The best design", caption=caption, draw=device.device)
    if trial_figures.shows(view, best_id, "spectrum"):
        yield plot(
            "spectrum",
            title="Its spectrum",
            caption="Where it was judged. For other wavelengths, use hsray score --plot.",
            draw=partial(device.spectrum, trial_id=best_id),
        )
    if device.has_a_margin_map(view, best_id):
        yield plot(
            "margins",
            title="Its margin over width and thickness",
            caption="Blue meets every target, and red misses one. The ellipses hold 39 % and 86 % "
            "of the chips, where the process states its variation.",
            draw=partial(device.margins, trial_id=best_id),
        )


def _search_plots(view: SweepView) -> Iterator[Plot]:
    if view.search:
        yield Plot(
            "search",
            section="Search",
            title="Which settings mattered",
            caption="Each dot is a point's median after binarization; later points are darker. "
            "A setting's importance is how well its own trend predicts points that it has not "
            "seen. It needs eight points, and is rough below a few dozen.",
            draw=search_figures.search_progress,
        )


def _score_plots(view: SweepView) -> Iterator[Plot]:
    plot = partial(Plot, section="Scores")
    caption = "Cells are ordered by their median after binarization, best at the top."
    if score_axes.is_stretched(view):
        caption += " Here and below, the score's axis is stretched towards 100\u00a0%."
    yield plot(
        "scores", title="Every seed of every cell", caption=caption, draw=score_figures.scores
    )

    if heat_map.two_swept_settings(view):
        yield plot(
            "heat_map",
            title="The grid at a glance",
            caption="Each cell's median after binarization. Brighter is better.",
            draw=heat_map.heat_map,
        )

    # Under a feature rule every design ends binary, and the figure would be its own diagonal.
    binarization_changes = view.finished["before"] - view.finished["after"]
    if binarization_changes.abs().max() > 0:
        caption = "Each mark is a seed. A design on the dashed line loses nothing."
        if view.finished["infeasible"].any():
            caption += " A cross breaks the feature rule."
        yield plot(
            "before_after",
            title="What binarization costs",
            caption=caption,
            draw=score_figures.before_after,
        )

    has_several_seeds = view.summary["trials"].max() > 1
    if has_several_seeds and not view.eligible.empty and not view.is_selected:
        yield plot(
            "best_of_k",
            title="How many seeds are enough",
            caption="The line is the typical best of k seeds, and 8 draws in 10 fall in the band. "
            "Draws come from the seeds that ran, so the band closes at the right end. Failed, "
            "pruned and infeasible seeds count as spent. At most six cells are shown.",
            draw=score_figures.best_of_k,
        )


def _design_plots(view: SweepView) -> Iterator[Plot]:
    plot = partial(Plot, section="Designs")
    best_id = view.best["trial_id"]
    is_grating = trial_figures.shows(view, best_id, "orders")

    # The best design of a grating's only cell is among the extremes already.
    if not is_grating or len(view.cells) > 1:
        yield plot(
            "designs",
            title="The best design of each cell",
            caption=_designs_caption(view),
            draw=trial_figures.best_of_cells,
        )

    if is_grating:
        yield plot(
            "extremes",
            title="The best and the worst designs, with their far fields",
            caption="Dark is solid. The indices are those of the highest and the lowest x: before "
            "binarization they can drift from the real materials, even below 1. The scores are "
            "re-scored with more Fourier terms, and so are the far fields.",
            draw=partial(trial_figures.extremes, moment="after"),
        )
        extremes_before = trial_figures.extreme_trials(view, "before")
        extremes_after = trial_figures.extreme_trials(view, "after")
        if set(extremes_before.values()) != set(extremes_after.values()):
            yield plot(
                "extremes_before",
                title="The best and the worst designs before binarization",
                caption="As above, but ranked by the score that the gray design had.",
                draw=partial(trial_figures.extremes, moment="before"),
            )

    if trial_figures.shows(view, best_id, "field") and not view.eligible.empty:
        problem = view.results.settings(best_id)["problem"]
        has_many_wavelengths = len(problem["wavelengths_nm"]) > 2
        has_many_ports = len(problem.get("ports", ())) > 2
        if has_many_wavelengths or has_many_ports:
            yield plot(
                "fields",
                title="The best design at each wavelength",
                caption="After binarization, at up to six wavelengths.",
                draw=trial_figures.fields_by_wavelength,
            )


def _designs_caption(view: SweepView) -> str:
    caption = "Dark is solid."
    design = view.results.design(view.best["trial_id"])
    if is_stack_of_masks(design):
        # A coupler is one row of pixels. It is drawn from the side, where no mask hides another.
        if design.shape[-1] > 1:
            caption += " Each mask is darker than the one below."
    elif design.ndim != 2:
        caption += " The pixels are folded into rows."
    most_cells = trial_figures.most_cells_shown(view)
    if len(view.cells) > most_cells:
        caption += f" Cells shown: the best {most_cells}."
    return caption


def _convergence_plots(view: SweepView) -> Iterator[Plot]:
    plot = partial(Plot, section="Convergence")
    if len(view.cells) > 1:
        yield plot(
            "medians",
            title="Cells side by side",
            caption="The median over each cell's finished seeds.",
            draw=curves.median_curves,
        )
    yield plot(
        "curves",
        title="Every seed, step by step",
        caption="The dark line is the median of the finished seeds; pruned and failed seeds are "
        "gray. The degree of binarization is 2·mean(|x − ½|), and 1 for a binary design.",
        draw=curves.seed_curves,
    )


def _best_run_plots(view: SweepView) -> Iterator[Plot]:
    """Yield the changes of the best run, and of the best at the two sharpest other betas."""
    if view.eligible.empty:
        return
    best_of_each_beta = view.eligible.drop_duplicates("beta")
    best = best_of_each_beta.head(1)
    sharpest_others = best_of_each_beta.iloc[1:].nlargest(2, "beta").sort_values("beta")
    for _, trial in [*best.iterrows(), *sharpest_others.iterrows()]:
        _, frames = view.results.frames(trial["trial_id"])
        change_count = len(changes.changed_frames(frames))
        if change_count == 0:
            continue
        name = "changes"
        title = "First changes of topology in the best run"
        if trial["trial_id"] != view.best["trial_id"]:
            name += f"_beta_{trial['beta']:g}"
            title += f" at β = {trial['beta']:g}"
        yield Plot(
            name,
            section="Best run",
            title=title,
            caption="Steps at which the binarized design changed, with the number of pixels that "
            f"flipped: {min(change_count, changes.SHOWN_CHANGES)} shown of {change_count:,}.",
            draw=partial(changes.first_changes, trial=trial),
        )


def _diversity_plots(view: SweepView) -> Iterator[Plot]:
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


def _fabrication_plots(view: SweepView) -> Iterator[Plot]:
    plot = partial(Plot, section="Fabrication")
    if fabrication.feature_size_nm(view.finished).notna().any():
        yield plot(
            "feature_size",
            title="Score against feature size",
            caption="By imageruler in whole pixels, or for an outline by KLayout. "
            "Cells that share a size stand side by side.",
            draw=fabrication.score_by_feature_size,
        )
    if all(view.has(column) for column in fabrication.etch_columns(view)):
        caption = (
            "One line per binarized design, and the median in dark. An over-etch thins "
            "the solid, and an under-etch thickens it."
        )
        if view.finished["infeasible"].any():
            caption += " Gray designs break the feature rule."
        yield plot(
            "etch", title="Tolerance to the etch", caption=caption, draw=fabrication.score_by_etch
        )
