"""`hsray.handover`: from a sweep or a design file to a folder for someone else."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hsray.errors import InputError
from hsray.export.handover_folder import write_folder
from hsray.export.placing import device_files
from hsray.export.portable_job import job_of_a_file, job_of_a_sweep
from hsray.export.violations import refuse_violations
from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.text import user_path
from hsray.job.given_design import from_source
from hsray.problems.problem import Problem
from hsray.problems.waveguide import WaveguideProblem
from hsray.process.rule_checks import check_polygons
from hsray.results.reading_results import load
from hsray.scoring.final_design import assess
from hsray.scoring.verdict_table import verdict_lines
from hsray.support.notices import Notices, Notify

_LONGEST_NAME = 32


def handover(
    source: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    name: str | None = None,
    trial: str = "best",
    problem: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    force: bool = False,
    allow_violations: bool = False,
    notify: Notify | None = None,
) -> Path:
    """Write a device's layout, models, datasheet and job into a folder, as `hsray handover` does.

    A device that misses its targets is written too. Its verdict and its warnings are in
    `NAME.json`.

    Args:
        source: A sweep's results folder, or a design file with `problem`.
        out: The folder to write, which several devices can share. By default `NAME`.
        name: The name of the cell and the files. By default the sweep's, or the file's.
        trial: A trial's id, or the start of one.
        problem: A design file's problem: its name, its job file, or a process.
        overrides: Changes to the problem, each as `KEY=VALUE`, as for `--set`.
        force: Whether the device's files may be replaced.
        allow_violations: Whether to write a layout that breaks its rule.
        notify: A function, such as `print`, that is told of notes, warnings and the verdict.

    Returns:
        The folder.
    """
    if name is not None:
        _check_name(name)
    if problem is not None:
        problem = os.fspath(problem)
    source = os.path.expanduser(source)
    notices = Notices(notify)
    source_name, given = from_source(
        source,
        trial=trial,
        problem=problem,
        overrides=overrides,
        choice=LayerChoice(is_layer_optional=True),
        notices=notices,
    )
    device = _as_a_device_on_a_chip(given.problem)
    design = given.design.binarized()
    if not allow_violations:
        rules = given.requirements.layout_rules(device)
        _, failures = check_polygons(device.laid_out(design), rules)
        refuse_violations(failures)

    if problem is None:
        results = load(source)
        source_name = results.name
        job = job_of_a_sweep(results, device)
    else:
        job = job_of_a_file(problem, device)
    if name is None:
        name = _device_name_from(source_name)
    folder = user_path(out or name)

    with device_files(folder, name, force) as draft:
        assessment = given.stored_assessment
        if assessment is None:
            assessment = assess(device, design, given.requirements)
        write_folder(draft, name, device, design, assessment, job)

    # A stored assessment's warnings were told as its trial was read.
    if given.stored_assessment is None:
        for warning in assessment.warnings:
            notices.warn(warning)
    notices.say("\n".join(verdict_lines(assessment.verdict)))
    return folder


def _check_name(name: str) -> None:
    """Refuse a name that cannot be both a layout's cell and a Python module."""
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or len(name) > _LONGEST_NAME:
        raise InputError(
            f"--name: should be a letter and up to {_LONGEST_NAME - 1} more letters, digits or _; "
            f"got {name!r:.80}."
        )


def _device_name_from(text: str) -> str:
    """Turn the name of a sweep or a file into one that `_check_name` accepts."""
    with_underscores = re.sub(r"\W", "_", text, flags=re.ASCII)
    from_first_letter = re.sub(r"^[\W\d_]+", "", with_underscores)
    return from_first_letter[:_LONGEST_NAME] or "device"


def _as_a_device_on_a_chip(problem: Problem) -> WaveguideProblem:
    """Return the problem, once it is known to have ports and a process."""
    if not isinstance(problem, WaveguideProblem):
        raise InputError(f"'{problem.settings.name}' has no ports. hsray export writes its layout.")
    if problem.settings.wafer is None:
        raise InputError(
            "this is a design of a 2D model, whose figures are not those of a chip. A hand-over "
            "needs a process, in which it is judged: add --set process=soi220, or your own. "
            "hsray export writes its layout as it is."
        )
    return problem
