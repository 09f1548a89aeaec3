"""The layers of a layout file, and which mask each one draws."""

import re
from typing import NamedTuple

from hsray.errors import InputError

#: A layer number and a datatype.
GdsLayer = tuple[int, int]
#: The most that GDSII holds in a layer's number, or in an array's count.
MOST_NUMBER = 2**15 - 1
PIN_LAYERS, DEVICE_OUTLINE_LAYER, FIBRE_TARGET_LAYER = ((1, 10), (69, 0)), (68, 0), (81, 0)
#: What the kits of SiEPIC and gdsfactory draw beside a device: pins, labels, bounds, floor plans.
MARKER_LAYERS = {
    *PIN_LAYERS,
    DEVICE_OUTLINE_LAYER,
    FIBRE_TARGET_LAYER,
    (1, 11),
    (10, 0),
    (66, 0),
    (99, 0),
    (733, 0),
}


class MaskLayer(NamedTuple):
    """Where a mask is drawn, and whether its shapes are what is etched and not what stays."""

    layer: GdsLayer = (1, 0)
    is_etched: bool = False

    def __str__(self) -> str:
        return "{}/{}".format(*self.layer)


def parse_layer(text: str | int, key: str = "--layer") -> GdsLayer:
    """`2/1` is layer 2 with datatype 1, and `2` has datatype 0."""
    match = re.fullmatch(r"\s*(\d{1,5})(?:\s*[/:,]\s*(\d{1,5}))?\s*", str(text))
    if not match or max(int(number) for number in match.groups("0")) > MOST_NUMBER:
        raise InputError(f"{key}: should be like 1 or 1/0, up to {MOST_NUMBER}; got {text!r}.")
    return int(match[1]), int(match[2] or 0)
