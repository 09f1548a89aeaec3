"""Symmetries that a run can impose on a design indexed [x, y].

`mirror_x` sends x to -x, `mirror_y` sends y to -y, and `mirror_xy` is both mirrors. `diagonal`
swaps x and y, `centro` is a half turn, and `fourfold` is all the symmetries of a square.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
import torch

Symmetry = Literal["none", "mirror_x", "mirror_y", "mirror_xy", "diagonal", "centro", "fourfold"]

#: The symmetries that swap x and y, which only a square region can have.
NEED_A_SQUARE = ("diagonal", "fourfold")

# The operations whose combinations make up each symmetry.
_GENERATORS: dict[str, list[Callable[[torch.Tensor], torch.Tensor]]] = {
    "none": [],
    "mirror_x": [lambda z: z.flip(-2)],
    "mirror_y": [lambda z: z.flip(-1)],
    "mirror_xy": [lambda z: z.flip(-2), lambda z: z.flip(-1)],
    "diagonal": [lambda z: z.mT],
    "centro": [lambda z: z.flip(-2, -1)],
    "fourfold": [lambda z: z.flip(-2), lambda z: z.flip(-1), lambda z: z.mT],
}


def symmetrize(z: torch.Tensor, symmetry: Symmetry) -> torch.Tensor:
    """Average an array with its images.

    Args:
        z: The values, shaped (..., x, y).
        symmetry: The symmetry to impose.

    Returns:
        The average, shaped like `z`. It is symmetric to the last bit.
    """
    for operation in _GENERATORS[symmetry]:
        z = (z + operation(z)) / 2
    return z


def images(z: torch.Tensor, symmetry: Symmetry) -> list[torch.Tensor]:
    """Return an array and all its images.

    Args:
        z: The values, shaped (..., x, y).
        symmetry: The symmetry whose mirrors and turns are applied.

    Returns:
        One array for each operation of the symmetry, of which there are 1 to 8. `z` is the first.
    """
    found = [z]
    for operation in _GENERATORS[symmetry]:
        found += [operation(image) for image in found]
    return found


def matrices(symmetry: Symmetry) -> list[np.ndarray]:
    """Return each of `images` as the 2 x 2 matrix that it applies to (x, y), the identity first."""
    # On a grid of 3 x 3 points, the coordinates found at (1, 0) and (0, 1) are a matrix's columns.
    steps = torch.arange(-1, 2)
    x, y = torch.meshgrid(steps, steps, indexing="ij")
    found = []
    for image_x, image_y in zip(images(x, symmetry), images(y, symmetry), strict=True):
        x_row = [int(image_x[2, 1]), int(image_x[1, 2])]
        y_row = [int(image_y[2, 1]), int(image_y[1, 2])]
        found.append(np.array([x_row, y_row]))
    return found
