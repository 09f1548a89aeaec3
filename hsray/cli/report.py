"""`hsray report`."""

from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.waiting import waiting


def report(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A sweep's results folder.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The file to write. By default DIR/report.html."),
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="SCORE",
            help="Count the share of seeds that reach this score, like 0.95. "
            "By default what the best quarter reaches.",
        ),
    ] = None,
) -> None:
    """Write one self-contained HTML report of a finished or a running sweep."""
    from hsray import analysis

    with waiting("Drawing the report"):
        written = analysis.write_report(folder, out, threshold=threshold)
    typer.echo(written)
