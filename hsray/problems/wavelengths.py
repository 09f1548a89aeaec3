"""Wavelengths as users give them: one, a list, or a range."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat
from scipy.constants import speed_of_light

#: A run solves each wavelength at every step. Past this many, a score interpolates between fewer.
MOST_SOLVED_WAVELENGTHS = 64
#: The keys of a range, like {from: 1500, to: 1600, count: 5}.
RANGE_KEYS = ("from", "to", "count")

_MOST_WAVELENGTHS = 10_000
# A number outside of these bounds is in another unit.
_SHORTEST_NM = 1e-3
_LONGEST_NM = 1e11

# Chosen points lie this far apart in the phase of light that crosses a device and returns.
_STEP_RADIANS = 2.0
# Few guides exceed this group index.
_GROUP_INDEX = 4.2
_MOST_POINTS_IN_A_BAND = 15


def range_as_list(value: Any) -> Any:
    """Turn a range into its evenly spaced values. Anything but a mapping stays as it is."""
    if not isinstance(value, Mapping):
        return value
    # `type` is asked, and not `isinstance`, so that a bool is refused.
    has_numeric_ends = all(type(value.get(end)) in (int, float) for end in ("from", "to"))
    if set(value) != set(RANGE_KEYS) or not has_numeric_ends:
        raise ValueError("a range should be like {from: 1500, to: 1600, count: 5}.")
    count = value["count"]
    if type(count) is not int or not 2 <= count <= _MOST_WAVELENGTHS:
        raise ValueError(f"count should be a whole number from 2 to {_MOST_WAVELENGTHS:,}.")
    return np.linspace(value["from"], value["to"], count).round(6).tolist()


def points_across(bands_nm: Iterable[tuple[float, float]], length_nm: float) -> list[float]:
    """Choose the wavelengths at which to optimize a device.

    Across a band, the phase of a round trip changes by 4 pi n_g L |1 / low - 1 / high|. That sets
    how fast a spectrum can ripple, and so how many points the band needs.

    Args:
        bands_nm: The lowest and the highest wavelength of each band.
        length_nm: The device's length, L.

    Returns:
        Each band's ends, and evenly spaced wavelengths between them, in nm and rising.
    """
    points_nm: set[float] = set()
    for low_nm, high_nm in bands_nm:
        radians = 0.0
        if low_nm:
            radians = 4 * math.pi * _GROUP_INDEX * length_nm * abs(1 / low_nm - 1 / high_nm)
        count = min(1 + math.ceil(radians / _STEP_RADIANS), _MOST_POINTS_IN_A_BAND)
        between_nm = np.linspace(low_nm, high_nm, count).round(1)[1:-1]
        points_nm |= {low_nm, high_nm, *between_nm.tolist()}
    return sorted(points_nm)


def in_nanometres(wavelengths_nm: Any) -> Any:
    """Return one wavelength or several as they are, but refuse a frequency or a length in m."""
    for value in np.atleast_1d(wavelengths_nm).tolist():
        if value > _LONGEST_NM:
            meant = f"{speed_of_light / value * 1e9:.5g}"
            raise ValueError(f"takes nanometres, not a frequency in Hz: did you mean {meant}?")
        if value < _SHORTEST_NM:
            raise ValueError(f"takes nanometres, not metres: did you mean {value * 1e9:.6g}?")
    return wavelengths_nm


def _as_list(value: Any) -> Any:
    """Turn a single number or a range into a list."""
    if isinstance(value, int | float):
        return [value]
    return range_as_list(value)


#: The type of a setting that takes wavelengths in nm.
Wavelengths = Annotated[
    tuple[PositiveFloat, ...],
    Field(min_length=1, max_length=_MOST_WAVELENGTHS),
    BeforeValidator(_as_list),
    AfterValidator(in_nanometres),
]
