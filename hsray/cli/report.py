"""`hsray report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A sweep's results folder.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The file to write.")] = None,
) -> None:
    """Write one self-contained HTML report of a finished or a running sweep."""
    from hsray import analysis

    typer.echo(analysis.write_report(folder, out))
