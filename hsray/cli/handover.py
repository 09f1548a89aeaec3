"""`hsray handover`."""

import re
import shutil
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.options import ProblemOfAFile, ProblemOverrides, Source, Trial
from hsray.cli.waiting import waiting
from hsray.errors import InputError


def handover(
    source: Source,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write. By default NAME.")
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(help="Of the cell and the files. By default the sweep's, or the file's."),
    ] = None,
    trial: Trial = "best",
    problem: ProblemOfAFile = None,
    overrides: ProblemOverrides = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the device's files if they exist.")
    ] = False,
) -> None:
    """Write a device's layout, models, datasheet and job into a folder.

    The layout has a kit's pins. S is given as drawn and at each corner of the process: as
    Touchstone, for Lumerical INTERCONNECT and for SAX. Several devices can share a folder.
    """
    from hsray.cli.design_file import from_source, warn
    from hsray.handover.folder import write_folder
    from hsray.handover.job import job_of_a_file, job_of_a_sweep
    from hsray.layouts.drawing import LayerChoice
    from hsray.problems.waveguide import WaveguideProblem
    from hsray.store.results import load

    if name is not None and not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.ASCII):
        raise InputError(
            f"--name: should be a letter and up to 31 more letters, digits or _; got {name!r:.80}."
        )
    stem, drawn = from_source(source, trial, problem, overrides or [], LayerChoice(is_loose=True))
    built = drawn.problem
    if not isinstance(built, WaveguideProblem):
        raise InputError(f"'{built.settings.name}' has no ports. hsray export writes its layout.")
    if problem is None:
        results = load(source)
        stem, job = results.name, job_of_a_sweep(results, built)
    else:
        job = job_of_a_file(problem, built)
    name = (
        name or re.sub(r"^[\W\d_]+", "", re.sub(r"\W", "_", stem, flags=re.ASCII))[:32] or "device"
    )
    out = out or Path(name)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file; name a folder.")
    if not force and (found := sorted(out.glob(f"{name}.*"))):
        raise InputError(f"{found[0]}: exists. Give another --out, or --force to replace it.")
    with tempfile.TemporaryDirectory(prefix="hsray-") as draft, waiting("Solving its S-parameters"):
        warnings = write_folder(Path(draft), name, built, drawn.design, drawn.rules, job)
        try:
            for path in filter(Path.is_file, Path(draft).rglob("*")):
                (place := out / path.relative_to(draft)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, place)
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror or error}.") from None
    for warning in warnings:
        warn(warning)
    typer.echo(out)
