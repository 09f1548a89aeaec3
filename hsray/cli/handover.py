"""`hsray handover`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from hsray.cli.options import AllowViolations, ProblemOfAFile, ProblemOverrides, Source, Trial
from hsray.cli.waiting import waiting
from hsray.errors import InputError
from hsray.support.words import printable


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
    allow_violations: AllowViolations = False,
) -> None:
    """Write a device's layout, models, datasheet and job into a folder.

    The layout has a kit's pins. S is given as drawn and at each corner of the process: as
    Touchstone, for Lumerical INTERCONNECT and for SAX. Several devices can share a folder.
    """
    from hsray.cli.design_file import from_source, warn
    from hsray.cli.verdict_table import verdict_lines
    from hsray.export.handover_folder import write_folder
    from hsray.export.placing import device_files
    from hsray.export.portable_job import job_of_a_file, job_of_a_sweep
    from hsray.export.violations import refuse_violations
    from hsray.formats.layouts.drawing import LayerChoice
    from hsray.problems.waveguide import WaveguideProblem
    from hsray.process.rule_checks import check_polygons
    from hsray.results.reading_results import load
    from hsray.scoring.final_design import assess

    if name is not None and not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.ASCII):
        raise InputError(
            f"--name: should be a letter and up to 31 more letters, digits or _; got {name!r:.80}."
        )
    stem, drawn = from_source(source, trial, problem, overrides or [], LayerChoice(is_loose=True))
    built = drawn.problem
    if not isinstance(built, WaveguideProblem):
        raise InputError(f"'{built.settings.name}' has no ports. hsray export writes its layout.")
    if built.settings.wafer is None:
        raise InputError(
            "this is a design of a 2D model, whose figures are not those of a chip. A hand-over "
            "needs a process, in which it is judged: add --set process=soi220, or your own. "
            "hsray export writes its layout as it is."
        )
    design = drawn.design.binarized()
    if not allow_violations:
        rules = drawn.requirements.layout_rules(built)
        refuse_violations(check_polygons(built.laid_out(design), rules)[1])
    if problem is None:
        results = load(source)
        stem, job = results.name, job_of_a_sweep(results, built)
    else:
        job = job_of_a_file(problem, built)
    name = (
        name or re.sub(r"^[\W\d_]+", "", re.sub(r"\W", "_", stem, flags=re.ASCII))[:32] or "device"
    )
    out = out or Path(name)
    with device_files(out, name, force) as draft, waiting("Solving its S-parameters"):
        assessment = drawn.assessment or assess(built, design, drawn.requirements)
        write_folder(draft, name, built, design, assessment, job)
    if drawn.assessment is None:
        for warning in assessment.warnings:
            warn(warning)
    typer.echo(printable("\n".join(verdict_lines(assessment.verdict))), err=True)
    typer.echo(out)
