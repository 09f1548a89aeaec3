"""A problem's design from a file of any format."""

import os
import warnings
from pathlib import Path

import numpy as np

from hsray.errors import InputError
from hsray.formats.array_shapes import Shape
from hsray.formats.design_arrays import design_bytes, parse_design
from hsray.formats.layouts.drawing import Drawing, LayerChoice
from hsray.formats.layouts.layers import parse_layer
from hsray.formats.layouts.reader import is_layout, outlines_in, parse_layout
from hsray.formats.layouts.writer import Stamp
from hsray.formats.text import reading, user_path
from hsray.geometry.design import Design
from hsray.geometry.guides import CORE
from hsray.geometry.region import Region
from hsray.problems.coupler.coupler_problem import CouplerProblem
from hsray.problems.problem import Problem
from hsray.process.process_settings import Process


def read_design(
    path: str | os.PathLike[str],
    shape: Shape | Problem | None = None,
    *,
    array: str | None = None,
    layer: str | int | None = None,
    cell: str | None = None,
) -> np.ndarray:
    """The pixels in a design file, indexed [x, y]. The format is told by the content.

    With `shape`, or a problem in its place, a design of any other shape is refused. A layout needs
    the problem, unless `hsray export` wrote it. `array`, `layer` and `cell` choose among
    several.
    """
    path = user_path(path)
    choice = LayerChoice(
        None if layer is None else parse_layer(layer, "layer"),
        "layer=",
        cell=cell,
        cell_option="cell=",
    )
    if isinstance(shape, Problem):
        return sampled(design_in_file(shape, path, choice, array), path)
    shape = None if shape is None else tuple(shape)
    with reading(path):
        if not is_layout(data := design_bytes(path, shape)):
            return parse_design(data, shape, array)
        layout = parse_layout(data)
        if not (stamp := Stamp.read(layout)) or shape is None or len(shape) != 2:
            raise InputError("is a layout, which has no pixels of its own. Pass the problem too.")
        region = Region(shape, min(np.divide(stamp.size_nm, shape)), stamp.size_nm)
        drawing = Drawing(layout, choice, {CORE: None})
        return sampled(Design(region, outlines_in(drawing, region, is_known_to_fit=True)), path)


def design_in_file(
    problem: Problem, path: Path, choice: LayerChoice | None = None, array: str | None = None
) -> Design:
    """The polygons in a layout, or the pixels in any other design file."""
    region, process = problem.region, problem.settings.foundry
    with reading(path):
        if not is_layout(data := design_bytes(path, region.design_shape)):
            return Design.of_pixels(region, parse_design(data, region.design_shape, array))
        drawing = drawing_in(data, choice or LayerChoice(), process)
        if isinstance(problem, CouplerProblem):
            design = problem.design_in(drawing)
        else:
            design = Design(region, outlines_in(drawing, region))
    # A layer that draws the etch says nothing of where a deeper etch has already been.
    is_etched = process and any(each.is_etched for each in process.mask_layers.values())
    return design.supported() if is_etched else design


def drawing_in(data: bytes, choice: LayerChoice, process: Process | None) -> Drawing:
    return Drawing(parse_layout(data), choice, process.mask_layers if process else {CORE: None})


def sampled(design: Design, path: Path) -> np.ndarray:
    """The pixels of a design from the file at `path`. Polygons are sampled at their centres."""
    if not design.has_polygons:
        return design.pixels()
    region = design.region
    if not design.is_on_the_grid:
        warnings.warn(
            f"{path.name} has edges off the {region.pixel_nm:g} nm grid; pixels were sampled at "
            "their centres.",
            stacklevel=3,
        )
    return region.stacked([outline.sampled(region) for outline in design.outlines().values()])
