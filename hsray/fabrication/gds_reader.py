"""Reading a problem's design from any design file, layouts included."""

import itertools
import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import klayout.db as db
import numpy as np

from hsray.errors import InputError
from hsray.fabrication.gds import Layer, library_name
from hsray.fabrication.outline import Outline
from hsray.files import read_design
from hsray.files.designs import GDS_SIGNATURE, MOST_BYTES
from hsray.files.text import read_bytes, reading
from hsray.problems.base import Problem

MOST_POLYGONS = 1_000_000


@dataclass(frozen=True)
class LayerChoice:
    """Which layer to read, and how the user says so where this file was named."""

    layer: Layer | None = None
    option: str = "--layer"
    #: Whether `layer` may be missing from a file that has only one.
    is_loose: bool = False


def read_drawing(
    problem: Problem, path: Path, choice: LayerChoice | None = None
) -> np.ndarray | Outline:
    """The polygons in a layout, or the pixels in any other design file."""
    with reading(path):
        if _is_layout(path):
            return _outline(problem, _layout(read_bytes(path, MOST_BYTES)), choice or LayerChoice())
    return read_design(path, problem.shape)


def read_design_for(problem: Problem, path: Path, choice: LayerChoice | None = None) -> np.ndarray:
    """The design in a file of any format, as the pixels of `problem`."""
    drawing = read_drawing(problem, path, choice)
    if not isinstance(drawing, Outline):
        return drawing
    if not drawing.is_on_the_grid(problem):
        warnings.warn(
            f"{path.name} has edges off the {problem.pixel_nm:g} nm grid; pixels were sampled at "
            "their centres.",
            stacklevel=2,
        )
    return drawing.sampled(problem)


def _is_layout(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(GDS_SIGNATURE)) == GDS_SIGNATURE


def _layout(data: bytes) -> db.Layout:
    layout, options = db.Layout(), db.LoadLayoutOptions()
    options.warn_level = 0
    try:
        layout.read_bytes(data, options)
    except (RuntimeError, UnicodeError) as error:
        cause = str(error).partition(" (")[0].partition(" in Layout")[0]
        raise InputError(f"is a damaged or incomplete layout: {cause:.200}.") from None
    return layout


def _outline(problem: Problem, layout: db.Layout, choice: LayerChoice) -> Outline:
    name, needed = str(layout.meta_info_value("libname")), library_name(problem)
    if re.fullmatch(r"hsray_\d+x\d+nm", name) and name != needed:
        found, needed = (text.removeprefix("hsray_") for text in (name, needed))
        raise InputError(f"holds a design of {found}, but the problem needs {needed}.")
    top = _top_cell(layout)
    drawing = _Drawing(problem, top, _chosen_layer(layout, top, choice))
    outline = drawing.one_period() if problem.periodic else drawing.within_its_guides()
    if outline is None:
        beside = "whole copies of it" if problem.periodic else "the problem's own guides"
        width_um, height_um = np.divide(problem.size_nm, 1000)
        raise InputError(
            f"does not fit the problem. The design should lie from (0, 0) to ({width_um:g}, "
            f"{height_um:g}) um, with nothing beside it but {beside}."
        )
    return outline


def _top_cell(layout: db.Layout) -> db.Cell:
    try:
        if ghosts := [cell.name for cell in layout.each_cell() if cell.is_ghost_cell()]:
            raise InputError(f"refers to the cell '{ghosts[0]}', which it does not hold.")
        tops = layout.top_cells()
        if len(tops) != 1:
            raise InputError(f"should have one top cell; it has {[cell.name for cell in tops]}.")
    except RuntimeError:
        raise InputError("has a cell that holds itself, or a name that is not UTF-8.") from None
    return tops[0]


def _chosen_layer(layout: db.Layout, top: db.Cell, choice: LayerChoice) -> int:
    drawn = {
        (info.layer, info.datatype): index
        for index, info in zip(layout.layer_indexes(), layout.layer_infos(), strict=True)
        if not _shapes(top, index, db.Box.world()).at_end()
    }
    if choice.layer in drawn:
        return drawn[choice.layer]
    if len(drawn) <= 1 and (choice.layer is None or choice.is_loose):
        return next(iter(drawn.values()), layout.layer())
    listed = ", ".join(f"{number}/{datatype}" for number, datatype in sorted(drawn))
    raise InputError(
        f"has polygons on the layers [{listed}]. Choose one of them with {choice.option}."
    )


def _shapes(top: db.Cell, layer: int, box: db.Box) -> db.RecursiveShapeIterator:
    found = top.begin_shapes_rec_touching(layer, box)
    found.shape_flags = db.Shapes.SRegions
    return found


class _Drawing:
    """One layer of a cell. Only the part that is asked for is flattened."""

    def __init__(self, problem: Problem, top: db.Cell, layer: int) -> None:
        self._problem, self._top, self._layer = problem, top, layer
        self._unit_nm = 1000 * top.layout().dbu
        self._size_nm = np.array(problem.size_nm)
        self._pixel_nm = self._size_nm / problem.shape
        box = top.bbox(layer)
        corners = (0, 0, 0, 0) if box.empty() else (box.left, box.bottom, box.right, box.top)
        self._low_nm, self._high_nm = self._unit_nm * np.reshape(corners, (2, 2))

    def within_its_guides(self) -> Outline | None:
        """Cutting the region out of a shifted or a larger layout would give a wrong design."""
        outline = self._region_at(np.zeros(2))
        overhang_nm = np.maximum(-self._low_nm, self._high_nm - self._size_nm)
        if (overhang_nm < self._pixel_nm / 2).all():
            return outline
        guides = self._problem.with_surroundings(np.zeros(self._problem.shape), 1)
        frame = outline.sampled(self._problem, margin_px=1)
        frame[1:-1, 1:-1] = 0
        return outline if guides.any() and np.array_equal(frame, guides) else None

    def one_period(self) -> Outline | None:
        """The period at the origin, if those at the layout's corners and next to them match it."""
        slack_nm = self._pixel_nm / 2
        ends = zip(self._low_nm + slack_nm, self._high_nm - slack_nm, self._size_nm, strict=True)
        places = []
        for low_nm, high_nm, period_nm in ends:
            first, last = sorted(math.floor(nm / period_nm) for nm in (low_nm, high_nm))
            places.append(sorted({first, min(first + 1, last), (first + last) // 2, last}))
        outline, *others = (
            self._region_at(self._size_nm * place)
            for place in [(0, 0), *itertools.product(*places)]
        )
        shares = outline.covered(self._problem)
        # A period need not be a whole number of the file's units.
        rounding = 2 * self._unit_nm / self._pixel_nm.min()
        is_periodic = all(abs(o.covered(self._problem) - shares).max() <= rounding for o in others)
        return outline if is_periodic or not (self._high_nm - self._low_nm).any() else None

    def _region_at(self, corner_nm: np.ndarray) -> Outline:
        outline = Outline(db.Region(), self._unit_nm)
        reach_nm = 2 * self._pixel_nm
        near = outline.box(corner_nm - reach_nm, corner_nm + self._size_nm + reach_nm)
        shift = db.Trans(*(round(-nm / self._unit_nm) for nm in corner_nm))
        for count, found in enumerate(_shapes(self._top, self._layer, near).each()):
            if count == MOST_POLYGONS:
                raise InputError(f"holds more than the limit of {MOST_POLYGONS:,} polygons.")
            polygon = found.shape().polygon.transformed(found.trans()).transformed(shift)
            outline.region.insert(polygon)
        return Outline(outline.region.merged(), self._unit_nm)
