"""Thin commands over the library. Each imports what it needs when called, to keep help fast."""

import sys
import warnings
from collections.abc import Sequence

from hsray.errors import InputError, SolverError
from hsray.support.words import printable


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit: with 2 for bad input, with 1 for a solve that failed."""
    from hsray.cli.app import app

    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_plainly
            app(arguments, prog_name="hsray")
    except (InputError, SolverError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _show_plainly(message: Warning | str, *_: object, **__: object) -> None:
    """Print a Python warning as a sentence, without its file and its line of source."""
    print(f"warning: {printable(str(message))}", file=sys.stderr)
