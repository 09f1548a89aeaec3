"""Figures of single trials: their designs, with fields or far fields where there are any."""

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
from hsray.problems.problem import View
from hsray.problems.waveguide.waveguide_problem import WaveguideProblem

_ROW_IN, _PANEL_IN = 2.95, 1.75
_MOMENTS = {False: "Before binarization", True: "After binarization"}


def shows(view: SweepView, trial_id: str, what: View) -> bool:
    problem = view.problem(trial_id)
    return problem is not None and what in problem.views


def _has_physics(view: SweepView, trial_id: str) -> bool:
    return shows(view, trial_id, "field") or shows(view, trial_id, "orders")


def most_cells(view: SweepView) -> int:
    """Each cell costs two solves, which take ten seconds apiece on the largest devices."""
    return 6 if view.results.design(view.best["trial_id"]).size < 100_000 else 1


def best_of_cells(view: SweepView) -> Figure:
    cells = [label for label in view.cells if label in view.ranked_cells[: most_cells(view)]]
    trials = [view.in_cell(label).iloc[0] for label in cells]
    if _has_physics(view, view.best["trial_id"]):
        return _rows(view, trials, [cell_name(label) for label in cells])
    width_in = min(style.WIDTH_IN, 2.6 * len(cells) + 0.6)
    figure, grid = style.panels(2, len(cells), 2 * min(2.4, width_in / len(cells)) + 0.8, width_in)
    for column, trial in zip(grid.T, trials, strict=True):
        for axes, binarized in zip(column, _MOMENTS, strict=True):
            pictures.draw_design(axes, view, trial["trial_id"], binarized, ticks=False)
            axes.set_xlabel(_score_text(view, trial, binarized), loc="left", labelpad=4)
        column[0].set_title(
            f"{wrapped(trial['cell'], 24)}\nseed {trial['seed']}{status_suffix(trial)}"
        )
    for axes, moment in zip(grid[:, 0], _MOMENTS.values(), strict=True):
        axes.set_ylabel(moment, fontsize=9.5)
    return figure


def extreme_trials(view: SweepView, moment: Literal["before", "after"]) -> dict[str, int]:
    """The two best and the two worst at a moment, by name, as rows of `view.finished`."""
    ranked = view.finished.sort_values(
        ["eligible", moment], ascending=[False, not view.score.maximize]
    ).index
    count = len(ranked)
    places = {count - 2: "Second worst", count - 1: "Worst", 1: "Second best", 0: "Best"}
    return {places[place]: ranked[place] for place in sorted(places) if 0 <= place < count}


def extremes(view: SweepView, moment: Literal["before", "after"]) -> Figure:
    rows = extreme_trials(view, moment)
    trials = [view.finished.loc[row] for row in rows.values()]
    names = [
        place + (f": {cell_name(trial['cell'])}" if len(view.summary) > 1 else "")
        for place, trial in zip(rows, trials, strict=True)
    ]
    return _rows(view, trials, names)


def spectrum(view: SweepView) -> Figure:
    """The best binarized design's field at each wavelength."""
    trial_id = view.best["trial_id"]
    problem = view.waveguide(trial_id)
    wavelengths_nm = problem.settings.wavelengths_nm
    picks = np.unique(np.linspace(0, len(wavelengths_nm) - 1, 6).round().astype(int))
    rows, columns = style.grid_shape(len(picks), 3)
    figure = style.StyledFigure(figsize=(style.WIDTH_IN * columns / 3, 3.0 * rows))
    design = pictures.pixels_of(view, trial_id, binarized=True)
    for strip, pick in zip(
        figure.subfigures(rows, columns, squeeze=False).flat, picks, strict=False
    ):
        axes = strip.add_axes((0.14, 0.15, 0.66, 0.75))
        pictures.draw_field(axes, problem, design, wavelengths_nm[pick])
        axes.set_title(f"{wavelengths_nm[pick]:g} nm")
    return figure


def one_trial(view: SweepView, trial: pd.Series) -> Figure:
    """A trial's designs and fields, above its curves and its cell's median."""
    metrics = view.curve_metrics
    figure = style.StyledFigure(figsize=(style.WIDTH_IN, 2 * _ROW_IN))
    top, bottom = figure.subfigures(2, 1, squeeze=False).flat
    _row(top, view, trial, cell_name(trial["cell"]), style.WIDTH_IN)
    margins = {"left": 0.075, "right": 0.985, "bottom": 0.17, "top": 0.92, "wspace": 0.38}
    for axes, metric in zip(
        bottom.subplots(1, len(metrics), gridspec_kw=margins), metrics, strict=True
    ):
        scale = view.quantity_of(metric).scale
        own = view.curves([trial["trial_id"]], metric).median(axis=1) * scale
        cell = view.curves(view.in_cell(trial["cell"])["trial_id"], metric).median(axis=1) * scale
        axes.plot(cell, color=style.GRAY, lw=1, ls="--", label="median of its cell")
        axes.plot(own, color=style.BLUE, lw=1.5, label="this trial")
        axes.set(xlabel="Step", ylabel=curve_label(view, metric))
        share_scale([axes], view.declared.get(metric), [own, cell])
    bottom.axes[0].legend(loc="upper right")
    return figure


