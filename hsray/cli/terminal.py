"""What a command shows, and how it ends. Only its result goes to standard output."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from hsray.support.words import printable

FAILED_EXIT_CODE = 1
BAD_INPUT_EXIT_CODE = 2
NOT_MET_EXIT_CODE = 3


def show(text: str) -> None:
    """Print a result on standard output, with its control characters spelled out."""
    typer.echo(printable(text))


def tell(text: str) -> None:
    """Print a remark on standard error, with its control characters spelled out."""
    # `typer.echo` would write past the stream by which `waiting` keeps its own line apart.
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def waiting(task: str) -> Iterator[None]:
    """Show `task` and its time so far while the block runs, if standard error is a terminal."""
    # Here, so that `hsray --help` does not wait for rich.
    from rich.console import Console
    from rich.live import Live
    from rich.progress import Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    line = Progress(TextColumn(task, markup=False), TimeElapsedColumn(), console=console)
    line.add_task(task, total=None)
    with Live(line, console=console, transient=True, redirect_stdout=False):
        yield


def exit_unless_met(verdict_word: str | None) -> None:
    """End the command as `--check` asks."""
    from hsray.problems.columns import MET

    if verdict_word != MET:
        raise typer.Exit(NOT_MET_EXIT_CODE)
