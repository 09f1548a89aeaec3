"""`hsray score`."""

from __future__ import annotations

import json
import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsray.cli.options import Force, ProblemOverrides, new_file
from hsray.errors import InputError, refuse
from hsray.words import printable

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
        Path, typer.Argument(metavar="DESIGN", help="A CSV, TSV, text, NPY, PNG or GDS file.")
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
        str | None, typer.Option(metavar="L/D", help="The layer to read from a GDS with several.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the spectrum, as PNG, SVG or PDF.")
    ] = None,
    force: Force = False,
) -> None:
    """Score one design file.

    For a dense spectrum: --set "wavelengths_nm={from: 1500, to: 1600, count: 1000}".

    For a foundry's rule check: --set min_feature_nm=100, unless the job file has that.
    """
    from hsray.cli.scorecard import print_scorecard
    from hsray.fabrication.drc import RuleCheck
    from hsray.fabrication.etch import etch_faults
    from hsray.fabrication.gds import parse_layer
    from hsray.fabrication.gds_reader import LayerChoice, read_drawing
    from hsray.fabrication.measure import assess, rule_verdict
    from hsray.fabrication.outline import Outline, as_outline
    from hsray.spec.problem import load_problem

    # What a user's own code prints must not spoil the JSON.
    with redirect_stdout(sys.stderr):
        built, rule = load_problem(problem, overrides or ())
        if plot and (plot.suffix.lower() not in _PLOT_SUFFIXES or "spectrum" not in built.views):
            raise InputError(
                f"--plot: needs a problem with a spectrum, and a {', '.join(_PLOT_SUFFIXES)} file."
            )
        if fabrication and built.pixel_nm:
            refuse(etch_faults(built, "--etch-nm", etch_nm, is_optimized=False))
        drawing = read_drawing(built, design, LayerChoice(parse_layer(layer) if layer else None))
        outline = drawing if isinstance(drawing, Outline) else None
        x = drawing.covered(built) if isinstance(drawing, Outline) else drawing
        is_smooth = outline and not outline.is_on_the_grid(built)
        metrics, doubts = assess(
            built, drawing if is_smooth else x, etch_nm if fabrication else None
        )
        if fabrication and (outline or rule):
            if not is_smooth:
                metrics |= RuleCheck(built, as_outline(built, drawing)).smallest()
            if rule:
                verdict, breaches = rule_verdict(built, as_outline(built, drawing), rule)
                metrics, doubts = metrics | verdict, breaches + doubts
        doubts += built.solver_notes()
        details = built.details(x) if as_json else {}
    for doubt in doubts:
        typer.echo(f"warning: {printable(doubt)}", err=True)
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
