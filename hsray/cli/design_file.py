"""A design file and its problem, as `score` and `export` name them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import typer

from hsray.fabrication.drc import DesignRule
from hsray.fabrication.gds_reader import LayerChoice
from hsray.fabrication.outline import Outline
from hsray.fabrication.reading import read_drawing
from hsray.files import leaderboard
from hsray.files.designs import design_bytes
from hsray.problems.base import Problem
from hsray.spec.problem import changed_problem, load_problem
from hsray.words import printable


@dataclass(frozen=True)
class Drawn:
    problem: Problem
    rule: DesignRule | None
    #: Of a layout, the covered share of each pixel.
    design: np.ndarray
    #: Only where pixels cannot show it.
    outline: Outline | None
    is_layout: bool = False
    #: The leaderboard's JSON, if the design came from one.
    record: Any = None


def from_file(
    path: Path, source: str, overrides: Sequence[str], choice: LayerChoice, array: str | None
) -> Drawn:
    problem, rule = load_problem(source, overrides)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as notes:
        drawing = read_drawing(problem, path, choice, array)
    for each in notes:
        note(f"{path}: {each.message}")
    if isinstance(drawing, Outline):
        outline = None if drawing.is_on_the_grid(problem) else drawing
        return Drawn(problem, rule, drawing.covered(problem), outline, is_layout=True)
    data = design_bytes(path) if path.is_file() else b""
    record = leaderboard.parse_json(data) if leaderboard.is_json(data) else None
    if (own_nm := leaderboard.thickness_nm_in(record)) and problem.periodic:
        if "thickness_nm" not in problem.settings.model_fields_set:
            note(f"{path}: its own thickness is used, {own_nm:.6g} nm.")
            problem, _ = changed_problem(problem, [f"thickness_nm={own_nm!r}"])
        elif abs(own_nm - problem.settings.model_dump()["thickness_nm"]) > 0.01:
            warn(f"{path}: its own thickness, {own_nm:.6g} nm, is not the one that is solved.")
    return Drawn(problem, rule, drawing, None, record=record)


def note(text: str) -> None:
    typer.echo(f"note: {printable(text)}", err=True)


def warn(text: str) -> None:
    typer.echo(f"warning: {printable(text)}", err=True)
