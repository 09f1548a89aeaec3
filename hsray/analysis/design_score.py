"""`hsray.score`: solving and judging one design that the user brings."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from hsray.errors import InputError, refuse
from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.layouts.layers import parse_layer
from hsray.formats.text import user_path
from hsray.geometry.bias import bias_errors
from hsray.geometry.design import Design
from hsray.job.given_design import GivenDesign, from_file, from_pixels
from hsray.optimization.shorthands import etch_corner_set
from hsray.problems.problem import Problem
from hsray.process.corners import AS_DRAWN
from hsray.process.rule_checks import smallest_polygon_features
from hsray.scoring.assessment import Assessment
from hsray.scoring.final_design import assess, assess_at_corner, with_corner_columns
from hsray.support.new_files import PLOT_SUFFIXES, check_new_file, new_file
from hsray.support.notices import Notices, Notify


@dataclass(frozen=True, kw_only=True)
class ScoredDesign(Assessment):
    """An assessment, together with what was assessed."""

    #: The problem as it was solved, with whatever the design file added to it.
    problem: Problem
    #: The design as it was read, before binarization.
    design: Design


def score(
    problem: Problem | str | os.PathLike[str],
    design: str | os.PathLike[str] | np.ndarray,
    *,
    overrides: Sequence[str] = (),
    fabrication: bool = True,
    etch_nm: float | None = None,
    corner: Mapping[str, object] | None = None,
    layer: str | int | None = None,
    cell: str | None = None,
    array: str | None = None,
    plot: str | os.PathLike[str] | None = None,
    force: bool = False,
    notify: Notify | None = None,
) -> ScoredDesign:
    """Solve and judge one design, as `hsray score` does.

    Args:
        problem: A problem, its name, `file.py:function`, a job file, or a process.
        design: A design file, or an array of the problem's shape with values from 0 to 1.
        overrides: Changes to the problem, each as `KEY=VALUE`, as for `--set`.
        fabrication: Whether to measure its feature sizes, and score its etches, corners and yield.
        etch_nm: How far an etch moves every edge. By default the job's, or 10.
        corner: One corner to score it at alone, like `{"width_nm": -20}`.
        layer: The layer to read from a layout with several, like `"1/0"`.
        cell: The cell to read from a layout with several.
        array: The array or sheet to read from a file with several.
        plot: A PNG, SVG or PDF file to draw the spectrum in.
        force: Whether `plot` may replace a file.
        notify: A function, such as `print`, that is told how the job and the file were understood.

    Returns:
        An `Assessment`, with the `verdict`, the `metrics` by name, and `warnings` about them.
    """
    notices = Notices(notify)
    if isinstance(problem, os.PathLike):
        problem = os.fspath(problem)
    if isinstance(design, str | os.PathLike):
        choice = LayerChoice(cell=cell)
        if layer is not None:
            choice = LayerChoice(parse_layer(layer), cell=cell)
        given = from_file(user_path(design), problem, overrides, choice, array, notices)
    else:
        given = from_pixels(design, problem, overrides, notices)
    if plot:
        _check_plot(given.problem, user_path(plot), force)
    if etch_nm is not None:
        given = _with_etch(given, etch_nm)

    assessment = _assessed(given, corner, fabrication)
    assessment = replace(assessment, warnings=assessment.warnings + given.problem.solver_warnings())
    if plot:
        _draw_spectrum(assessment, user_path(plot), force)
    values = {field.name: getattr(assessment, field.name) for field in fields(assessment)}
    return ScoredDesign(**values, problem=given.problem, design=given.design)


def _check_plot(problem: Problem, path: Path, force: bool) -> None:
    """Refuse a plot that cannot be drawn, before the solve is paid for."""
    if path.suffix.lower() not in PLOT_SUFFIXES or "spectrum" not in problem.views:
        raise InputError(
            f"--plot: needs a problem with a spectrum, and a {', '.join(PLOT_SUFFIXES)} file."
        )
    check_new_file(path, force)


def _with_etch(given: GivenDesign, etch_nm: float) -> GivenDesign:
    """Return the design with this etch error in place of its job's."""
    if given.problem.pixel_nm:
        refuse(bias_errors(given.problem.region, "--etch-nm", etch_nm, is_optimized=False))
    corner_set = etch_corner_set(etch_nm, given.requirements.own_corners.is_required)
    return replace(given, requirements=replace(given.requirements, own_corners=corner_set))


def _assessed(
    given: GivenDesign, corner_changes: Mapping[str, object] | None, fabrication: bool
) -> Assessment:
    """Assess the design at one corner, only as drawn, or under all of its requirements."""
    problem = given.problem
    design = given.design
    if corner_changes is not None:
        corner = problem.corner(corner_changes)
        return with_corner_columns(assess_at_corner(problem, design, corner), corner)
    if not fabrication:
        return assess_at_corner(problem, design, AS_DRAWN)

    assessment = assess(problem, design, given.requirements)
    rules = given.requirements.rules
    is_meant_as_a_layout = given.is_layout or bool(rules)
    if is_meant_as_a_layout and not design.has_polygons:
        sizes_nm = smallest_polygon_features(design, rules)
        return replace(assessment, metrics=assessment.metrics | sizes_nm)
    return assessment


def _draw_spectrum(assessment: Assessment, path: Path, force: bool) -> None:
    from hsray.analysis.plots.spectra import spectra  # Here, as matplotlib is slow to import.

    figure = spectra(assessment)
    with new_file(path, force) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
