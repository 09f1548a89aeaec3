"""The two errors that hsray raises on purpose, and a way to raise many errors as one."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_LINES = 20


class InputError(ValueError):
    """A job, setting or file cannot be used. Commands print the message and exit with 2."""


class SolverError(RuntimeError):
    """A solve or a run gave an answer that cannot be trusted."""


def refuse(errors: Iterable[str]) -> None:
    """Raise an `InputError` with a line for each distinct error, if there is any.

    A very long list is cut short, and ends with the number of lines that were left out.
    """
    lines = list(dict.fromkeys(errors))
    if len(lines) > _MOST_LINES:
        left_out_count = len(lines) - _MOST_LINES
        lines = [*lines[:_MOST_LINES], f"... and {left_out_count:,} more."]
    if lines:
        raise InputError("\n".join(lines))


@contextmanager
def collecting_errors(errors: list[str]) -> Iterator[None]:
    """Catch an `InputError` of the block and add its lines to `errors`, so that checks go on."""
    try:
        yield
    except InputError as error:
        errors += str(error).splitlines()


@contextmanager
def collecting_warnings(sentences: list[str]) -> Iterator[None]:
    """Add the text of each Python warning in the block to `sentences`, in place of showing it."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        yield
    sentences += (str(warning.message) for warning in caught)
