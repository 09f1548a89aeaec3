"""Wavelengths as users give them: one, a list, or a range."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat
from scipy.constants import speed_of_light

#: A run solves each at every step. Past this many, a score interpolates between fewer solves.
MOST_SOLVED_WAVELENGTHS = 64
_MOST_WAVELENGTHS = 10_000
_SHORTEST_NM, _LONGEST_NM = 1e-3, 1e11
# Chosen points lie this far apart in the phase of light that crosses a device and returns, at a
# group index that few guides exceed.
_STEP_RADIANS, _GROUP_INDEX, _MOST_POINTS_IN_A_BAND = 2.0, 4.2, 15
RANGE_KEYS = ("from", "to", "count")


def range_as_list(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    ends, count = [value.get(key) for key in RANGE_KEYS[:2]], value.get("count")
    if {*value} != {*RANGE_KEYS} or not all(type(end) in (int, float) for end in ends):
        raise ValueError("a range should be like {from: 1500, to: 1600, count: 5}.")
    if type(count) is not int or not 2 <= count <= _MOST_WAVELENGTHS:
        raise ValueError(f"count should be a whole number from 2 to {_MOST_WAVELENGTHS:,}.")
    return np.linspace(*ends, count).round(6).tolist()  # type: ignore[call-overload]


def points_across(bands_nm: Iterable[tuple[float, float]], length_nm: float) -> list[float]:
    """Wavelengths at which to optimize a device of this length: each band's ends, and between."""
    points: set[float] = set()
    for low, high in bands_nm:
        radians = 4 * math.pi * _GROUP_INDEX * length_nm * abs(1 / low - 1 / high) if low else 0
        count = min(1 + math.ceil(radians / _STEP_RADIANS), _MOST_POINTS_IN_A_BAND)
        points |= {low, high, *np.linspace(low, high, count).round(1)[1:-1].tolist()}
    return sorted(points)


def in_nanometres(wavelengths_nm: Any) -> Any:
    """Refuse what can only be a frequency, or a length in metres."""
    for value in np.atleast_1d(wavelengths_nm).tolist():
        if value > _LONGEST_NM:
            meant = f"{speed_of_light / value * 1e9:.5g}"
            raise ValueError(f"takes nanometres, not a frequency in Hz: did you mean {meant}?")
        if value < _SHORTEST_NM:
            raise ValueError(f"takes nanometres, not metres: did you mean {value * 1e9:.6g}?")
    return wavelengths_nm


Wavelengths = Annotated[
    tuple[PositiveFloat, ...],
    Field(min_length=1, max_length=_MOST_WAVELENGTHS),
    BeforeValidator(lambda v: [v] if isinstance(v, int | float) else range_as_list(v)),
    AfterValidator(in_nanometres),
]
