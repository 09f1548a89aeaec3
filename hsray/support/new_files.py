"""Writing a file that the user has named, without losing one that is there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hsray.errors import InputError
from hsray.support.atomic import atomic_write

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def check_new_file(path: Path, force: bool) -> None:
    """Refuse a `path` that is a folder, or that exists and may not be replaced by `force`."""
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder; name a file.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path}: exists. Give another name, or --force to replace it.")


@contextmanager
def new_file(path: Path, force: bool) -> Iterator[Path]:
    """Give a draft to write to. It becomes `path` once it is whole, so a failure loses nothing.

    Args:
        path: The file that the user named.
        force: Whether a file of that name may be replaced.

    Raises:
        InputError: If the file may not or cannot be written.
    """
    check_new_file(path, force)
    try:
        with atomic_write(path) as draft:
            yield draft
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None
