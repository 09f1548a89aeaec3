"""`hsray plan`, `run`, `ui` and `sync`."""

from pathlib import Path
from typing import Annotated

import typer

from hsray.words import printable

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, like seeds=4."),
]
Mirrored = Annotated[
    bool, typer.Option("--mlflow/--no-mlflow", help="Mirror to MLflow during the sweep.")
]
Folder = Annotated[str, typer.Argument(metavar="DIR", help="A sweep's results folder.")]


def plan(job: JobFile, overrides: Overrides = None) -> None:
    """Check a job, and show its trials and what they need."""
    from hsray.spec import load_job
    from hsray.sweep.summary import describe_plan

    typer.echo(printable(describe_plan(load_job(job, overrides or []))))


def run(
    job: JobFile,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="A folder or a URI. By default runs/NAME."),
    ] = None,
    overrides: Overrides = None,
    address: Annotated[
        str | None, typer.Option(help="A Ray cluster: auto, or its head's HOST:PORT.")
    ] = None,
    mlflow: Mirrored = True,
) -> None:
    """Run or continue a sweep. Exits with 0 only if no trial failed."""
    from hsray.sweep import driver
    from hsray.sweep.summary import describe_results

    try:
        results = driver.run(job, out, overrides=overrides or [], address=address, mlflow=mlflow)
    except driver.Stopped as stop:
        typer.echo(printable(str(stop)), err=True)
        raise typer.Exit(128 + stop.signal_number) from None
    except OSError as error:
        advice = "What was saved is intact. Once that is mended, run the same command to continue."
        typer.echo(printable(f"error: {error}\n{advice}"), err=True)
        raise typer.Exit(1) from None
    typer.echo(printable(describe_results(results)))
    if (results.trials["status"] == "failed").any():
        raise typer.Exit(1)


def ui(
    folder: Folder,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="By default 5000, or a free one.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Serve the MLflow UI on a sweep, to this machine alone, until Ctrl-C."""
    from hsray.store.viewer import serve

    serve(folder, port, browser, lambda line: typer.echo(printable(line)))


def sync(folder: Folder) -> None:
    """Bring a sweep's MLflow mirror up to date. MLFLOW_TRACKING_URI names a server."""
    from hsray.store.mirror import MirrorError, sync

    try:
        typer.echo(printable(sync(folder)))
    except MirrorError as error:
        typer.echo(printable(f"error: {error}"), err=True)
        raise typer.Exit(1) from None
