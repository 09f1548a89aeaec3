"""Several masks in one gray picture."""

import numpy as np

_MOST_MASKS = 16


def is_stack_of_masks(design: np.ndarray) -> bool:
    """Guess from its shape whether an array is indexed [mask, x, y].

    A user's own problem may have three axes too, but then seldom starts with the shortest.
    """
    if design.ndim != 3:
        return False
    mask_count, *lengths = design.shape
    # The design of a line is one pixel wide, and that axis does not count.
    first_is_shortest = all(mask_count <= length for length in lengths if length > 1)
    return first_is_shortest and mask_count <= _MOST_MASKS


def shaded(design: np.ndarray) -> np.ndarray:
    """Merge a design's masks into one picture, where each is twice as dark as the one below.

    Args:
        design: The covered share of each pixel, shaped (mask, x, y).

    Returns:
        The darkness, shaped (x, y). It is 1 where all masks are solid.
    """
    weights = 2.0 ** np.arange(len(design))
    return np.tensordot(weights / weights.sum(), design, axes=1)
