"""A design and its problem, as a user names them to score, export or hand over."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsray.errors import InputError, collecting_warnings
from hsray.formats import leaderboard
from hsray.formats.design_arrays import design_bytes, parse_design
from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.text import naming
from hsray.geometry.design import Design
from hsray.job.named_problem import changed_problem, load_problem
from hsray.job.stored_trial import read_stored_trial
from hsray.problems.columns import MISSED
from hsray.problems.coupler.coupler_problem import FIBRE_X
from hsray.problems.design_files import design_in_file
from hsray.problems.problem import Problem
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.waveguide_problem import WaveguideProblem
from hsray.scoring.assessment import Assessment
from hsray.scoring.requirements import Requirements
from hsray.support.notices import Notices

_SAME_THICKNESS_NM = 0.01


@dataclass(frozen=True)
class GivenDesign:
    """A design, with the problem and the requirements that are to be applied to it."""

    problem: Problem
    requirements: Requirements
    #: It has polygons only where pixels cannot show it.
    design: Design
    #: Whether it was read from a GDS or OASIS file.
    is_layout: bool = False
    #: The leaderboard's JSON, if the design came from one.
    leaderboard_record: Any = None
    #: The assessment that its sweep stored, if today's solver made it on these very terms.
    stored_assessment: Assessment | None = None


def from_source(
    source: str,
    *,
    trial: str,
    problem: str | None,
    overrides: Sequence[str],
    choice: LayerChoice,
    array: str | None = None,
    notices: Notices,
) -> tuple[str, GivenDesign]:
    """Take a design from a sweep's results or, if `problem` is given, from a design file.

    Args:
        source: A results folder, or a design file.
        trial: The start of a trial's id, or "best".
        problem: The design file's problem, as `load_problem` takes it. None for a sweep.
        overrides: Changes to the problem, each as `KEY=VALUE`.
        choice: Which cell and layer to read from a layout.
        array: Which array or sheet to read from a file with several.
        notices: Hears which design was taken, and of any reason to doubt it.

    Returns:
        The trial's id or the file's stem, and the design.
    """
    if problem is None:
        if Path(source).is_file():
            raise InputError("a design file needs --problem.")
        return _from_sweep(source, trial, overrides, notices)
    if trial != "best":
        raise InputError("--trial is for a results folder, and --problem for a design file.")
    path = Path(source)
    return path.stem, from_file(path, problem, overrides, choice, array, notices)


def from_file(
    path: Path,
    named_problem: Problem | str,
    overrides: Sequence[str],
    choice: LayerChoice,
    array: str | None,
    notices: Notices,
) -> GivenDesign:
    """Read a design file, and complete its problem by what the file says.

    A layout may give the ports and the fibre's place, and the leaderboard's JSON a thickness.

    Args:
        path: A layout, a table, an array or a picture.
        named_problem: A problem, or a name or a file as `load_problem` takes it.
        overrides: Changes to the problem, each as `KEY=VALUE`.
        choice: Which cell and layer to read from a layout.
        array: Which array or sheet to read from a file with several.
        notices: Hears how the file was understood.
    """
    problem, requirements = _resolved(named_problem, overrides, (path, choice), notices)
    sentences: list[str] = []
    with collecting_warnings(sentences):
        design = design_in_file(problem, path, choice, array)
    for sentence in sentences:
        notices.note(f"{path}: {sentence}")

    if FIBRE_X in design.free and not problem.free_settings:
        problem, _ = changed_problem(problem, {}, [f"fibre.x_nm={design.free[FIBRE_X]!r}"])
    problem = problem.with_free(design.free)

    if design.has_polygons:
        if isinstance(problem, WaveguideProblem) and problem.settings.name == "waveguide":
            notices.note(f"{path}: {_region_and_ports(problem.settings)}")
        if design.is_on_the_grid:
            design = Design.of_pixels(problem.region, design.pixels())
        return GivenDesign(problem, requirements, design, is_layout=True)

    record = _leaderboard_record_in(path)
    problem = _with_recorded_thickness(problem, record, path, notices)
    return GivenDesign(problem, requirements, design, leaderboard_record=record)


def from_pixels(
    pixels: np.ndarray, named_problem: Problem | str, overrides: Sequence[str], notices: Notices
) -> GivenDesign:
    """Take an array of the problem's shape as a design. The other arguments are `from_file`'s."""
    problem, requirements = _resolved(named_problem, overrides, None, notices)
    # It is read as its NPY file would be, which refuses values on another scale than 0 to 1.
    npy_file = io.BytesIO()
    np.save(npy_file, problem.checked(pixels).numpy(force=True))
    with naming("design"):
        checked = parse_design(npy_file.getvalue(), problem.region.design_shape, None)
    return GivenDesign(problem, requirements, Design.of_pixels(problem.region, checked))


def _resolved(
    named_problem: Problem | str,
    overrides: Sequence[str],
    layout: tuple[Path, LayerChoice] | None,
    notices: Notices,
) -> tuple[Problem, Requirements]:
    """Build the problem and its requirements, and warn of each setting that it ignores."""
    if isinstance(named_problem, Problem):
        problem, requirements = changed_problem(named_problem, {}, overrides)
    else:
        problem, requirements = load_problem(named_problem, overrides, layout)
    for warning in problem.settings.ignored().values():
        notices.warn(warning)
    return problem, requirements


def _from_sweep(
    folder: str, wanted: str, overrides: Sequence[str], notices: Notices
) -> tuple[str, GivenDesign]:
    trial = read_stored_trial(folder, wanted)
    verdict = trial.assessment.verdict
    subject = f"trial {trial.trial_id} ({trial.row['cell']}, seed {trial.row['seed']})"
    if verdict.word == MISSED:
        notices.warn(f"{subject}. {verdict.headline}")
    elif verdict.targets:
        notices.note(f"{subject}. {verdict.headline}")
    else:
        notices.note(f"{subject} has {trial.ranking.binary} {trial.ranking.after(trial.row):.6g}.")
    for warning in trial.warnings():
        notices.warn(warning)

    problem, requirements = changed_problem(trial.problem, trial.settings, overrides)
    requirements = replace(requirements, is_preliminary=not trial.is_final)
    given = GivenDesign(problem, requirements, trial.design_for(problem))
    if trial.has_a_current_verdict and not overrides:
        given = replace(given, stored_assessment=trial.assessment)
    return trial.trial_id, given


def _leaderboard_record_in(path: Path) -> Any:
    """Return the file's JSON, or None if it holds something else."""
    if not path.is_file():
        return None
    data = design_bytes(path)
    if not leaderboard.is_json(data):
        return None
    return leaderboard.parse_json(data)