def binarized_trial(view: SweepView, trial: pd.Series) -> Figure:
    figure = style.StyledFigure(figsize=(style.WIDTH_IN / 2, _ROW_IN))
    (strip,) = figure.subfigures(1, 1, squeeze=False).flat
    _row(strip, view, trial, cell_name(trial["cell"]), style.WIDTH_IN / 2, only_binarized=True)
    return figure


def _rows(view: SweepView, trials: list[pd.Series], names: list[str]) -> Figure:
    """A trial to a row, or two if they ended binary and so take half the width."""
    columns = 2 if len(trials) > 1 and all(_ended_binary(view, t) for t in trials) else 1
    rows = -(-len(trials) // columns)
    figure = style.StyledFigure(figsize=(style.WIDTH_IN, _ROW_IN * rows))
    strips = figure.subfigures(rows, columns, squeeze=False).flat
    for strip, trial, name in zip(strips, trials, names, strict=False):
        _row(strip, view, trial, name, style.WIDTH_IN / columns)
    return figure


def _ended_binary(view: SweepView, trial: pd.Series) -> bool:
    before, after = (pictures.pixels_of(view, trial["trial_id"], each) for each in _MOMENTS)
    return np.array_equal(before, after)


def _row(
    strip: SubFigure,
    view: SweepView,
    trial: pd.Series,
    name: str,
    width_in: float,
    only_binarized: bool = False,
) -> None:
    """Placed by hand: automatic layout clips the labels of square panels, and is slow."""

    def panel(left_in: float) -> Axes:
        box_in = np.array([left_in, 0.42, _PANEL_IN, _PANEL_IN])
        return strip.add_axes(tuple(box_in / ([width_in, _ROW_IN] * 2)), anchor="NW")

    trial_id, ending = trial["trial_id"], f", seed {trial['seed']}{status_suffix(trial)}"
    name = textwrap.shorten(name, int(12 * width_in) - len(ending), placeholder=" …")
    strip.text(0.005, 0.91, name + ending, fontweight="bold", fontsize=10.5)
    if trial["status"] == "failed":
        return
    moments = {True: "Ended binary"} if _ended_binary(view, trial) else _MOMENTS
    moments = {True: moments[True]} if only_binarized else moments
    for left_in, (binarized, moment) in zip((0.55, 5.7), moments.items(), strict=False):
        axes = panel(left_in)
        pictures.draw_design(axes, view, trial_id, binarized)
        axes.set_title(f"{moment}\n{_score_text(view, trial, binarized)}")
        if _has_physics(view, trial_id):
            _draw_physics(panel(left_in + 2.25), view, trial, binarized)


def _draw_physics(axes: Axes, view: SweepView, trial: pd.Series, binarized: bool) -> None:
    problem = view.problem(trial["trial_id"])
    design = pictures.pixels_of(view, trial["trial_id"], binarized)
    if isinstance(problem, WaveguideProblem):
        wavelength_nm = problem.settings.wavelengths_nm[0]
        pictures.draw_field(axes, problem, design, wavelength_nm)
        axes.set_title(f"Field at {wavelength_nm:g} nm\non the run's own grid")
    elif isinstance(problem, GratingProblem):
        pictures.draw_far_field(
            axes, problem, pictures.orders_of(view, trial["trial_id"], binarized)
        )
        gap, solid = (problem.index_at(x) for x in (design.min(), design.max()))
        metric = Condition(rescored=bool(problem.fine)).column("efficiency")
        efficiency = _metric_text(view, trial, metric, binarized)
        axes.set_title(f"Indices {solid:.2f} / {gap:.2f}\n{efficiency}")


def _score_text(view: SweepView, trial: pd.Series, binarized: bool) -> str:
    value = trial["after" if binarized else "before"]
    # Where a trial has no re-score, its own score stands in, and must not pass for one.
    if pd.isna(value) or pd.isna(trial.get(Condition(binarized).column(view.score.metric))):
        return _metric_text(view, trial, view.score.plain, binarized)
    return _named(view.quantity, value)


def _metric_text(view: SweepView, trial: pd.Series, metric: str, binarized: bool) -> str:
    value = trial.get(Condition(binarized).column(metric))
    return "" if pd.isna(value) else _named(view.quantity_of(metric), value)


def _named(quantity: Quantity, value: float) -> str:
    """Short enough for a panel's title, which has no room for a unit in words."""
    number = quantity.text(value) if quantity.percent else quantity.number(value)
    return f"{quantity.short_name} {number}"
