"""`hsray plan`, `run`, `ui` and `sync`."""

from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.options import Browser, Check, Force, new_file
from hsray.errors import InputError
from hsray.support.words import printable

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, like seeds=4."),
]
Mirrored = Annotated[
    bool, typer.Option("--mlflow/--no-mlflow", help="Mirror to MLflow during the sweep.")
]
Reused = Annotated[
    list[str] | None,
    typer.Option(
        metavar="DIR", help="Another sweep's folder or URI, to take finished trials from."
    ),
]
Out = Annotated[
    str | None, typer.Option(metavar="DIR", help="A folder or a URI. By default runs/NAME.")
]
Folder = Annotated[str, typer.Argument(metavar="DIR", help="A sweep's results folder.")]


def plan(
    job: JobFile,
    overrides: Overrides = None,
    out: Out = None,
    reuse: Reused = None,
    write: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the job out, with its budget as stages."),
    ] = None,
    force: Force = False,
) -> None:
    """Check a job, and show its trials and what they need."""
    from hsray.cli.summary import describe_plan
    from hsray.job import load_job

    loaded = load_job(job, overrides or [])
    if write and loaded.files and write.absolute().parent != job.absolute().parent:
        raise InputError("--write: the job names other files, so write it beside the job.")
    typer.echo(printable(describe_plan(loaded, out, reuse or ())))
    if write:
        with new_file(write, force) as draft:
            draft.write_text(loaded.as_yaml(), encoding="utf-8")
        typer.echo(printable(f"Wrote {write}."))


def run(
    job: JobFile,
    out: Out = None,
    overrides: Overrides = None,
    address: Annotated[
        str | None, typer.Option(help="A Ray cluster: auto, or its head's HOST:PORT.")
    ] = None,
    mlflow: Mirrored = True,
    reuse: Reused = None,
    check: Check = False,
) -> None:
    """Run or continue a sweep. Exits with 0 only if no trial failed."""
    from hsray.cli.summary import best_verdict_word, describe_results
    from hsray.cli.verdict_table import exit_unless_met
    from hsray.results.reading_results import of_the_job
    from hsray.sweep import driver

    try:
        results = driver.run(
            job, out, overrides=overrides or [], address=address, mlflow=mlflow, reuse=reuse or ()
        )
    except driver.Stopped as stop:
        typer.echo(printable(str(stop)), err=True)
        raise typer.Exit(128 + stop.signal_number) from None
    except OSError as error:
        advice = "What was saved is intact. Once that is mended, run the same command to continue."
        typer.echo(printable(f"error: {error}\n{advice}"), err=True)
        raise typer.Exit(1) from None
    typer.echo(printable(describe_results(results)))
    if check:
        exit_unless_met(best_verdict_word(results))
    if (of_the_job(results).trials["status"] == "failed").any():
        raise typer.Exit(1)


def ui(
    folder: Folder,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="By default 5000, or a free one.")
    ] = None,
    browser: Browser = True,
) -> None:
    """Serve the MLflow UI on a sweep, to you alone, until Ctrl-C."""
    from hsray.results.mirror.viewer import serve

    serve(folder, port, browser, lambda line: typer.echo(printable(line)))


def sync(folder: Folder) -> None:
    """Bring a sweep's MLflow mirror up to date. MLFLOW_TRACKING_URI names a server."""
    from hsray.results.mirror.syncing import MirrorError, sync

    try:
        typer.echo(printable(sync(folder)))
    except MirrorError as error:
        typer.echo(printable(f"error: {error}"), err=True)
        raise typer.Exit(1) from None
