"""A kit's cell as it comes: its region and its ports, from its pins or else from its shapes."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import klayout.db as db
import numpy as np

from hsray.errors import InputError
from hsray.formats.layouts.drawing import Drawing
from hsray.formats.layouts.layers import DEVICE_OUTLINE_LAYER, PIN_LAYERS, GdsLayer
from hsray.geometry.guides import SIDES, Guide
from hsray.geometry.outline import Outline, rings_of

_SIDE_NAMES = {place: side for side, place in SIDES.items()}
# A guide's end has a corner on each side. A flank that only grazes the box turns by less.
_LEAST_TURN_DEG = 30
_NARROWEST_GUIDE_NM = 50
# Across the narrowest port's axis, a wider edge than this is the flank of a device.
_MOST_WIDTH_RATIO = 1.5
_MOST_MARKS = 1000


class _End(NamedTuple):
    """Where a guide leaves the cell, in the file's units."""

    axis: int
    outward: int
    along: float
    across: float
    width: float


@dataclass(frozen=True)
class KitCell:
    """A cell in a region of whole pixels."""

    size_nm: tuple[float, ...]
    #: Each port's guide, on each of its masks.
    ports: list[tuple[Guide, ...]]
    #: They start at the region's corner, and each guide is led on to its edge.
    outlines: dict[str, Outline]
    #: In the file, the middle of the region.
    centre_nm: np.ndarray


def kit_cell(drawing: Drawing, pixel_nm: float) -> KitCell:
    """Ports are in the order of their pins' names, or else clockwise from the lower left."""
    unit_nm, extent = drawing.unit_nm, drawing.extent()
    if extent.empty():
        raise InputError("has no polygons, from which the region and the ports could be found.")
    box = _device_outline(drawing.cell) or extent
    ends = _pins(drawing.cell, box)
    frame = np.array([[box.left, box.right], [box.bottom, box.top]], float)
    for axis, outward in {end[:2] for end in ends}:
        outermost = max(outward * end.along for end in ends if end[:2] == (axis, outward))
        frame[axis, int(outward > 0)] = outward * outermost
    solids = {m: each & db.Region(_box(frame)) for m, each in drawing.solid_in(_box(frame)).items()}
    ends = ends or _guide_ends(reduce(db.Region.__or__, solids.values()), unit_nm)
    if not ends:
        raise InputError(
            "has no pins, and no guide ends on its bounding box. Give size_nm and ports yourself."
        )
    strips = [_strips_at(solids, end, unit_nm) for end in ends]
    frame = _in_whole_pixels(
        frame, [next(iter(own.values())) for own in strips], pixel_nm / unit_nm
    )
    ports = []
    for own in strips:
        for mask, strip in own.items():
            solids[mask].insert(_strip_box(strip, frame[strip.axis, int(strip.outward > 0)]))
        ports.append(tuple(_guide(strip, mask, frame, unit_nm) for mask, strip in own.items()))
    shift = db.Trans(*(-round(low) for low in frame[:, 0]))
    outlines = {m: Outline(each.transformed(shift).merged(), unit_nm) for m, each in solids.items()}
    size_nm = (np.diff(frame)[:, 0] * unit_nm / pixel_nm).round() * pixel_nm
    return KitCell(tuple(size_nm.tolist()), ports, outlines, frame.mean(axis=1) * unit_nm)


def _marks(cell: db.Cell, layers: Iterable[GdsLayer]) -> list[db.Shape]:
    """The cell's own shapes on these layers. Those of its parts would be their pins, not its."""
    indices = (cell.layout().find_layer(*layer) for layer in layers)
    shapes = (
        shape for index in indices if index is not None for shape in cell.shapes(index).each()
    )
    return [shape.dup() for shape in itertools.islice(shapes, _MOST_MARKS)]


def _device_outline(cell: db.Cell) -> db.Box | None:
    boxes = [shape.bbox() for shape in _marks(cell, [DEVICE_OUTLINE_LAYER]) if not shape.is_text()]
    return sum(boxes, db.Box()) if boxes else None


