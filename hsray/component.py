"""A design as a gdsfactory component."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from hsray.errors import InputError
from hsray.fabrication.exchange import gdsfactory_component
from hsray.fabrication.gds import Layer
from hsray.fabrication.gds_reader import LayerChoice
from hsray.fabrication.reading import read_drawing
from hsray.problems.base import Problem
from hsray.spec.earlier import earlier_trial
from hsray.spec.problem import load_problem


def to_gdsfactory(
    source: str | os.PathLike[str] | np.ndarray,
    problem: Problem | str | os.PathLike[str] | None = None,
    *,
    trial: str = "best",
    layer: Layer = (1, 0),
    stub_nm: float = 1000,
) -> Any:
    """A design as a gdsfactory component, with the ports o1, o2, ... at the ends of its stubs.

    `source` is a results folder. With `problem` (a problem, its name or its job file), it is a
    design file or an array. Needs the extra `hsray[gdsfactory]`.
    """
    if problem is None:
        if isinstance(source, np.ndarray) or Path(source).is_file():
            raise InputError("a design needs its problem, as the second argument.")
        found = earlier_trial(os.fspath(source), trial)
        return gdsfactory_component(found.problem, found.outline or found.design, layer, stub_nm)
    built = problem if isinstance(problem, Problem) else load_problem(os.fspath(problem))[0]
    if isinstance(source, np.ndarray):
        return gdsfactory_component(built, source, layer, stub_nm)
    drawing = read_drawing(built, Path(source), LayerChoice(layer, "layer=", is_loose=True))
    return gdsfactory_component(built, drawing, layer, stub_nm)
