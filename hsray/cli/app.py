"""The `hsray` command and the list of its subcommands."""

from typing import Annotated

import typer

from hsray.cli import cluster, export, handover, init, processes, report, score, sweeps

# Plain help, as drawing it with rich would double the time that it takes.
app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from hsray.support.revision import package_version

        typer.echo(f"hsray {package_version()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Hypersphere optimization sweeps for photonic inverse design."""


# The help lists the commands in this order.
for _command in (
    init.init,
    sweeps.plan,
    sweeps.run,
    report.report,
    report.dashboard,
    sweeps.ui,
    sweeps.sync,
    processes.process,
    processes.modes,
    score.score,
    export.export,
    handover.handover,
    cluster.submit,
    cluster.status,
    cluster.logs,
    cluster.stop,
    init.schema,
):
    app.command()(_command)
