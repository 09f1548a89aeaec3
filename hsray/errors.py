"""The two errors that hsray raises on purpose, and a way to raise many faults as one."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_LINES = 20


class InputError(ValueError):
    """A job, setting or file cannot be used. Commands print the message and exit with 2."""


class SolverError(RuntimeError):
    """A solve or a run gave an answer that cannot be trusted."""


def refuse(faults: Iterable[str]) -> None:
    """Raise an InputError with a line for each fault, if there is any."""
    lines = list(dict.fromkeys(faults))
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"... and {len(lines) - _MOST_LINES:,} more."]
    if lines:
        raise InputError("\n".join(lines))


@contextmanager
def collecting(faults: list[str]) -> Iterator[None]:
    """Add the lines of an InputError to `faults`, and go on to look for more."""
    try:
        yield
    except InputError as error:
        faults += str(error).splitlines()
