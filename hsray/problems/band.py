"""Wavelengths as users give them: one, a list, or a range with a count."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat

#: A run solves each at every step. Past this many, a score interpolates between fewer solves.
MOST_SOLVED_WAVELENGTHS = 64
_MOST_WAVELENGTHS = 10_000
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


Wavelengths = Annotated[
    tuple[PositiveFloat, ...],
    Field(min_length=1, max_length=_MOST_WAVELENGTHS),
    BeforeValidator(lambda v: [v] if isinstance(v, int | float) else range_as_list(v)),
]
