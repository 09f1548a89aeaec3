"""A design file and its problem, as `score`, `export` and `handover` name them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import typer

from hsray.errors import InputError, noting
from hsray.formats import leaderboard
from hsray.formats.design_arrays import design_bytes
from hsray.formats.layouts.drawing import LayerChoice
from hsray.geometry.design import Design
from hsray.job.named_problem import changed_problem, load_problem
from hsray.job.stored_trial import earlier_trial
from hsray.problems.columns import MISSED
from hsray.problems.coupler.coupler_problem import FIBRE_X
from hsray.problems.design_files import design_in_file
from hsray.problems.problem import Problem
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.waveguide_problem import WaveguideProblem
from hsray.scoring.assessment import Assessment
from hsray.scoring.requirements import Requirements
from hsray.support.words import printable


@dataclass(frozen=True)
class GivenDesign:
    """A design, with the problem and the terms that a command is to apply to it."""

    problem: Problem
    requirements: Requirements
    #: It has polygons only where pixels cannot show it.
    design: Design
    is_layout: bool = False
    #: The leaderboard's JSON, if the design came from one.
    record: Any = None
    #: That which its sweep stored, if it was made on these very terms by today's solver.
    assessment: Assessment | None = None


def from_source(
    source: str,
    trial: str,
    problem: str | None,
    overrides: Sequence[str],
    choice: LayerChoice,
    array: str | None = None,
) -> tuple[str, GivenDesign]:
    """A sweep's trial and its id; or with `problem`, a design file and its name."""
    if problem is None:
        if Path(source).is_file():
            raise InputError("a design file needs --problem.")
        return _from_sweep(source, trial, overrides)
    if trial != "best":
        raise InputError("--trial is for a results folder, and --problem for a design file.")
    return Path(source).stem, from_file(Path(source), problem, overrides, choice, array)


def _from_sweep(folder: str, wanted: str, overrides: Sequence[str]) -> tuple[str, GivenDesign]:

    trial = earlier_trial(folder, wanted)
    verdict = trial.assessment.verdict
    which = f"trial {trial.trial_id} ({trial.row['cell']}, seed {trial.row['seed']})"
    if verdict.word == MISSED:
        warn(f"{which}. {verdict.headline}")
    elif verdict.targets:
        note(f"{which}. {verdict.headline}")
    else:
        note(f"{which} has {trial.ranking.binary} {trial.ranking.after(trial.row):.6g}.")
    for warning in trial.warnings():
        warn(warning)
    problem, requirements = changed_problem(trial.problem, trial.settings, overrides)
    requirements = replace(requirements, is_preliminary=not trial.is_final)
    drawn = GivenDesign(problem, requirements, trial.design_for(problem))
    if trial.has_a_current_verdict and not overrides:
        drawn = replace(drawn, assessment=trial.assessment)
    return trial.trial_id, drawn


def from_file(
    path: Path, source: str, overrides: Sequence[str], choice: LayerChoice, array: str | None
) -> GivenDesign:
    problem, requirements = load_problem(source, overrides, (path, choice))
    for warning in problem.settings.ignored().values():
        warn(warning)
    notes: list[str] = []
    with noting(notes):
        design = design_in_file(problem, path, choice, array)
    for each in notes:
        note(f"{path}: {each}")
    if FIBRE_X in design.free and not problem.free_settings:
        problem, _ = changed_problem(problem, {}, [f"fibre.x_nm={design.free[FIBRE_X]!r}"])
    problem = problem.with_free(design.free)
    if design.has_polygons:
        if isinstance(problem, WaveguideProblem) and problem.settings.name == "waveguide":
            note(f"{path}: {_described(problem.settings)}")
        if design.is_on_the_grid:
            design = Design.of_pixels(problem.region, design.pixels())
        return GivenDesign(problem, requirements, design, is_layout=True)
    data = design_bytes(path) if path.is_file() else b""
    record = leaderboard.parse_json(data) if leaderboard.is_json(data) else None
    if (own_nm := leaderboard.thickness_nm_in(record)) and problem.region.periodic:
        if "thickness_nm" not in problem.settings.model_fields_set:
            note(f"{path}: its own thickness is used, {own_nm:.6g} nm.")
            problem, _ = changed_problem(problem, {}, [f"thickness_nm={own_nm!r}"])
        elif abs(own_nm - problem.settings.model_dump()["thickness_nm"]) > 0.01:
            warn(f"{path}: its own thickness, {own_nm:.6g} nm, is not the one that is solved.")
    return GivenDesign(problem, requirements, design, record=record)


def _described(device: Device) -> str:
    ports = (
        f"{number} on the {port.side} at {port.offset_nm:g} nm, {port.width_nm:g} nm wide"
        for number, port in enumerate(device.ports, start=1)
    )
    length_nm, width_nm = device.size_nm
    return f"the region is {length_nm:g} x {width_nm:g} nm. Its ports: {'; '.join(ports)}."


def note(text: str) -> None:
    typer.echo(f"note: {printable(text)}", err=True)


def warn(text: str) -> None:
    typer.echo(f"warning: {printable(text)}", err=True)
