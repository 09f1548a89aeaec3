"""A problem's design from a file of any format."""

import os
import warnings
from pathlib import Path

import numpy as np

from hsray.errors import InputError
from hsray.fabrication.gds import Stamp, parse_layer
from hsray.fabrication.gds_reader import LayerChoice, is_layout, outline_in, parse_layout
from hsray.fabrication.outline import Outline
from hsray.files.designs import design_bytes, parse_design
from hsray.files.shapes import Shape
from hsray.files.text import reading, user_path
from hsray.problems.base import Problem


def read_design(
    path: str | os.PathLike[str],
    shape: Shape | Problem | None = None,
    *,
    array: str | None = None,
    layer: str | int | None = None,
) -> np.ndarray:
    """The pixels in a design file, indexed [x, y]. The format is told by the content.

    With `shape`, or a problem in its place, a design of any other shape is refused. A layout needs
    the problem, unless `hsray export` wrote it. `array` and `layer` choose among several.
    """
    path = user_path(path)
    choice = LayerChoice(None if layer is None else parse_layer(layer, "layer"), "layer=")
    if isinstance(shape, Problem):
        return read_design_for(shape, path, choice, array)
    shape = None if shape is None else tuple(shape)
    with reading(path):
        if not is_layout(data := design_bytes(path, shape)):
            return parse_design(data, shape, array)
        layout = parse_layout(data)
        if not (stamp := Stamp.read(layout)) or shape is None or len(shape) != 2:
            raise InputError("is a layout, which has no pixels of its own. Pass the problem too.")
        region = _Region(shape, stamp.size_nm)
        return _sampled(outline_in(layout, region, choice, is_known_to_fit=True), region, path)


def read_drawing(
    problem: Problem, path: Path, choice: LayerChoice | None = None, array: str | None = None
) -> np.ndarray | Outline:
    """The polygons in a layout, or the pixels in any other design file."""
    with reading(path):
        if is_layout(data := design_bytes(path, problem.shape)):
            return outline_in(parse_layout(data), problem, choice or LayerChoice())
        return parse_design(data, problem.shape, array)


def read_design_for(
    problem: Problem, path: Path, choice: LayerChoice | None = None, array: str | None = None
) -> np.ndarray:
    """The design in a file of any format, as the pixels of `problem`."""
    drawing = read_drawing(problem, path, choice, array)
    return _sampled(drawing, problem, path) if isinstance(drawing, Outline) else drawing


def _sampled(outline: Outline, problem: Problem, path: Path) -> np.ndarray:
    if not outline.is_on_the_grid(problem):
        warnings.warn(
            f"{path.name} has edges off the {problem.pixel_nm:g} nm grid; pixels were sampled at "
            "their centres.",
            stacklevel=3,
        )
    return outline.sampled(problem)


class _Region(Problem):
    """Only the pixels of a design region."""

    def __init__(self, shape: Shape, size_nm: tuple[float, ...]) -> None:
        self.shape, self._size_nm = shape, size_nm
        self.pixel_nm = min(np.divide(size_nm, shape))

    @property
    def size_nm(self) -> tuple[float, ...]:
        return self._size_nm
