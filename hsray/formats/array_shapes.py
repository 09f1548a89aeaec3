"""Whether an array's shape is within the limit, and the one that a problem needs."""

import math

from hsray.errors import InputError

Shape = tuple[int, ...]

MOST_PIXELS = 4096**2


def fits(found: Shape, wanted: Shape) -> bool:
    """Axes of length one aside, so that a row or a column will do for a vector."""
    return [n for n in found if n != 1] == [n for n in wanted if n != 1]


def check_shape(found: Shape, wanted: Shape | None) -> None:
    if math.prod(found) > MOST_PIXELS:
        raise InputError(f"has shape {found}, which is over the limit of {MOST_PIXELS:,} pixels.")
    if not found or min(found) < 1:
        raise InputError("holds no design.")
    if wanted is not None and not fits(found, wanted):
        hint = " Transpose it: the first index is x." if fits(found[::-1], wanted) else ""
        raise InputError(f"has shape {found}, but the problem needs {wanted}.{hint}")
