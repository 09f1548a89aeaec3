"""Several masks in one gray picture."""

import numpy as np

_MOST_MASKS = 16


def is_stack_of_masks(design: np.ndarray) -> bool:
    """A user's own problem may have three axes too, but then seldom starts with the shortest."""
    if design.ndim != 3:
        return False
    return len(design) <= min([_MOST_MASKS, *(count for count in design.shape[1:] if count > 1)])


def shaded(design: np.ndarray) -> np.ndarray:
    """From [mask, x, y] to [x, y]. Each mask is twice as dark as the one below, and all are 1."""
    weights = 2.0 ** np.arange(len(design))
    return np.tensordot(weights / weights.sum(), design, 1)
