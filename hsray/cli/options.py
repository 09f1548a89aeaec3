"""What the commands that handle one design have in common."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from hsray.errors import InputError
from hsray.support.atomic import replacing

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE", help="A sweep's results folder, or a design file with --problem."
    ),
]
Trial = Annotated[str, typer.Option(metavar="ID", help="A trial's id, or the start of one.")]
ProblemOfAFile = Annotated[
    str | None, typer.Option(metavar="NAME", help="A design file's problem, or its job file.")
]
ProblemOverrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting of the problem, like grid_nm=20."),
]
ArrayName = Annotated[
    str | None, typer.Option(metavar="NAME", help="The array or sheet to read, of several.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]
Browser = Annotated[bool, typer.Option(help="Open the page in a browser.")]
Check = Annotated[bool, typer.Option("--check", help="Exit with 3 unless the verdict is met.")]
AllowViolations = Annotated[
    bool, typer.Option("--allow-violations", help="Write a layout even if it breaks its rule.")
]


@contextmanager
def new_file(path: Path, force: bool) -> Iterator[Path]:
    """A draft to write to. It becomes `path` once it is whole, so a failure loses nothing."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file.")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: exists. Give another name, or --force to replace it.")
        with replacing(path) as draft:
            yield draft
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None
