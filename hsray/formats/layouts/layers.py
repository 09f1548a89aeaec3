"""The layers of a layout file, and which mask each one draws."""

import re
from typing import NamedTuple

from hsray.errors import InputError

#: A layer number and a datatype.
GdsLayer = tuple[int, int]
#: The most that GDSII holds in a layer's number, or in an array's count.
MOST_NUMBER = 2**15 - 1

#: Pins are read from all of these layers, and written to the first.
PIN_LAYERS = ((1, 10), (69, 0))
DEVICE_OUTLINE_LAYER = (68, 0)
FIBRE_TARGET_LAYER = (81, 0)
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
    """The layer on which a mask is drawn, and the tone of its shapes."""

    layer: GdsLayer = (1, 0)
    #: Whether the shapes are what is etched, and not what stays.
    is_etched: bool = False

    def __str__(self) -> str:
        number, datatype = self.layer
        return f"{number}/{datatype}"


def parse_layer(text: str | int, key: str = "--layer") -> GdsLayer:
    """Parse a layer as a user gives it.

    Args:
        text: `2/1` is layer 2 with datatype 1, and `2` has datatype 0.
        key: The option or key that gave it, for the message.

    Returns:
        The layer's number and its datatype.
    """
    match = re.fullmatch(r"\s*(\d{1,5})(?:\s*[/:,]\s*(\d{1,5}))?\s*", str(text))
    if match:
        number = int(match[1])
        datatype = int(match[2] or 0)
        if max(number, datatype) <= MOST_NUMBER:
            return number, datatype
    raise InputError(f"{key}: should be like 1 or 1/0, up to {MOST_NUMBER}; got {text!r}.")
