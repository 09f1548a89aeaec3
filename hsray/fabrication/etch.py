"""A binary design after an etch that moves every edge by the same distance."""

import math

import numpy as np
from scipy import ndimage

from hsray.problems.base import Problem


def etched(problem: Problem, solid: np.ndarray, growth_px: float) -> np.ndarray:
    """The design with its solid grown by `growth_px`, or shrunk where that is negative.

    A pixel that the edge crosses only in part is gray. The guides outside the design region keep
    their width, and fixed pixels their value.
    """
    margin = math.ceil(abs(growth_px)) + 1
    around = problem.with_surroundings(solid.astype(bool), margin)
    shrinking = ~around if growth_px > 0 else around
    left = shrinking.astype(float)
    if not shrinking.all():
        # The distance between pixel centres is 1 for a pixel on the edge.
        left = np.clip(ndimage.distance_transform_edt(shrinking) - abs(growth_px), 0, 1)
    design = (1 - left if growth_px > 0 else left)[margin:-margin, margin:-margin]
    if problem.fixed_pixels is None:
        return design
    return np.where(np.isnan(problem.fixed_pixels), design, solid)
