"""Figures of single trials: their designs, with fields or far fields where there are any.

A strip is the part of a figure that shows one trial: its name, over its design and field before
binarization and after it.
"""

import math
import textwrap
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from hsray.analysis.labels import Quantity, cell_name, status_suffix, wrapped
from hsray.analysis.plots import pictures, style
from hsray.analysis.plots.curves import curve_label, share_scale
from hsray.analysis.view import SweepView
from hsray.problems.columns import Condition
from hsray.problems.grating.grating_problem import GratingProblem
from hsray.problems.roles.reportable import View
from hsray.problems.waveguide.waveguide_problem import WaveguideProblem

# The layout of a strip, in inches.
_STRIP_HEIGHT_IN = 2.95
_PANEL_SIDE_IN = 1.75
_PANEL_BOTTOM_IN = 0.42
_DESIGN_LEFTS_IN = (0.55, 5.7)
_DESIGN_TO_FIELD_IN = 2.25

# The heading of a design, by whether it is binarized.
_HEADINGS = {False: "Before binarization", True: "After binarization"}
_MOST_WAVELENGTHS = 6


def shows(view: SweepView, trial_id: str, what: View) -> bool:
    """Return whether a trial's problem is built in, and has this view, such as "field"."""
    problem = view.problem(trial_id)
    return problem is not None and what in problem.views


def shows_field_or_orders(view: SweepView, trial_id: str) -> bool:
    """Return whether a trial has a field or a far field to draw beside its design."""
    return shows(view, trial_id, "field") or shows(view, trial_id, "orders")


def most_cells_shown(view: SweepView) -> int:
    """Return how many cells `best_of_cells` draws at most.

    Each cell costs two solves, which take ten seconds apiece on the largest devices.
    """
    pixel_count = view.results.design(view.best["trial_id"]).size
    if pixel_count < 100_000:
        return 6
    return 1


def best_of_cells(view: SweepView) -> Figure:
    """Draw the best trial of each of the best cells: as strips, or without fields as columns."""
    best_cells = view.ranked_cells[: most_cells_shown(view)]
    cells = [label for label in view.cells if label in best_cells]
    trials = [view.in_cell(label).iloc[0] for label in cells]
    if shows_field_or_orders(view, view.best["trial_id"]):
        return _strips_figure(view, trials, names=[cell_name(label) for label in cells])

    width_in = min(style.WIDTH_IN, 2.6 * len(cells) + 0.6)
    height_in = 2 * min(2.4, width_in / len(cells)) + 0.8
    figure, grid = style.panels(2, len(cells), height_in, width_in)
    for column, trial in zip(grid.T, trials, strict=True):
        for axes, binarized in zip(column, _HEADINGS, strict=True):
            pictures.draw_design(axes, view, trial["trial_id"], binarized, ticks=False)
            axes.set_xlabel(_score_text(view, trial, binarized), loc="left", labelpad=4)
        name = wrapped(trial["cell"], width=24)
        column[0].set_title(f"{name}\nseed {trial['seed']}{status_suffix(trial)}")
    for axes, heading in zip(grid[:, 0], _HEADINGS.values(), strict=True):
        axes.set_ylabel(heading, fontsize=9.5)
    return figure


def extreme_trials(view: SweepView, moment: Literal["before", "after"]) -> dict[str, int]:
    """Find the two best and the two worst trials.

    Args:
        view: The sweep.
        moment: Whether to rank by the score before binarization, or after.

    Returns:
        By a name like "Second best", each one's index in `view.finished`, best first. With fewer
        than four trials, each is there once.
    """
    ranked = view.finished.sort_values(
        ["eligible", moment], ascending=[False, not view.score.maximize]
    )
    count = len(ranked)
    # Where two names fall on one rank, the later one holds.
    name_of_rank = {count - 2: "Second worst", count - 1: "Worst", 1: "Second best", 0: "Best"}
    ranks = [rank for rank in sorted(name_of_rank) if 0 <= rank < count]
    return {name_of_rank[rank]: ranked.index[rank] for rank in ranks}


def extremes(view: SweepView, moment: Literal["before", "after"]) -> Figure:
    """Draw a strip for each of the `extreme_trials`."""
    trials = []
    names = []
    for name, index in extreme_trials(view, moment).items():
        trial = view.finished.loc[index]
        if len(view.summary) > 1:
            name += f": {cell_name(trial['cell'])}"
        trials.append(trial)
        names.append(name)
    return _strips_figure(view, trials, names)


