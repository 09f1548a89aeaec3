"""What a kit draws beside a device, as SiEPIC's tools read it: pins, its outline, a fibre."""

from collections.abc import Sequence
from typing import NamedTuple

import klayout.db as db
import numpy as np

from hsray.formats.layouts.layers import DEVICE_OUTLINE_LAYER, FIBRE_TARGET_LAYER, PIN_LAYERS
from hsray.geometry.guides import Guide

_PIN_NM = 100
_POINTS_ON_A_CIRCLE = 64


class FibreTarget(NamedTuple):
    """Where a fibre's waist lies over a layout."""

    place_nm: tuple[float, float]
    diameter_nm: float
    tilt_deg: float


def draw_pins(cell: db.Cell, guides: Sequence[Guide], ends_nm: Sequence[np.ndarray]) -> None:
    """A short path that points out of each guide's end, and a box round the device.

    Two modes of one guide share the first one's pin.
    """
    layout = cell.layout()
    pinned: dict[tuple[float, ...], tuple[int, Guide]] = {}
    for number, (guide, end_nm) in enumerate(zip(guides, ends_nm, strict=True), start=1):
        pinned.setdefault(tuple(end_nm), (number, guide))
    outline, pins = cell.dbbox(), cell.shapes(layout.layer(*PIN_LAYERS[0]))
    for place_nm, (number, guide) in pinned.items():
        step_nm = guide.outward * _PIN_NM / 2 * np.eye(2)[guide.axis]
        points = [db.DPoint(*(place_nm + way * step_nm) / 1000) for way in (-1, 1)]
        pins.insert(db.DPath(points, guide.width_nm / 1000))
        pins.insert(db.DText(f"opt{number}", *np.divide(place_nm, 1000)))
    cell.shapes(layout.layer(*DEVICE_OUTLINE_LAYER)).insert(outline)


def draw_fibre_target(cell: db.Cell, target: FibreTarget) -> None:
    centre, radius_um = db.DPoint(*np.divide(target.place_nm, 1000)), target.diameter_nm / 2000
    box = db.DBox(centre, centre).enlarged(radius_um, radius_um)
    shapes = cell.shapes(cell.layout().layer(*FIBRE_TARGET_LAYER))
    shapes.insert(db.DPolygon.ellipse(box, _POINTS_ON_A_CIRCLE))
    shapes.insert(db.DText(f"fibre_{target.tilt_deg:g}deg", centre.x, centre.y))
