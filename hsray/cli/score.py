"""`hsray score`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.options import ArrayName, Check, Force, ProblemOverrides
from hsray.cli.terminal import exit_unless_met, tell, waiting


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
    from hsray.analysis import design_score
    from hsray.cli.scorecard import print_scorecard, scorecard_json

    # What a user's own code prints must not spoil the JSON.
    with waiting("Solving and measuring"), redirect_stdout(sys.stderr):
        scored = design_score.score(
            problem,
            design,
            overrides=overrides or (),
            fabrication=fabrication,
            etch_nm=etch_nm,
            corner=_parse_corner(corner),
            layer=layer or None,
            cell=cell,
            array=array,
            plot=plot,
            force=force,
            notify=tell,
        )
        if as_json:
            json_text = json.dumps(scorecard_json(scored))
    for warning in scored.warnings:
        tell(f"warning: {warning}")
    if as_json:
        typer.echo(json_text)
    else:
        print_scorecard(scored)
    if check:
        exit_unless_met(scored.verdict.word)


def _parse_corner(options: list[str] | None) -> dict[str, object] | None:
    """Return the changes that the `--corner` options name, or None if there is no such option.

    Each is `width_nm=-20`, several of those with commas between, or a mapping in YAML.
    """
    from hsray.formats.document import parse

    if not options:
        return None
    changes: dict[str, object] = {}
    for text in options:
        if not text.lstrip().startswith("{"):
            text = "{" + text.replace("=", ": ") + "}"
        changes |= parse(text)
    return changes