def _pins(cell: db.Cell, box: db.Box) -> list[_End]:
    """A pin is a short path along its guide. Kits do not agree on which way it points."""
    marks, named = _marks(cell, PIN_LAYERS), {}
    texts = [shape.text for shape in marks if shape.is_text()]
    for path in (shape.path for shape in marks if shape.is_path()):
        points = np.array([(point.x, point.y) for point in path.each_point()])
        middle, step = points[[0, -1]].mean(axis=0), abs(points[-1] - points[0])
        if step.all() or not step.any():
            raise InputError("has a pin that runs along neither x nor y. Turn the cell.")
        axis = int(step.argmax())
        outward = 1 if middle[axis] > (box.center().x, box.center().y)[axis] else -1
        nearest = min(texts, key=lambda text: math.dist((text.x, text.y), middle), default=None)
        end = _End(axis, outward, middle[axis], middle[1 - axis], path.width)
        named[end] = [
            int(number) for number in re.findall(r"\d{1,9}", nearest.string if nearest else "")
        ]
    return sorted(named, key=lambda end: (named[end], _clockwise_place(end)))


def _guide_ends(solid: db.Region, unit_nm: float) -> list[_End]:
    box, found = solid.bbox(), []
    bounds = np.array([[box.left, box.right], [box.bottom, box.top]])
    for polygon in solid.each_merged():
        ring = rings_of(polygon)[0]
        steps = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j]
        is_sharp = abs(np.angle(steps / np.roll(steps, 1), deg=True)) > _LEAST_TURN_DEG
        own: dict[int, _End] = {}
        for at in np.flatnonzero(is_sharp & np.roll(is_sharp, -1)).tolist():
            first, last = ring[at], ring[(at + 1) % len(ring)]
            for axis, side in product((0, 1), repeat=2):
                if first[axis] == last[axis] == bounds[axis, side]:
                    across = (first[1 - axis] + last[1 - axis]) / 2
                    own[at] = _End(axis, 2 * side - 1, first[axis], across, abs(steps[at]))
        for at, end in own.items():
            # Of two edges that meet in a corner of the box, the longer is a flank.
            beside = (own.get((at + step) % len(ring), end) for step in (-1, 1))
            if _NARROWEST_GUIDE_NM / unit_nm <= end.width <= min(each.width for each in beside):
                found.append(end)
    if not found:
        return []
    main_axis = min(found, key=lambda end: end.width).axis
    widest = _MOST_WIDTH_RATIO * max(end.width for end in found if end.axis == main_axis)
    return sorted((end for end in found if end.width <= widest), key=_clockwise_place)


def _clockwise_place(end: _End) -> tuple[int, float]:
    return Guide(_SIDE_NAMES[end.axis, end.outward], end.across, end.width).clockwise_place


def _strips_at(solids: Mapping[str, db.Region], end: _End, unit_nm: float) -> dict[str, _End]:
    """The guide on each mask that is solid at the middle of this end, as wide as it is drawn."""
    line, strips = _strip_box(end._replace(width=2**30), end.along - end.outward), {}
    for mask, solid in solids.items():
        for box in (piece.bbox() for piece in (solid & db.Region(line)).each_merged()):
            low, high = (box.left, box.right) if end.axis else (box.bottom, box.top)
            if low <= end.across <= high:
                strips[mask] = end._replace(across=(low + high) / 2, width=high - low)
    if not strips:
        x_um, y_um = np.roll([end.along, end.across], end.axis) * unit_nm / 1000
        raise InputError(f"has a pin at ({x_um:g}, {y_um:g}) um, where no mask has a guide.")
    return strips


def _in_whole_pixels(frame: np.ndarray, ends: Sequence[_End], pixel: float) -> np.ndarray:
    """The frame, (x or y, low or high), grown so that the first guide's edge is a pixel's too."""
    grown = np.empty((2, 2))
    for axis, (low, high) in enumerate(frame):
        edge = next((end.across - end.width / 2 for end in ends if end.axis != axis), low)
        low = edge - math.ceil((edge - low) / pixel - 1e-6) * pixel
        grown[axis] = low, low + math.ceil((high - low) / pixel - 1e-6) * pixel
    return grown


def _guide(strip: _End, mask: str, frame: np.ndarray, unit_nm: float) -> Guide:
    offset = strip.across - frame[1 - strip.axis].mean()
    offset_nm, width_nm = (round(float(each * unit_nm), 6) + 0.0 for each in (offset, strip.width))
    return Guide(_SIDE_NAMES[strip.axis, strip.outward], offset_nm, width_nm, mask)


def _strip_box(strip: _End, to_along: float) -> db.Box:
    spans = [[strip.along, to_along], [strip.across + sign * strip.width / 2 for sign in (-1, 1)]]
    return _box(np.roll(spans, strip.axis, axis=0))


def _box(frame: np.ndarray) -> db.Box:
    return db.Box(*frame.T.round().astype(int).ravel().tolist())
