"""Drawing a kit's marks beside a device, as SiEPIC's tools read them: pins, outline and fibre."""

from collections.abc import Sequence
from typing import NamedTuple

import klayout.db as db
import numpy as np

from hsray.formats.layouts.layers import DEVICE_OUTLINE_LAYER, FIBRE_TARGET_LAYER, PIN_LAYERS
from hsray.geometry.guides import Guide

_PIN_LENGTH_NM = 100
_POINTS_ON_A_CIRCLE = 64


class FibreTarget(NamedTuple):
    """The place over a layout at which a fibre's waist lies."""

    #: Its (x, y), from the layout's origin.
    place_nm: tuple[float, float]
    diameter_nm: float
    tilt_deg: float


def draw_pins(cell: db.Cell, guides: Sequence[Guide], ends_nm: Sequence[np.ndarray]) -> None:
    """Draw a named pin at each guide's end, and a box round the device.

    A pin is a short path that points out of its guide. Two modes of one guide share the first
    one's pin.

    Args:
        cell: The cell to draw in, which already holds the device.
        guides: The guide of each port.
        ends_nm: The (x, y) of the middle of each guide's end, from the layout's origin.
    """
    layout = cell.layout()
    port_by_place: dict[tuple[float, ...], tuple[int, Guide]] = {}
    for number, (guide, end_nm) in enumerate(zip(guides, ends_nm, strict=True), start=1):
        port_by_place.setdefault(tuple(end_nm), (number, guide))

    # The box is taken before the pins stick out of it.
    device_box = cell.dbbox()
    pins = cell.shapes(layout.layer(*PIN_LAYERS[0]))
    for place_nm, (number, guide) in port_by_place.items():
        along_guide = np.eye(2)[guide.axis]
        half_pin_nm = guide.outward * _PIN_LENGTH_NM / 2 * along_guide
        inner_um = (place_nm - half_pin_nm) / 1000
        outer_um = (place_nm + half_pin_nm) / 1000
        pins.insert(db.DPath([db.DPoint(*inner_um), db.DPoint(*outer_um)], guide.width_nm / 1000))
        pins.insert(db.DText(f"opt{number}", *np.divide(place_nm, 1000)))
    cell.shapes(layout.layer(*DEVICE_OUTLINE_LAYER)).insert(device_box)


def draw_fibre_target(cell: db.Cell, target: FibreTarget) -> None:
    """Draw a circle as wide as the fibre's waist, with a label that gives its tilt."""
    centre_um = db.DPoint(*np.divide(target.place_nm, 1000))
    radius_um = target.diameter_nm / 2000
    box_um = db.DBox(centre_um, centre_um).enlarged(radius_um, radius_um)
    shapes = cell.shapes(cell.layout().layer(*FIBRE_TARGET_LAYER))
    shapes.insert(db.DPolygon.ellipse(box_um, _POINTS_ON_A_CIRCLE))
    shapes.insert(db.DText(f"fibre_{target.tilt_deg:g}deg", centre_um.x, centre_um.y))
