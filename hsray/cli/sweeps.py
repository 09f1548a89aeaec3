"""`hsray plan`, `run`, `ui` and `sync`."""

from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.options import Browser, Check, Folder, Force, JobFile, JobOverrides, Mirrored, Reused
from hsray.cli.terminal import FAILED_EXIT_CODE, exit_unless_met, show, tell

# A shell reports a program that a signal ended by this plus the signal's number.
_SIGNAL_EXIT_CODE = 128

Out = Annotated[
    str | None, typer.Option(metavar="DIR", help="A folder or a URI. By default runs/NAME.")
]


def plan(
    job: JobFile,
    overrides: JobOverrides = None,
    out: Out = None,
    reuse: Reused = None,
    write: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the job out, with its budget as stages."),
    ] = None,
    force: Force = False,
) -> None:
    """Check a job, and show its trials and what they need."""
    from hsray.cli.plan_text import plan_text
    from hsray.sweep.planning import preview

    planned = preview.plan(
        job, out, overrides=overrides or (), reuse=reuse or (), write=write, force=force
    )
    show(plan_text(planned))
    if write:
        show(f"Wrote {write}.")


def run(
    job: JobFile,
    out: Out = None,
    overrides: JobOverrides = None,
    address: Annotated[
        str | None, typer.Option(help="A Ray cluster: auto, or its head's HOST:PORT.")
    ] = None,
    mlflow: Mirrored = True,
    reuse: Reused = None,
    check: Check = False,
) -> None:
    """Run or continue a sweep. Exits with 0 only if no trial failed."""
    from hsray.cli.summary import best_verdict_word, describe_results
    from hsray.results.reading_results import without_set_aside
    from hsray.sweep import driver

    try:
        results = driver.run(
            job, out, overrides=overrides or [], address=address, mlflow=mlflow, reuse=reuse or ()
        )
    except driver.Stopped as stop:
        tell(str(stop))
        raise typer.Exit(_SIGNAL_EXIT_CODE + stop.signal_number) from None
    except OSError as error:
        advice = "What was saved is intact. Once that is mended, run the same command to continue."
        tell(f"error: {error}\n{advice}")
        raise typer.Exit(FAILED_EXIT_CODE) from None
    show(describe_results(results))
    if check:
        exit_unless_met(best_verdict_word(results))
    statuses = without_set_aside(results).trials["status"]
    if (statuses == "failed").any():
        raise typer.Exit(FAILED_EXIT_CODE)


def ui(
    folder: Folder,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="By default 5000, or a free one.")
    ] = None,
    browser: Browser = True,
) -> None:
    """Serve the MLflow UI on a sweep, to you alone, until Ctrl-C."""
    from hsray.results.mirror.viewer import serve

    serve(folder, port, browser, show)


def sync(folder: Folder) -> None:
    """Bring a sweep's MLflow mirror up to date. MLFLOW_TRACKING_URI names a server."""
    from hsray.results.mirror.syncing import MirrorError, sync

    try:
        show(sync(folder))
    except MirrorError as error:
        tell(f"error: {error}")
        raise typer.Exit(FAILED_EXIT_CODE) from None
