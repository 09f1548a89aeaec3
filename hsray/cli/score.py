"""`hsray score`."""

from __future__ import annotations

import json
import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsray.cli.options import PLOT_SUFFIXES, ArrayName, Force, ProblemOverrides, new_file
from hsray.cli.waiting import waiting
from hsray.errors import InputError, refuse

if TYPE_CHECKING:
    from hsray.problems.base import Problem
    from hsray.problems.scores import FinalScores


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
) -> None:
    """Score one design file.

    A kit's cell needs only its process: hsray score siepic_si y_branch.gds. Its region and its
    ports are found from its pins, or from where guides meet its bounding box.

    For a dense spectrum: --set "wavelengths_nm={from: 1500, to: 1600, count: 1000}".

    For a foundry's rule check: --set min_feature_nm=100, unless the job file has that.
    """
    from hsray.cli.design_file import from_file, warn
    from hsray.cli.scorecard import print_scorecard
    from hsray.fabrication.checks import check_polygons, check_rules, smallest_polygon_features
    from hsray.geometry.bias import etch_errors
    from hsray.layouts.drawing import LayerChoice
    from hsray.layouts.layers import parse_layer
    from hsray.scoring import score_at_corner, score_design
    from hsray.spec.problem import final_run_settings

    # What a user's own code prints must not spoil the JSON.
    with redirect_stdout(sys.stderr):
        choice = LayerChoice(parse_layer(layer) if layer else None, cell=cell)
        with waiting("Reading the design"):
            drawn = from_file(design, problem, overrides or (), choice, array)
        built, made = drawn.problem, drawn.design
        if plot and (plot.suffix.lower() not in PLOT_SUFFIXES or "spectrum" not in built.views):
            raise InputError(
                f"--plot: needs a problem with a spectrum, and a {', '.join(PLOT_SUFFIXES)} file."
            )
        run = final_run_settings(problem)
        etch_nm, rules = run.etch_nm if etch_nm is None else etch_nm, drawn.rules
        fabrication = fabrication and not corner
        if fabrication and built.pixel_nm:
            refuse(etch_errors(built.region, "--etch-nm", etch_nm, is_optimized=False))
        with waiting("Solving and measuring"):
            if corner:
                found = score_at_corner(built, made, built.corner(_changes_in(corner)))
            else:
                etch_nm = etch_nm if fabrication else None
                found = score_design(built, made, etch_nm, run.covers_etches, rules)
            metrics, warnings = found.metrics, found.warnings
            if fabrication and (drawn.is_layout or rules) and not made.has_polygons:
                metrics |= smallest_polygon_features(made, rules)
            if fabrication and (rules or built.region.relations):
                counts, of_polygons = check_polygons(made, rules)
                checked, violations = check_rules(made, rules, metrics)
                metrics |= counts | checked
                warnings = [*dict.fromkeys(violations + of_polygons), *warnings]
            warnings += built.solver_warnings()
            details = built.details(made.pixels()) if as_json else {}
    for warning in warnings:
        warn(warning)
    if as_json:
        finite = {name: _finite(value) for name, value in metrics.items()}
        notes = {"model": built.model, "warnings": warnings}
        if tolerance := found.final.tolerance:
            corners = [c | {"margin": _finite(c["margin"])} for c in tolerance.corners]
            details |= {"corners": corners, "targets": tolerance.targets}
        typer.echo(json.dumps(finite | details | {k: v for k, v in notes.items() if v}))
    else:
        print_scorecard(built, metrics, found.final, is_one_corner=bool(corner))
    if plot:
        _draw(built, found.final, plot, force)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _changes_in(options: list[str]) -> dict[str, object]:
    """Each is `width_nm=-20`, several of those with commas between, or a mapping in YAML."""
    from hsray.files.document import parse

    changes: dict[str, object] = {}
    for text in options:
        pairs = parse(text if text.lstrip().startswith("{") else f"{{{text.replace('=', ': ')}}}")
        changes |= pairs
    return changes


def _draw(problem: Problem, final: FinalScores, path: Path, force: bool) -> None:
    from hsray.analysis.plots.spectra import spectra

    figure = spectra(final, (problem.fine or problem).model)
    with new_file(path, force) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
