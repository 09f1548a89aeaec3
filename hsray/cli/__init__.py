"""Thin commands over the library. Each imports what it needs when called, to keep help fast."""

import sys
import warnings
from collections.abc import Sequence

from hsray.cli.terminal import BAD_INPUT_EXIT_CODE, FAILED_EXIT_CODE, tell
from hsray.errors import InputError, SolverError


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit: with 2 for bad input, with 1 for a solve that failed.

    Args:
        arguments: The words after `hsray`. By default those of this process.
    """
    from hsray.cli.app import app

    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_plainly
            app(arguments, prog_name="hsray")
    except InputError as error:
        tell(f"error: {error}")
        sys.exit(BAD_INPUT_EXIT_CODE)
    except SolverError as error:
        tell(f"error: {error}")
        sys.exit(FAILED_EXIT_CODE)


def _show_plainly(message: Warning | str, *_: object, **__: object) -> None:
    """Print a Python warning as a sentence, without its file and its line of source."""
    tell(f"warning: {message}")