def _with_recorded_thickness(
    problem: Problem, record: Any, path: Path, notices: Notices
) -> Problem:
    """Give a grating the thickness in the leaderboard's record, unless the user has set one."""
    recorded_nm = leaderboard.thickness_nm_in(record)
    if not recorded_nm or not problem.region.periodic:
        return problem
    if "thickness_nm" not in problem.settings.model_fields_set:
        notices.note(f"{path}: its own thickness is used, {recorded_nm:.6g} nm.")
        problem, _ = changed_problem(problem, {}, [f"thickness_nm={recorded_nm!r}"])
        return problem
    solved_nm = problem.settings.model_dump()["thickness_nm"]
    if abs(recorded_nm - solved_nm) > _SAME_THICKNESS_NM:
        notices.warn(
            f"{path}: its own thickness, {recorded_nm:.6g} nm, is not the one that is solved."
        )
    return problem


def _region_and_ports(device: Device) -> str:
    ports = [
        f"{number} on the {port.side} at {port.offset_nm:g} nm, {port.width_nm:g} nm wide"
        for number, port in enumerate(device.ports, start=1)
    ]
    length_nm, width_nm = device.size_nm
    return f"the region is {length_nm:g} x {width_nm:g} nm. Its ports: {'; '.join(ports)}."
