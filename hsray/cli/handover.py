"""`hsray handover`."""

from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.options import AllowViolations, ProblemOfAFile, ProblemOverrides, Source, Trial
from hsray.cli.terminal import tell, waiting


def handover(
    source: Source,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write. By default NAME.")
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(help="Of the cell and the files. By default the sweep's, or the file's."),
    ] = None,
    trial: Trial = "best",
    problem: ProblemOfAFile = None,
    overrides: ProblemOverrides = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the device's files if they exist.")
    ] = False,
    allow_violations: AllowViolations = False,
) -> None:
    """Write a device's layout, models, datasheet and job into a folder.

    The layout has a kit's pins. S is given as drawn and at each corner of the process: as
    Touchstone, for Lumerical INTERCONNECT and for SAX. Several devices can share a folder.
    """
    from hsray.export import handing_over

    with waiting("Solving its S-parameters"):
        folder = handing_over.handover(
            source,
            out,
            name=name,
            trial=trial,
            problem=problem,
            overrides=overrides or (),
            force=force,
            allow_violations=allow_violations,
            notify=tell,
        )
    typer.echo(folder)
