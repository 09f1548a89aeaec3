"""`hsray report`."""

from pathlib import Path
from typing import Annotated

import typer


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

    typer.echo(analysis.write_report(folder, out, threshold=threshold))
