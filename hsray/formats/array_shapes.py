"""Checking that an array's shape is within the limit, and is the one that a problem needs."""

import math

from hsray.errors import InputError

Shape = tuple[int, ...]

MOST_PIXELS = 4096**2


def fits(found: Shape, wanted: Shape) -> bool:
    """Return whether two shapes are equal but for axes of length one.

    So a row or a column will do for a vector.
    """
    found_lengths = [length for length in found if length != 1]
    wanted_lengths = [length for length in wanted if length != 1]
    return found_lengths == wanted_lengths


def check_shape(found: Shape, wanted: Shape | None) -> None:
    """Refuse an array that is too large, is empty, or does not fit the problem.

    Args:
        found: The shape of the array in a file.
        wanted: The shape that the problem needs, or None if any will do.
    """
    if math.prod(found) > MOST_PIXELS:
        raise InputError(f"has shape {found}, which is over the limit of {MOST_PIXELS:,} pixels.")
    if not found or min(found) < 1:
        raise InputError("holds no design.")
    if wanted is None or fits(found, wanted):
        return
    message = f"has shape {found}, but the problem needs {wanted}."
    if fits(found[::-1], wanted):
        message += " Transpose it: the first index is x."
    raise InputError(message)
