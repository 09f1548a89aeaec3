"""`hsray export`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.options import (
    AllowViolations,
    ArrayName,
    Force,
    ProblemOfAFile,
    ProblemOverrides,
    Source,
    Trial,
)
from hsray.cli.terminal import tell, waiting
from hsray.errors import InputError


def export(
    source: Source,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Its suffix gives the format. By default TRIAL.gds."),
    ] = None,
    trial: Trial = "best",
    layer: Annotated[
        str | None,
        typer.Option(
            metavar="L/D",
            help="The layer to write, by default the process's or 1/0; and to read, of several.",
        ),
    ] = None,
    stub_nm: Annotated[
        float, typer.Option(metavar="NM", help="Length of the guide at each GDS port.")
    ] = 1000,
    tiles: Annotated[
        str, typer.Option(metavar="NXxNY", help="Periods of a grating in the GDS.")
    ] = "1x1",
    cell: Annotated[
        str | None, typer.Option(metavar="NAME", help="The name of the layout's top cell.")
    ] = None,
    invert: Annotated[
        bool, typer.Option("--invert", help="Draw what is etched, in place of what stays.")
    ] = False,
    gray: Annotated[
        bool, typer.Option("--gray", help="Do not binarize. Not for a layout.")
    ] = False,
    problem: ProblemOfAFile = None,
    from_cell: Annotated[
        str | None, typer.Option(metavar="NAME", help="The cell to read from a design file.")
    ] = None,
    array: ArrayName = None,
    overrides: ProblemOverrides = None,
    force: Force = False,
    allow_violations: AllowViolations = False,
) -> None:
    """Write a design as GDS, OASIS, CSV, NPY, PNG or the leaderboard's JSON.

    A name that ends in .s2p, .s3p, ... gets its S-parameters as Touchstone, with time as
    exp(+i w t). SAX and Lumerical need their complex conjugate.
    """
    from hsray.export.single_file import default_file, export_design
    from hsray.formats.layouts.drawing import LayerChoice
    from hsray.formats.layouts.layers import parse_layer
    from hsray.formats.layouts.writer import LayoutOptions
    from hsray.job.given_design import from_source
    from hsray.support.notices import Notices

    gds_layer = None
    if layer:
        gds_layer = parse_layer(layer)
    notices = Notices(tell)
    name, given = from_source(
        source,
        trial=trial,
        problem=problem,
        overrides=overrides or (),
        choice=LayerChoice(
            gds_layer, is_layer_optional=True, cell=from_cell, cell_option="--from-cell"
        ),
        array=array,
        notices=notices,
    )
    if out is None:
        out = default_file(name, given.problem, gray)
    options = LayoutOptions(
        layer=gds_layer,
        stub_nm=stub_nm,
        tiles=_parse_tiles(tiles),
        cell_name=cell,
        is_inverted=invert,
    )
    with waiting("Exporting"):
        export_design(
            given,
            out,
            options,
            gray=gray,
            force=force,
            allow_violations=allow_violations,
            notices=notices,
        )
    typer.echo(out)


def _parse_tiles(text: str) -> tuple[int, int]:
    """Return the periods along x and y, from "20x10", or from "20" for both."""
    match = re.fullmatch(r"\s*(\d{1,9})(?:\s*[xX×,]\s*(\d{1,9}))?\s*", text)
    if not match:
        raise InputError(f"--tiles: should be like 20x10, or 20 for both axes; got {text!r}.")
    return int(match[1]), int(match[2] or match[1])
