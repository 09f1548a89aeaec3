"""The JSON in which the invrs.io leaderboard stores a design.

A typed value is a pair of a tag and its fields. An array's fields hold its bytes in base 64. A file
is one density, or a mapping of a density and thicknesses in micrometres.
"""

import base64
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hsray.errors import InputError
from hsray.formats.text import decode

_ARRAY = "\x93TYPES.ARRAY"
_TYPED = "\x93TOTYPES.REGISTERED_CUSTOM_TYPE.<class 'totypes.types.{}'>"
_DENSITY, _BOUNDED = map(_TYPED.format, ("Density2DArray", "BoundedArray"))
_THICKNESS = "thickness_grating"


def is_json(data: bytes) -> bool:
    start = data[:256].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(re.match(rb'\s*(\{\s*"|\[\s*["\[{])', start))


def parse_json(data: bytes) -> Any:
    try:
        return json.loads(decode(data))
    except (ValueError, RecursionError) as error:
        raise InputError(f"is damaged or incomplete JSON: {error}.") from None


def arrays_in(value: Any) -> Any:
    """With each density as an array from 0 to 1, and each plain table of numbers as an array."""
    if isinstance(value, Mapping):
        return {key: arrays_in(item) for key, item in value.items()}
    if (fields := _fields(value, _DENSITY)) is not None:
        low, high = fields["lower_bound"], fields["upper_bound"]
        return (_decoded(fields["array"]) - low) / (high - low)
    if _fields(value, _ARRAY) is not None:
        return _decoded(value)
    if isinstance(value, list) and all(isinstance(row, list) for row in value):
        is_table = all(isinstance(v, int | float) for row in value for v in row)
        return np.array(value, float) if is_table else [arrays_in(item) for item in value]
    return None


def thickness_nm_in(document: Any) -> float | None:
    typed = document.get(_THICKNESS) if isinstance(document, Mapping) else None
    fields = _fields(typed, _BOUNDED)
    return None if fields is None else 1000 * _decoded(fields["array"]).item()


def density(
    design: np.ndarray,
    fixed: np.ndarray | None,
    feature_px: tuple[int, int],
    periodic: bool,
    symmetries: list[str],
) -> list[Any]:
    """`fixed` is 0 or 1 where a pixel may not change. `feature_px` is a width and a spacing."""
    solid, void = (None if fixed is None else _encoded(fixed == value) for value in (1, 0))
    return [
        _DENSITY,
        {
            "array": _encoded(design.astype(float)),
            "fixed_solid": solid,
            "fixed_void": void,
            "lower_bound": 0.0,
            "minimum_spacing": feature_px[1],
            "minimum_width": feature_px[0],
            "periodic": [periodic, periodic],
            "symmetries": symmetries,
            "upper_bound": 1.0,
        },
    ]


def splitter(typed_density: list[Any], thickness_nm: float) -> dict[str, Any]:
    """The benchmark's cap and spacer are of the media beside them, and so change no power."""

    def bounded(um: float, least: float, most: float) -> list[Any]:
        array = _encoded(np.array(um, np.float32))
        return [_BOUNDED, {"array": array, "lower_bound": least, "upper_bound": most}]

    return {
        "density": typed_density,
        "thickness_cap": bounded(0, 0.0, 0.1),
        _THICKNESS: bounded(thickness_nm / 1000, 0.5, 1.5),
        "thickness_spacer": bounded(0, 0.0, 0.1),
    }


def holds(document: Any, design: np.ndarray, thickness_nm: float | None) -> bool:
    """Whether a file is already the record of this design."""
    own_nm = thickness_nm_in(document)
    is_same = any(np.array_equal(arrays_in(each), design) for each in _densities(document))
    return is_same and (own_nm is None or own_nm == thickness_nm)


def _densities(document: Any) -> Iterator[Any]:
    candidates = document.values() if isinstance(document, Mapping) else [document]
    return (each for each in candidates if _fields(each, _DENSITY) is not None)


def _fields(value: Any, tag: str) -> Mapping[str, Any] | None:
    return value[1] if isinstance(value, list) and len(value) == 2 and value[0] == tag else None


def _decoded(typed: Any) -> np.ndarray:
    if (fields := _fields(typed, _ARRAY)) is None:
        return np.array(typed, float)
    values = np.frombuffer(base64.b64decode(fields["bytes"]), fields["dtype"])
    return values.reshape(fields["shape"]).astype(float, casting="same_kind")


def _encoded(array: np.ndarray) -> list[Any]:
    text = base64.b64encode(array.tobytes()).decode()
    return [_ARRAY, {"shape": list(array.shape), "dtype": str(array.dtype), "bytes": text}]
