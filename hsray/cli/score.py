"""`hsray score`."""

from __future__ import annotations

import json
import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsray.cli.options import ArrayName, Force, ProblemOverrides, new_file
from hsray.cli.waiting import waiting
from hsray.errors import InputError, refuse

if TYPE_CHECKING:
    from hsray.problems.base import Problem

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def score(
    problem: Annotated[
        str,
        typer.Argument(
            metavar="PROBLEM", help="A problem's name, file.py:function, or a job file."
        ),
    ],
    design: Annotated[
        Path, typer.Argument(metavar="DESIGN", help="A layout, a table, an array or a PNG file.")
    ],
    overrides: ProblemOverrides = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    fabrication: Annotated[
        bool, typer.Option(help="Measure a layout's feature sizes, and score it etched.")
    ] = True,
    etch_nm: Annotated[
        float, typer.Option(metavar="NM", help="How far an etch moves every edge.")
    ] = 10,
    layer: Annotated[
        str | None,
        typer.Option(metavar="L/D", help="The layer to read from a layout with several."),
    ] = None,
    array: ArrayName = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the spectrum, as PNG, SVG or PDF.")
    ] = None,
    force: Force = False,
) -> None:
    """Score one design file.

    For a dense spectrum: --set "wavelengths_nm={from: 1500, to: 1600, count: 1000}".

    For a foundry's rule check: --set min_feature_nm=100, unless the job file has that.
    """
    from hsray.cli.design_file import from_file, warn
    from hsray.cli.scorecard import print_scorecard
    from hsray.fabrication.drc import RuleCheck
    from hsray.fabrication.etch import etch_faults
    from hsray.fabrication.gds import parse_layer
    from hsray.fabrication.gds_reader import LayerChoice
    from hsray.fabrication.measure import assess, rule_verdict
    from hsray.fabrication.outline import as_outline

    # What a user's own code prints must not spoil the JSON.
    with redirect_stdout(sys.stderr):
        choice = LayerChoice(parse_layer(layer) if layer else None)
        with waiting("Reading the design"):
            drawn = from_file(design, problem, overrides or (), choice, array)
        built, made = drawn.problem, drawn.outline or drawn.design
        if plot and (plot.suffix.lower() not in _PLOT_SUFFIXES or "spectrum" not in built.views):
            raise InputError(
                f"--plot: needs a problem with a spectrum, and a {', '.join(_PLOT_SUFFIXES)} file."
            )
        if fabrication and built.pixel_nm:
            refuse(etch_faults(built, "--etch-nm", etch_nm, is_optimized=False))
        with waiting("Solving and measuring"):
            metrics, doubts = assess(built, made, etch_nm if fabrication else None)
            if fabrication and (drawn.is_layout or drawn.rule) and not drawn.outline:
                metrics |= RuleCheck(built, as_outline(built, made)).smallest()
            if fabrication and drawn.rule:
                verdict, breaches = rule_verdict(built, as_outline(built, made), drawn.rule)
                metrics, doubts = metrics | verdict, breaches + doubts
            doubts += built.solver_notes()
            details = built.details(drawn.design) if as_json else {}
    for doubt in doubts:
        warn(doubt)
    if as_json:
        finite = {name: v if math.isfinite(v) else None for name, v in metrics.items()}
        notes = {"model": built.model, "warnings": doubts}
        typer.echo(json.dumps(finite | details | {k: v for k, v in notes.items() if v}))
    else:
        print_scorecard(built, metrics)
    if plot:
        _draw(built, metrics, plot, force)


def _draw(problem: Problem, metrics: dict[str, float], path: Path, force: bool) -> None:
    from hsray.analysis.plots.spectra import spectra
    from hsray.problems.base import finest

    figure = spectra(problem.traces(finest(metrics)), (problem.twin or problem).model)
    with new_file(path, force) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