def fields_by_wavelength(view: SweepView) -> Figure:
    """Draw the best binarized design's field at up to six of its wavelengths, evenly picked."""
    trial_id = view.best["trial_id"]
    problem = view.waveguide(trial_id)
    design = pictures.pixels_of(view, trial_id, binarized=True)
    wavelengths_nm = problem.settings.wavelengths_nm
    places = np.linspace(0, len(wavelengths_nm) - 1, _MOST_WAVELENGTHS)
    shown_nm = [wavelengths_nm[index] for index in np.unique(places.round().astype(int))]

    rows, columns = style.grid_shape(len(shown_nm), most_columns=3)
    figure = style.StyledFigure(figsize=(style.WIDTH_IN * columns / 3, 3.0 * rows))
    parts = figure.subfigures(rows, columns, squeeze=False)
    for part, wavelength_nm in zip(parts.flat, shown_nm, strict=False):
        axes = part.add_axes((0.14, 0.15, 0.66, 0.75))
        pictures.draw_field(axes, problem, design, wavelength_nm)
        axes.set_title(f"{wavelength_nm:g} nm")
    return figure


def one_trial(view: SweepView, trial: pd.Series) -> Figure:
    """Draw the strip of a row of `view.trials`, above its curves and its cell's median."""
    figure = style.StyledFigure(figsize=(style.WIDTH_IN, 2 * _STRIP_HEIGHT_IN))
    top, bottom = figure.subfigures(2, 1, squeeze=False).flat
    _draw_strip(top, view, trial, cell_name(trial["cell"]), style.WIDTH_IN)

    metrics = view.curve_metrics
    margins = {"left": 0.075, "right": 0.985, "bottom": 0.17, "top": 0.92, "wspace": 0.38}
    panels = bottom.subplots(1, len(metrics), gridspec_kw=margins)
    cell_trial_ids = view.in_cell(trial["cell"])["trial_id"]
    for axes, metric in zip(panels, metrics, strict=True):
        scale = view.quantity_of(metric).scale
        # The median of one trial is its own curve, and is empty if it has no steps.
        own_curve = view.curves([trial["trial_id"]], metric).median(axis=1) * scale
        cell_curve = view.curves(cell_trial_ids, metric).median(axis=1) * scale
        axes.plot(cell_curve, color=style.GRAY, lw=1, ls="--", label="median of its cell")
        axes.plot(own_curve, color=style.BLUE, lw=1.5, label="this trial")
        axes.set(xlabel="Step", ylabel=curve_label(view, metric))
        share_scale([axes], view.declared.get(metric), [own_curve, cell_curve])
    panels[0].legend(loc="upper right")
    return figure


def binarized_trial(view: SweepView, trial: pd.Series) -> Figure:
    """Draw one trial's design and field after binarization only.

    Args:
        view: The sweep.
        trial: A row of `view.trials`.

    Returns:
        A figure of half the usual width.
    """
    width_in = style.WIDTH_IN / 2
    figure = style.StyledFigure(figsize=(width_in, _STRIP_HEIGHT_IN))
    (strip,) = figure.subfigures(1, 1, squeeze=False).flat
    _draw_strip(strip, view, trial, cell_name(trial["cell"]), width_in, only_binarized=True)
    return figure


def _strips_figure(view: SweepView, trials: list[pd.Series], names: list[str]) -> Figure:
    """Draw one trial to a row, or two if all ended binary and so take half the width."""
    columns = 1
    if len(trials) > 1 and all(_ended_binary(view, trial) for trial in trials):
        columns = 2
    rows = math.ceil(len(trials) / columns)
    figure = style.StyledFigure(figsize=(style.WIDTH_IN, _STRIP_HEIGHT_IN * rows))
    strips = figure.subfigures(rows, columns, squeeze=False)
    for strip, trial, name in zip(strips.flat, trials, names, strict=False):
        _draw_strip(strip, view, trial, name, style.WIDTH_IN / columns)
    return figure


