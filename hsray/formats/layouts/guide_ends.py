"""Finding where guides leave a kit's cell: at its pins, or else on its bounding box."""

import itertools
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import klayout.db as db
import numpy as np

from hsray.errors import InputError
from hsray.formats.layouts.layers import DEVICE_OUTLINE_LAYER, PIN_LAYERS, GdsLayer
from hsray.geometry.guides import SIDES, Guide
from hsray.geometry.outline import rings_of

_SIDE_BY_DIRECTION = {direction: side for side, direction in SIDES.items()}
# A guide's end has a corner on each side. A flank that only grazes the box turns by less.
_LEAST_TURN_DEG = 30
_NARROWEST_GUIDE_NM = 50
# Across the narrowest port's axis, a wider edge than this is the flank of a device.
_MOST_WIDTH_RATIO = 1.5
_MOST_MARKS = 1000


class GuideEnd(NamedTuple):
    """The place at which a guide leaves a cell. Lengths are in the file's units."""

    #: 0 if the guide runs along x, and 1 if along y.
    axis: int
    #: 1 if it leaves towards higher coordinates, and -1 if towards lower ones.
    outward: int
    #: The end's coordinate along the guide.
    along: float
    #: The coordinate of the guide's middle, across it.
    across: float
    width: float

    @property
    def side(self) -> str:
        """The side of the cell on which it lies, such as "left"."""
        return _SIDE_BY_DIRECTION[self.axis, self.outward]

    @property
    def clockwise_place(self) -> tuple[int, float]:
        """A key that sorts ends clockwise, from the bottom of the left side."""
        return Guide(self.side, self.across, self.width).clockwise_place


def device_outline(cell: db.Cell) -> db.Box | None:
    """Return the box that a kit has drawn round its device, or None if it has drawn none."""
    marks = _own_marks(cell, [DEVICE_OUTLINE_LAYER])
    boxes = [shape.bbox() for shape in marks if not shape.is_text()]
    if not boxes:
        return None
    return sum(boxes, db.Box())


def ends_at_pins(cell: db.Cell, box: db.Box) -> list[GuideEnd]:
    """Return the ends that a cell's pins mark. A pin is a short path along its guide.

    Args:
        cell: The cell.
        box: The device's bounds. Kits do not agree on which way a pin points, so a guide is
            taken to leave away from the middle of this box.

    Returns:
        The ends, by the numbers in their pins' names, and then clockwise.
    """
    marks = _own_marks(cell, PIN_LAYERS)
    labels = [shape.text for shape in marks if shape.is_text()]
    paths = [shape.path for shape in marks if shape.is_path()]
    centre = (box.center().x, box.center().y)
    numbers_by_end = {}
    for path in paths:
        points = np.array([(point.x, point.y) for point in path.each_point()])
        middle = points[[0, -1]].mean(axis=0)
        span = abs(points[-1] - points[0])
        if np.count_nonzero(span) != 1:
            raise InputError("has a pin that runs along neither x nor y. Turn the cell.")
        axis = int(span.argmax())
        outward = -1
        if middle[axis] > centre[axis]:
            outward = 1
        end = GuideEnd(axis, outward, along=middle[axis], across=middle[1 - axis], width=path.width)
        numbers_by_end[end] = _numbers_in_nearest_label(labels, middle)
    return sorted(numbers_by_end, key=lambda end: (numbers_by_end[end], end.clockwise_place))


def ends_on_bounding_box(solid: db.Region, unit_nm: float) -> list[GuideEnd]:
    """Return the ends of the guides of a cell that has no pins.

    Args:
        solid: The polygons of all masks together.
        unit_nm: The length of the file's unit.

    Returns:
        The edges on the bounding box that look like a guide's end, clockwise.
    """
    bounds = bounds_of(solid.bbox())
    ends = []
    for polygon in solid.each_merged():
        hull = rings_of(polygon)[0]
        end_by_edge = _edges_on_bounds(hull, bounds)
        for edge, end in end_by_edge.items():
            # Of two edges that meet in a corner of the box, the longer is a flank.
            previous = end_by_edge.get((edge - 1) % len(hull), end)
            following = end_by_edge.get((edge + 1) % len(hull), end)
            if _NARROWEST_GUIDE_NM / unit_nm <= end.width <= min(previous.width, following.width):
                ends.append(end)
    if not ends:
        return []

    main_axis = min(ends, key=lambda end: end.width).axis
    most_width = _MOST_WIDTH_RATIO * max(end.width for end in ends if end.axis == main_axis)
    narrow_ends = [end for end in ends if end.width <= most_width]
    return sorted(narrow_ends, key=lambda end: end.clockwise_place)


def bounds_of(box: db.Box) -> np.ndarray:
    """Return a box's coordinates as floats, shaped (x or y, low or high)."""
    return np.array([[box.left, box.right], [box.bottom, box.top]], float)


def _own_marks(cell: db.Cell, layers: Iterable[GdsLayer]) -> list[db.Shape]:
    """Return the cell's own shapes on these layers. Those of its parts are their pins, not its."""
    marks: list[db.Shape] = []
    for layer in layers:
        index = cell.layout().find_layer(*layer)
        if index is not None:
            shapes = itertools.islice(cell.shapes(index).each(), _MOST_MARKS - len(marks))
            marks += [shape.dup() for shape in shapes]
    return marks


def _numbers_in_nearest_label(labels: list[db.Text], place: np.ndarray) -> list[int]:
    """Return the numbers in the label that is nearest to a place: [2] for "opt2"."""
    if not labels:
        return []
    nearest = min(labels, key=lambda label: math.dist((label.x, label.y), place))
    return [int(digits) for digits in re.findall(r"\d{1,9}", nearest.string)]


def _edges_on_bounds(ring: np.ndarray, bounds: np.ndarray) -> dict[int, GuideEnd]:
    """Return a ring's edges that lie on a box and have a sharp corner at each end.

    Args:
        ring: A polygon's corners, shaped (corners, 2). Edge n runs from corner n to the next.
        bounds: The box, shaped (x or y, low or high).

    Returns:
        Each such edge as a guide's end, by its number.
    """
    # As complex numbers x + iy, the ratio of two edges has the angle by which the ring turns.
    edges = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j]
    turns_deg = np.angle(edges / np.roll(edges, 1), deg=True)
    starts_sharply = abs(turns_deg) > _LEAST_TURN_DEG
    ends_sharply = np.roll(starts_sharply, -1)

    end_by_edge = {}
    for edge in np.flatnonzero(starts_sharply & ends_sharply).tolist():
        start = ring[edge]
        stop = ring[(edge + 1) % len(ring)]
        for axis in (0, 1):
            for outward, bound in zip((-1, 1), bounds[axis], strict=True):
                if start[axis] == stop[axis] == bound:
                    across = (start[1 - axis] + stop[1 - axis]) / 2
                    end_by_edge[edge] = GuideEnd(
                        axis, outward, along=start[axis], across=across, width=abs(edges[edge])
                    )
    return end_by_edge
