"""Taking a kit's cell as it comes: fitting a region of whole pixels and its ports round it.

A *frame* is the region's rectangle in the file's units, shaped (x or y, low or high). A *strip* is
a port's guide on one mask.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import klayout.db as db
import numpy as np

from hsray.errors import InputError
from hsray.formats.layouts.drawing import Drawing
from hsray.formats.layouts.guide_ends import (
    GuideEnd,
    bounds_of,
    device_outline,
    ends_at_pins,
    ends_on_bounding_box,
)
from hsray.geometry.guides import Guide
from hsray.geometry.outline import Outline

# In the file's units: wider than any cell, and within KLayout's 32-bit coordinates.
_ENDLESS_WIDTH = 2**30
# A length that passes a whole number of pixels by less than this is not rounded up.
_ROUNDING_PX = 1e-6


@dataclass(frozen=True)
class KitCell:
    """A kit's cell in a design region of whole pixels."""

    #: The region's size along x and y.
    size_nm: tuple[float, ...]
    #: Each port's guide, on each of its masks.
    ports: list[tuple[Guide, ...]]
    #: Each mask's polygons from the region's corner, with each guide led on to the region's edge.
    outlines: dict[str, Outline]
    #: The (x, y) of the middle of the region, from the file's origin.
    centre_nm: np.ndarray


def kit_cell(drawing: Drawing, pixel_nm: float) -> KitCell:
    """Find a cell's design region and ports, from its pins or else from its shapes.

    Args:
        drawing: The cell's masks.
        pixel_nm: The size of the region's pixels.

    Returns:
        The cell. Its ports are in the order of their pins' names, or else clockwise from the
        lower left.
    """
    unit_nm = drawing.unit_nm
    extent = drawing.extent()
    if extent.empty():
        raise InputError("has no polygons, from which the region and the ports could be found.")
    device_box = device_outline(drawing.cell) or extent
    ends = ends_at_pins(drawing.cell, device_box)
    frame = _frame_at_pins(device_box, ends)
    frame_box = _box_of(frame)
    solids = {
        mask: solid & db.Region(frame_box) for mask, solid in drawing.solid_in(frame_box).items()
    }
    if not ends:
        ends = ends_on_bounding_box(reduce(operator.or_, solids.values()), unit_nm)
    if not ends:
        raise InputError(
            "has no pins, and no guide ends on its bounding box. Give size_nm and ports yourself."
        )

    strips_by_port = [_strips_at(solids, end, unit_nm) for end in ends]
    first_strips = [next(iter(strips.values())) for strips in strips_by_port]
    frame = _grown_to_whole_pixels(frame, first_strips, pixel=pixel_nm / unit_nm)
    ports = []
    for strips in strips_by_port:
        guides = []
        for mask, strip in strips.items():
            frame_edge = frame[strip.axis, int(strip.outward > 0)]
            solids[mask].insert(_strip_box(strip, to_along=frame_edge))
            guides.append(_guide_of(strip, mask, frame, unit_nm))
        ports.append(tuple(guides))

    left, bottom = frame[:, 0]
    to_corner = db.Trans(-round(left), -round(bottom))
    outlines = {
        mask: Outline(solid.transformed(to_corner).merged(), unit_nm)
        for mask, solid in solids.items()
    }
    size_px = ((frame[:, 1] - frame[:, 0]) * unit_nm / pixel_nm).round()
    return KitCell(
        size_nm=tuple((size_px * pixel_nm).tolist()),
        ports=ports,
        outlines=outlines,
        centre_nm=frame.mean(axis=1) * unit_nm,
    )


def _frame_at_pins(device_box: db.Box, pins: Sequence[GuideEnd]) -> np.ndarray:
    """Return the device's box as a frame, with each side that has pins at its outermost pin."""
    frame = bounds_of(device_box)
    for axis in (0, 1):
        low_pins = [pin.along for pin in pins if pin.axis == axis and pin.outward < 0]
        high_pins = [pin.along for pin in pins if pin.axis == axis and pin.outward > 0]
        if low_pins:
            frame[axis, 0] = min(low_pins)
        if high_pins:
            frame[axis, 1] = max(high_pins)
    return frame


def _strips_at(
    solids: Mapping[str, db.Region], end: GuideEnd, unit_nm: float
) -> dict[str, GuideEnd]:
    """Return the strip of each mask that is solid at an end's middle, as wide as it is drawn."""
    # A cut across the whole cell, one unit thick, just inside the end.
    cut = _strip_box(end._replace(width=_ENDLESS_WIDTH), to_along=end.along - end.outward)
    strips = {}
    for mask, solid in solids.items():
        for piece in (solid & db.Region(cut)).each_merged():
            low, high = bounds_of(piece.bbox())[1 - end.axis].tolist()
            if low <= end.across <= high:
                strips[mask] = end._replace(across=(low + high) / 2, width=high - low)
    if not strips:
        x_um, y_um = np.roll([end.along, end.across], end.axis) * unit_nm / 1000
        raise InputError(f"has a pin at ({x_um:g}, {y_um:g}) um, where no mask has a guide.")
    return strips


def _grown_to_whole_pixels(
    frame: np.ndarray, strips: Sequence[GuideEnd], pixel: float
) -> np.ndarray:
    """Return the frame grown to whole pixels, so that the first guide's edge is a pixel's too.

    Args:
        frame: The rectangle that the result must hold.
        strips: One strip of each port. Along x, the first that runs along y counts, and the
            other way round.
        pixel: The size of a pixel, in the file's units.
    """
    grown = np.empty((2, 2))
    for axis, (low, high) in enumerate(frame):
        guide_edges = (strip.across - strip.width / 2 for strip in strips if strip.axis != axis)
        grid_line = next(guide_edges, low)
        grown_low = grid_line - math.ceil((grid_line - low) / pixel - _ROUNDING_PX) * pixel
        pixel_count = math.ceil((high - grown_low) / pixel - _ROUNDING_PX)
        grown[axis, 0] = grown_low
        grown[axis, 1] = grown_low + pixel_count * pixel
    return grown


def _guide_of(strip: GuideEnd, mask: str, frame: np.ndarray, unit_nm: float) -> Guide:
    """Return a strip as a guide, whose offset is from the middle of the frame's side."""
    offset = strip.across - frame[1 - strip.axis].mean()
    # Adding zero turns -0.0 into 0.0.
    offset_nm = round(float(offset * unit_nm), 6) + 0.0
    width_nm = round(float(strip.width * unit_nm), 6)
    return Guide(strip.side, offset_nm, width_nm, mask)


def _strip_box(strip: GuideEnd, to_along: float) -> db.Box:
    """Return the box that leads a strip on from its end to the coordinate `to_along`."""
    along = [strip.along, to_along]
    across = [strip.across - strip.width / 2, strip.across + strip.width / 2]
    if strip.axis == 0:
        return _box_of(np.array([along, across]))
    return _box_of(np.array([across, along]))


def _box_of(frame: np.ndarray) -> db.Box:
    (left, right), (bottom, top) = frame.round().astype(int).tolist()
    return db.Box(left, bottom, right, top)
