"""The JSON in which the invrs.io leaderboard stores a design.

A typed value is a pair of a tag and its fields. An array's fields hold its bytes in base 64. A file
is one density, or a mapping of a density and thicknesses in micrometres.
"""

import base64
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hsray.errors import InputError
from hsray.formats.text import decode

_ARRAY_TAG = "\x93TYPES.ARRAY"
_DENSITY_TAG = "\x93TOTYPES.REGISTERED_CUSTOM_TYPE.<class 'totypes.types.Density2DArray'>"
_BOUNDED_TAG = "\x93TOTYPES.REGISTERED_CUSTOM_TYPE.<class 'totypes.types.BoundedArray'>"
_THICKNESS_KEY = "thickness_grating"


def is_json(data: bytes) -> bool:
    """Return whether a file starts as a JSON object does, or a list of texts, lists or objects."""
    # Without its zero bytes and its byte-order mark, the start of UTF-16 or UTF-32 is ASCII.
    start = data[:256].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(re.match(rb'\s*(\{\s*"|\[\s*["\[{])', start))


def parse_json(data: bytes) -> Any:
    """Return the value of a JSON file, with its typed values still encoded."""
    try:
        return json.loads(decode(data))
    except (ValueError, RecursionError) as error:
        raise InputError(f"is damaged or incomplete JSON: {error}.") from None


def arrays_in(value: Any) -> Any:
    """Decode the arrays in a JSON value.

    Args:
        value: What `parse_json` returns, or a part of it.

    Returns:
        The same nesting, in which each density is an array from 0 to 1, each typed array and
        each plain table of numbers is an array, and any other value is None.
    """
    if isinstance(value, Mapping):
        return {key: arrays_in(item) for key, item in value.items()}
    density_fields = _fields_of(value, _DENSITY_TAG)
    if density_fields is not None:
        low = density_fields["lower_bound"]
        high = density_fields["upper_bound"]
        return (_decode_array(density_fields["array"]) - low) / (high - low)
    if _fields_of(value, _ARRAY_TAG) is not None:
        return _decode_array(value)
    is_list_of_lists = isinstance(value, list) and all(isinstance(row, list) for row in value)
    if not is_list_of_lists:
        return None
    if all(_has_only_numbers(row) for row in value):
        return np.array(value, float)
    return [arrays_in(item) for item in value]


def thickness_nm_in(document: Any) -> float | None:
    """Return the grating's thickness in what `parse_json` returns, or None if it states none."""
    if not isinstance(document, Mapping):
        return None
    fields = _fields_of(document.get(_THICKNESS_KEY), _BOUNDED_TAG)
    if fields is None:
        return None
    thickness_um = _decode_array(fields["array"]).item()
    return 1000 * thickness_um


def density(
    design: np.ndarray,
    fixed: np.ndarray | None,
    feature_px: tuple[int, int],
    periodic: bool,
    symmetries: list[str],
) -> list[Any]:
    """Encode a design as the leaderboard's typed density.

    Args:
        design: The pixels from 0 to 1, shaped (x, y).
        fixed: Shaped like `design`, and 0 or 1 where a pixel may not change. None if all may.
        feature_px: The least width and the least spacing, in pixels.
        periodic: Whether the design repeats along both x and y.
        symmetries: The design's symmetries, by the leaderboard's names.

    Returns:
        The tag and the fields, ready for `json.dumps`.
    """
    fixed_solid = None
    fixed_void = None
    if fixed is not None:
        fixed_solid = _encode_array(fixed == 1)
        fixed_void = _encode_array(fixed == 0)
    width_px, spacing_px = feature_px
    fields = {
        "array": _encode_array(design.astype(float)),
        "fixed_solid": fixed_solid,
        "fixed_void": fixed_void,
        "lower_bound": 0.0,
        "minimum_spacing": spacing_px,
        "minimum_width": width_px,
        "periodic": [periodic, periodic],
        "symmetries": symmetries,
        "upper_bound": 1.0,
    }
    return [_DENSITY_TAG, fields]


def splitter(typed_density: list[Any], thickness_nm: float) -> dict[str, Any]:
    """Return the record of the leaderboard's diffractive splitter.

    The benchmark's cap and spacer are of the media beside them, and so change no power. They are
    given no thickness.

    Args:
        typed_density: The design, as `density` encodes it.
        thickness_nm: The thickness of the grating.

    Returns:
        The record, ready for `json.dumps`.
    """
    return {
        "density": typed_density,
        "thickness_cap": _encode_thickness(0, least_um=0.0, most_um=0.1),
        _THICKNESS_KEY: _encode_thickness(thickness_nm / 1000, least_um=0.5, most_um=1.5),
        "thickness_spacer": _encode_thickness(0, least_um=0.0, most_um=0.1),
    }


def holds(document: Any, design: np.ndarray, thickness_nm: float | None) -> bool:
    """Return whether a file is already the record of a design.

    Args:
        document: What `parse_json` returns.
        design: The pixels from 0 to 1, shaped (x, y).
        thickness_nm: The design's thickness. It counts only if the file states one.
    """
    stated_nm = thickness_nm_in(document)
    if stated_nm is not None and stated_nm != thickness_nm:
        return False
    candidates = [document]
    if isinstance(document, Mapping):
        candidates = list(document.values())
    densities = [value for value in candidates if _fields_of(value, _DENSITY_TAG) is not None]
    return any(np.array_equal(arrays_in(value), design) for value in densities)


def _has_only_numbers(row: list[Any]) -> bool:
    return all(isinstance(item, int | float) for item in row)


def _fields_of(value: Any, tag: str) -> Mapping[str, Any] | None:
    """Return the fields of a typed value with this tag, or None for any other value."""
    is_pair = isinstance(value, list) and len(value) == 2
    if is_pair and value[0] == tag:
        return value[1]
    return None


def _decode_array(value: Any) -> np.ndarray:
    """Return a typed array, or plain nested lists, as an array of floats."""
    fields = _fields_of(value, _ARRAY_TAG)
    if fields is None:
        return np.array(value, float)
    flat = np.frombuffer(base64.b64decode(fields["bytes"]), fields["dtype"])
    return flat.reshape(fields["shape"]).astype(float, casting="same_kind")


def _encode_array(array: np.ndarray) -> list[Any]:
    text = base64.b64encode(array.tobytes()).decode()
    return [_ARRAY_TAG, {"shape": list(array.shape), "dtype": str(array.dtype), "bytes": text}]


def _encode_thickness(thickness_um: float, least_um: float, most_um: float) -> list[Any]:
    array = _encode_array(np.array(thickness_um, np.float32))
    return [_BOUNDED_TAG, {"array": array, "lower_bound": least_um, "upper_bound": most_um}]
