"""A design file and its problem, as `score` and `export` name them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

from hsray.design_files import design_in_file
from hsray.fabrication.drc import Rules
from hsray.files import leaderboard
from hsray.files.designs import design_bytes
from hsray.geometry.design import Design
from hsray.layouts.drawing import LayerChoice
from hsray.problems.base import Problem
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.problem import WaveguideProblem
from hsray.spec.problem import changed_problem, load_problem
from hsray.words import printable


@dataclass(frozen=True)
class GivenDesign:
    """A design, with the problem and the rules that a command is to apply to it."""

    problem: Problem
    rules: Rules
    #: It has polygons only where pixels cannot show it.
    design: Design
    is_layout: bool = False
    #: The leaderboard's JSON, if the design came from one.
    record: Any = None


def from_file(
    path: Path, source: str, overrides: Sequence[str], choice: LayerChoice, array: str | None
) -> GivenDesign:
    problem, rules = load_problem(source, overrides, (path, choice))
    for warning in problem.settings.ignored().values():
        warn(warning)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as notes:
        design = design_in_file(problem, path, choice, array)
    for each in notes:
        note(f"{path}: {each.message}")
    problem = problem.with_free(design.free)
    if design.has_polygons:
        if isinstance(problem, WaveguideProblem) and problem.settings.name == "waveguide":
            note(f"{path}: {_described(problem.settings)}")
        if design.is_on_the_grid:
            design = Design.of_pixels(problem.region, design.pixels())
        return GivenDesign(problem, rules, design, is_layout=True)
    data = design_bytes(path) if path.is_file() else b""
    record = leaderboard.parse_json(data) if leaderboard.is_json(data) else None
    if (own_nm := leaderboard.thickness_nm_in(record)) and problem.region.periodic:
        if "thickness_nm" not in problem.settings.model_fields_set:
            note(f"{path}: its own thickness is used, {own_nm:.6g} nm.")
            problem, _ = changed_problem(problem, [f"thickness_nm={own_nm!r}"])
        elif abs(own_nm - problem.settings.model_dump()["thickness_nm"]) > 0.01:
            warn(f"{path}: its own thickness, {own_nm:.6g} nm, is not the one that is solved.")
    return GivenDesign(problem, rules, design, record=record)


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
