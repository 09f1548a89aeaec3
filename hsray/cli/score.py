"""`hsray score`."""

from __future__ import annotations

import json
import math
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsray.cli.options import PLOT_SUFFIXES, ArrayName, Check, Force, ProblemOverrides, new_file
from hsray.cli.waiting import waiting
from hsray.errors import InputError, refuse

if TYPE_CHECKING:
    from hsray.cli.design_file import GivenDesign
    from hsray.scoring.assessment import Assessment


def score(
    problem: Annotated[
        str,
        typer.Argument(
            metavar="PROBLEM", help="A problem's name, file.py:function, a job file, or a process."
        ),
    ],
    design: Annotated[
        Path, typer.Argument(metavar="DESIGN", help="A layout, a table, an array or a PNG file.")
    ],
    overrides: ProblemOverrides = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    fabrication: Annotated[
        bool,
        typer.Option(
            help="Measure a layout's feature sizes, and score its etches, corners and yield."
        ),
    ] = True,
    etch_nm: Annotated[
        float | None,
        typer.Option(metavar="NM", help="How far an etch moves every edge: the job's, or 10."),
    ] = None,
    layer: Annotated[
        str | None,
        typer.Option(metavar="L/D", help="The layer to read from a layout with several."),
    ] = None,
    cell: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The cell to read from a layout with several."),
    ] = None,
    corner: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Score it at one corner alone, like width_nm=-20."),
    ] = None,
    array: ArrayName = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the spectrum, as PNG, SVG or PDF.")
    ] = None,
    force: Force = False,
    check: Check = False,
) -> None:
    """Score one design file.

    A kit's cell needs only its process: hsray score siepic_si y_branch.gds. Its region and its
    ports are found from its pins, or from where guides meet its bounding box.

    For a dense spectrum: --set "wavelengths_nm={from: 1500, to: 1600, count: 1000}".

    For a foundry's rule check: --set min_feature_nm=100, unless the job file has that.
    """
    from hsray.cli.design_file import from_file, warn
    from hsray.cli.scorecard import print_scorecard
    from hsray.cli.verdict_table import exit_unless_met
    from hsray.formats.layouts.drawing import LayerChoice
    from hsray.formats.layouts.layers import parse_layer

    # What a user's own code prints must not spoil the JSON.
    with redirect_stdout(sys.stderr):
        choice = LayerChoice(parse_layer(layer) if layer else None, cell=cell)
        with waiting("Reading the design"):
            drawn = from_file(design, problem, overrides or (), choice, array)
        built = drawn.problem
        if plot and (plot.suffix.lower() not in PLOT_SUFFIXES or "spectrum" not in built.views):
            raise InputError(
                f"--plot: needs a problem with a spectrum, and a {', '.join(PLOT_SUFFIXES)} file."
            )
        if etch_nm is not None:
            drawn = _with_etch(drawn, etch_nm)
        with waiting("Solving and measuring"):
            found = _assessed(drawn, corner, fabrication)
            warnings = found.warnings + built.solver_warnings()
            details = built.details(drawn.design.pixels()) if as_json else {}
    for warning in warnings:
        warn(warning)
    if as_json:
        typer.echo(json.dumps(_as_json(found, warnings, built.model) | details))
    else:
        print_scorecard(built, found)
    if plot:
        _draw(found, plot, force)
    if check:
        exit_unless_met(found.verdict.word)


def _with_etch(drawn: GivenDesign, etch_nm: float) -> GivenDesign:
    """Return the design with this etch error in place of its job's."""
    from hsray.geometry.bias import etch_errors
    from hsray.optimization.shorthands import etch_corner_set

    if drawn.problem.pixel_nm:
        refuse(etch_errors(drawn.problem.region, "--etch-nm", etch_nm, is_optimized=False))
    corner_set = etch_corner_set(etch_nm, drawn.requirements.own_corners.is_required)
    return replace(drawn, requirements=replace(drawn.requirements, own_corners=corner_set))


def _assessed(drawn: GivenDesign, corner: list[str] | None, fabrication: bool) -> Assessment:
    from hsray.process.corners import AS_DRAWN
    from hsray.process.rule_checks import smallest_polygon_features
    from hsray.scoring.final_design import assess, assess_at_corner, with_its_corner

    problem = drawn.problem
    design = drawn.design
    requirements = drawn.requirements
    if corner:
        chip = problem.corner(_changes_in(corner))
        return with_its_corner(assess_at_corner(problem, design, chip), chip)
    if not fabrication:
        return assess_at_corner(problem, design, AS_DRAWN)
    found = assess(problem, design, requirements)
    if (drawn.is_layout or requirements.rules) and not design.has_polygons:
        sizes = smallest_polygon_features(design, requirements.rules)
        return replace(found, metrics=found.metrics | sizes)
    return found


def _as_json(found: Assessment, warnings: list[str], model: str) -> dict[str, Any]:
    """Give the metrics and the verdict. `model` is that of the metrics that are not re-scored."""
    values = {name: _finite(value) for name, value in found.metrics.items()}
    record: dict[str, Any] = values | found.verdict.as_json()
    if tolerance := found.tolerance:
        record["corners"] = tolerance.corners
        for target, moves in zip(record["targets"], tolerance.targets, strict=False):
            target |= {"share_missed": moves["share_missed"], "per_nm": moves["per_nm"]}
    notes = {"model": model, "warnings": warnings}
    return record | {name: note for name, note in notes.items() if note}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _changes_in(options: list[str]) -> dict[str, object]:
    """Each is `width_nm=-20`, several of those with commas between, or a mapping in YAML."""
    from hsray.formats.document import parse

    changes: dict[str, object] = {}
    for text in options:
        pairs = parse(text if text.lstrip().startswith("{") else f"{{{text.replace('=', ': ')}}}")
        changes |= pairs
    return changes


def _draw(found: Assessment, path: Path, force: bool) -> None:
    from hsray.analysis.plots.spectra import spectra

    figure = spectra(found)
    with new_file(path, force) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
