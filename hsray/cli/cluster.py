"""`hsray submit`, `status`, `logs` and `stop`: a sweep as a Ray job on a cluster."""

from typing import Annotated

import typer

from hsray.cli.options import JobFile, JobOverrides, Mirrored, Reused
from hsray.cli.terminal import BAD_INPUT_EXIT_CODE, FAILED_EXIT_CODE, show, tell

Address = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="The cluster's Jobs API. By default RAY_API_SERVER_ADDRESS, else RAY_ADDRESS, "
        "else http://127.0.0.1:8265.",
    ),
]
JobId = Annotated[str, typer.Argument(metavar="ID", help="What `hsray submit` printed.")]


def submit(
    job: JobFile,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="DIR", help="A path or a URI that all nodes share. By default runs/NAME."
        ),
    ] = None,
    overrides: JobOverrides = None,
    address: Address = None,
    mlflow: Mirrored = True,
    reuse: Reused = None,
    wait: Annotated[bool, typer.Option("--wait", help="Follow the log until the end.")] = False,
) -> None:
    """Start or continue a sweep on a cluster, and print its id. It goes on without you."""
    from hsray.job import load_job
    from hsray.sweep.submission import Cluster

    loaded = load_job(job, overrides or [])
    cluster = Cluster(address)
    sweep = cluster.submit(loaded, out, mlflow, reuse or ())
    typer.echo(sweep.job_id)
    if wait:
        logs(sweep.job_id, address, follow=True)
    else:
        command = f"hsray logs {sweep.job_id} --follow --address {cluster}"
        tell(f"Results go to {sweep.out}\nFollow it with: {command}")


def status(
    job_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="By default, list all sweeps.")
    ] = None,
    address: Address = None,
) -> None:
    """Show how far a submitted sweep is. Exits with 1 if it failed."""
    from hsray.sweep.submission import Cluster

    cluster = Cluster(address)
    if job_id is None:
        headlines = [sweep.headline() for sweep in cluster.sweeps()]
        if headlines:
            show("\n".join(headlines))
        else:
            show(f"No sweep was submitted to {cluster}.")
        return
    sweep = cluster.sweep(job_id)
    show(cluster.describe(sweep))
    if sweep.state == "FAILED":
        raise typer.Exit(FAILED_EXIT_CODE)


def logs(
    job_id: JobId,
    address: Address = None,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Go on to the end; exit with 0 on success.")
    ] = False,
) -> None:
    """Print a submitted sweep's output."""
    from hsray.sweep.submission import Cluster

    cluster = Cluster(address)
    for text in cluster.output(job_id, follow):
        typer.echo(text, nl=False)
    if not follow:
        return
    sweep = cluster.sweep(job_id)
    if sweep.state == "SUCCEEDED":
        return
    tell(sweep.headline())
    if sweep.exit_code == BAD_INPUT_EXIT_CODE:
        raise typer.Exit(BAD_INPUT_EXIT_CODE)
    raise typer.Exit(FAILED_EXIT_CODE)


def stop(job_id: JobId, address: Address = None) -> None:
    """Stop a submitted sweep. What is done is saved."""
    from hsray.sweep.submission import Cluster

    cluster = Cluster(address)
    sweep = cluster.stop(job_id)
    show(cluster.describe(sweep))
