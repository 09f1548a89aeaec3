"""Reading a problem's design from a file of any format."""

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
from hsray.problems.roles.solvable import SolvableProblem
from hsray.process.process_settings import Process


def read_design(
    path: str | os.PathLike[str],
    shape: Shape | SolvableProblem | None = None,
    *,
    array: str | None = None,
    layer: str | int | None = None,
    cell: str | None = None,
) -> np.ndarray:
    """Read the pixels in a design file. The format is told by the content.

    Args:
        path: The file.
        shape: The shape that the design must have, or a problem in its place. A layout needs the
            problem, unless `hsray export` wrote it.
        array: The array to read, if the file holds several.
        layer: The layer to read, if a layout has several.
        cell: The cell to read, if a layout has several.

    Returns:
        The pixels, indexed [x, y].
    """
    path = user_path(path)
    chosen_layer = None
    if layer is not None:
        chosen_layer = parse_layer(layer, "layer")
    choice = LayerChoice(chosen_layer, "layer=", cell=cell, cell_option="cell=")

    if isinstance(shape, SolvableProblem):
        return sampled(design_in_file(shape, path, choice, array), path)
    if shape is not None:
        shape = tuple(shape)
    with reading(path):
        data = design_bytes(path, shape)
        if not is_layout(data):
            return parse_design(data, shape, array)
        return sampled(_exported_design(data, shape, choice), path)


def _exported_design(data: bytes, shape: tuple[int, ...] | None, choice: LayerChoice) -> Design:
    """Read a layout that `hsray export` wrote, whose stamp gives the size of its region."""
    layout = parse_layout(data)
    stamp = Stamp.read(layout)
    if not stamp or shape is None or len(shape) != 2:
        raise InputError("is a layout, which has no pixels of its own. Pass the problem too.")
    pixel_nm = min(np.divide(stamp.size_nm, shape))
    region = Region(shape, pixel_nm, stamp.size_nm)
    drawing = Drawing(layout, choice, {CORE: None})
    return Design(region, outlines_in(drawing, region, is_known_to_fit=True))


def design_in_file(
    problem: SolvableProblem,
    path: Path,
    choice: LayerChoice | None = None,
    array: str | None = None,
) -> Design:
    """Read a design for a problem.

    Args:
        problem: The problem whose region the design must fit, and whose process names the layers.
        path: The file, of any format.
        choice: The layer and the cell to read, if the file is a layout.
        array: The array to read, if the file holds several.

    Returns:
        The polygons in a layout, or the pixels in any other file.
    """
    region = problem.region
    process = problem.settings.foundry
    with reading(path):
        data = design_bytes(path, region.design_shape)
        if not is_layout(data):
            return Design.of_pixels(region, parse_design(data, region.design_shape, array))
        drawing = drawing_in(data, choice or LayerChoice(), process)
        if isinstance(problem, CouplerProblem):
            design = problem.design_in(drawing)
        else:
            design = Design(region, outlines_in(drawing, region))
    # A layer that draws the etch says nothing of where a deeper etch has already been.
    if process and any(layer.is_etched for layer in process.mask_layers.values()):
        return design.supported()
    return design


def drawing_in(data: bytes, choice: LayerChoice, process: Process | None) -> Drawing:
    """Return what a layout draws on each mask.

    Args:
        data: The content of a layout file.
        choice: The layer and the cell that the user chose, if any.
        process: The process that gives each mask's layer. Without one, the core is the only mask.
    """
    layout = parse_layout(data)
    if process:
        return Drawing(layout, choice, process.mask_layers)
    return Drawing(layout, choice, {CORE: None})


def sampled(design: Design, path: Path) -> np.ndarray:
    """Return a design's pixels. Polygons are sampled at the centre of each pixel.

    Args:
        design: A design that was read from a file.
        path: That file, which a warning names if the polygons have edges off the grid.

    Returns:
        The pixels, indexed [x, y], or [mask, x, y] with several masks.
    """
    if not design.has_polygons:
        return design.pixels()
    region = design.region
    if not design.is_on_the_grid:
        warnings.warn(
            f"{path.name} has edges off the {region.pixel_nm:g} nm grid; pixels were sampled at "
            "their centres.",
            stacklevel=3,
        )
    planes = [outline.sampled(region) for outline in design.outlines().values()]
    return region.stacked(planes)
