"""`hsray score`."""

from __future__ import annotations

import json
import math
import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.options import ProblemOverrides
from hsray.errors import refuse
from hsray.words import printable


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
) -> None:
    """Score one design file."""
    from hsray.fabrication.etch import etch_faults
    from hsray.fabrication.gds import parse_layer
    from hsray.fabrication.gds_reader import LayerChoice, read_design_for
    from hsray.fabrication.measure import assess
    from hsray.spec.problem import load_problem

    # What a user's own code prints must not spoil the JSON.
    with redirect_stdout(sys.stderr):
        built = load_problem(problem, overrides or ())
        if fabrication and built.pixel_nm:
            refuse(etch_faults(built, "--etch-nm", etch_nm, is_optimized=False))
        with warnings.catch_warnings(record=True) as notices:
            x = read_design_for(built, design, LayerChoice(parse_layer(layer) if layer else None))
        metrics, doubts = assess(built, x, etch_nm if fabrication else None)
        doubts = [str(notice.message) for notice in notices] + doubts + built.solver_notes()
        details = built.details(x) if as_json else {}
    for doubt in doubts:
        typer.echo(f"warning: {printable(doubt)}", err=True)
    if as_json:
        finite = {name: v if math.isfinite(v) else None for name, v in metrics.items()}
        typer.echo(json.dumps(finite | details | ({"warnings": doubts} if doubts else {})))
    else:
        typer.echo(_table(metrics))


def _table(metrics: dict[str, float]) -> str:
    def text(name: str) -> str:
        return f"{metrics[name]:.6g}" if name in metrics else ""

    rows: list[tuple[str, ...]] = [("metric", "as given", "binarized")]
    for name in dict.fromkeys(name.removeprefix("binary_") for name in metrics):
        # Fabrication metrics exist only for the binarized design.
        pair = (text(name), text(f"binary_{name}"))
        rows.append((name, *(pair if pair[1] else pair[::-1])))
    width = max(len(row[0]) for row in rows)
    return "\n".join(f"{name:<{width}}  {given:>12}  {after:>12}" for name, given, after in rows)
