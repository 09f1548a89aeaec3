"""The arguments and options that several commands have in common."""

from pathlib import Path
from typing import Annotated

import typer

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file.")]
JobOverrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, like seeds=4."),
]
Mirrored = Annotated[
    bool, typer.Option("--mlflow/--no-mlflow", help="Mirror to MLflow during the sweep.")
]
Reused = Annotated[
    list[str] | None,
    typer.Option(
        metavar="DIR", help="Another sweep's folder or URI, to take finished trials from."
    ),
]
Folder = Annotated[str, typer.Argument(metavar="DIR", help="A sweep's results folder.")]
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
