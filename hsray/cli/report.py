"""`hsray report` and `hsray dashboard`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.options import Browser, Folder
from hsray.cli.terminal import show, waiting


def report(
    folder: Folder,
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
    from hsray.analysis.report import write_report

    with waiting("Drawing the report"):
        written = write_report(folder, out, threshold=threshold)
    typer.echo(written)


def dashboard(
    runs: Annotated[
        str, typer.Argument(metavar="DIR", help="A sweep, or a folder with sweeps below it.")
    ] = "runs",
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="By default 2718, or a free one.")
    ] = None,
    browser: Browser = True,
) -> None:
    """Serve the dashboard, to you alone, until Ctrl-C."""
    from hsray.analysis.dashboard import serve

    serve(runs, port, browser, show)
    # marimo keeps a thread for each page that was open, for which Python would wait for ever.
    os._exit(0)