def _ended_binary(view: SweepView, trial: pd.Series) -> bool:
    """Return whether binarization leaves a trial's design as it is."""
    before = pictures.pixels_of(view, trial["trial_id"], binarized=False)
    after = pictures.pixels_of(view, trial["trial_id"], binarized=True)
    return np.array_equal(before, after)


def _draw_strip(
    strip: SubFigure,
    view: SweepView,
    trial: pd.Series,
    name: str,
    width_in: float,
    only_binarized: bool = False,
) -> None:
    """Draw one trial into a strip that is `width_in` wide. A failed trial has only its name.

    The panels are placed by hand: automatic layout clips the labels of square panels, and is slow.
    """

    def add_panel(left_in: float) -> Axes:
        """Add a square panel, this far from the strip's left edge."""
        left = left_in / width_in
        bottom = _PANEL_BOTTOM_IN / _STRIP_HEIGHT_IN
        width = _PANEL_SIDE_IN / width_in
        height = _PANEL_SIDE_IN / _STRIP_HEIGHT_IN
        return strip.add_axes((left, bottom, width, height), anchor="NW")

    ending = f", seed {trial['seed']}{status_suffix(trial)}"
    most_characters = int(12 * width_in) - len(ending)
    name = textwrap.shorten(name, most_characters, placeholder=" …")
    strip.text(0.005, 0.91, name + ending, fontweight="bold", fontsize=10.5)
    if trial["status"] == "failed":
        return

    if _ended_binary(view, trial):
        headings = {True: "Ended binary"}
    elif only_binarized:
        headings = {True: _HEADINGS[True]}
    else:
        headings = _HEADINGS
    for left_in, (binarized, heading) in zip(_DESIGN_LEFTS_IN, headings.items(), strict=False):
        axes = add_panel(left_in)
        pictures.draw_design(axes, view, trial["trial_id"], binarized)
        axes.set_title(f"{heading}\n{_score_text(view, trial, binarized)}")
        if shows_field_or_orders(view, trial["trial_id"]):
            field_axes = add_panel(left_in + _DESIGN_TO_FIELD_IN)
            _draw_field_or_orders(field_axes, view, trial, binarized)


def _draw_field_or_orders(axes: Axes, view: SweepView, trial: pd.Series, binarized: bool) -> None:
    """Draw a waveguide device's field at its first wavelength, or a grating's far field."""
    trial_id = trial["trial_id"]
    problem = view.problem(trial_id)
    design = pictures.pixels_of(view, trial_id, binarized)
    if isinstance(problem, WaveguideProblem):
        wavelength_nm = problem.settings.wavelengths_nm[0]
        pictures.draw_field(axes, problem, design, wavelength_nm)
        axes.set_title(f"Field at {wavelength_nm:g} nm\non the run's own grid")
    elif isinstance(problem, GratingProblem):
        pictures.draw_far_field(axes, problem, pictures.grating_details(view, trial_id, binarized))
        gap_index = problem.index_at(design.min())
        solid_index = problem.index_at(design.max())
        metric = Condition(rescored=bool(problem.fine)).column("efficiency")
        efficiency = _metric_text(view, trial, metric, binarized)
        axes.set_title(f"Indices {solid_index:.2f} / {gap_index:.2f}\n{efficiency}")


def _score_text(view: SweepView, trial: pd.Series, binarized: bool) -> str:
    """Return the name and the value of a trial's score, before or after binarization."""
    if binarized:
        score = trial["after"]
    else:
        score = trial["before"]
    # Where a trial has no re-score, its own score stands in, and must not pass for one.
    stored_score = trial.get(Condition(binarized=binarized).column(view.score.metric))
    if pd.isna(score) or pd.isna(stored_score):
        return _metric_text(view, trial, view.score.plain, binarized)
    return _name_and_value(view.quantity, score)


def _metric_text(view: SweepView, trial: pd.Series, metric: str, binarized: bool) -> str:
    """Return the name and the value of one metric of a trial, or nothing if it has none."""
    value = trial.get(Condition(binarized=binarized).column(metric))
    if pd.isna(value):
        return ""
    return _name_and_value(view.quantity_of(metric), value)


def _name_and_value(quantity: Quantity, value: float) -> str:
    """Return text that is short enough for a panel's title: it has no unit in words."""
    if quantity.percent:
        return f"{quantity.short_name} {quantity.text(value)}"
    return f"{quantity.short_name} {quantity.number(value)}"
