"""Symmetries that a run can impose on a design indexed [x, y]."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import torch

Symmetry = Literal["none", "mirror_x", "mirror_y", "mirror_xy", "diagonal", "centro", "fourfold"]

_IMAGES: dict[str, list[Callable[[torch.Tensor], torch.Tensor]]] = {
    "none": [],
    "mirror_x": [lambda z: z.flip(-2)],
    "mirror_y": [lambda z: z.flip(-1)],
    "mirror_xy": [lambda z: z.flip(-2), lambda z: z.flip(-1)],
    "diagonal": [lambda z: z.mT],
    "centro": [lambda z: z.flip(-2, -1)],
    "fourfold": [lambda z: z.flip(-2), lambda z: z.flip(-1), lambda z: z.mT],
}
NEED_A_SQUARE = ("diagonal", "fourfold")


def symmetrize(z: torch.Tensor, symmetry: Symmetry) -> torch.Tensor:
    """Average `z` with its images. The result is symmetric to the last bit.

    `mirror_x` sends x to -x, `diagonal` swaps x and y, and `centro` is a half turn.
    """
    for image in _IMAGES[symmetry]:
        z = (z + image(z)) / 2
    return z


def images(z: torch.Tensor, symmetry: Symmetry) -> list[torch.Tensor]:
    """`z`, and all that the symmetry makes of it."""
    found = [z]
    for image in _IMAGES[symmetry]:
        found += [image(earlier) for earlier in found]
    return found


def matrices(symmetry: Symmetry) -> list[np.ndarray]:
    """Each of `images` as the 2 x 2 matrix that it applies to (x, y). The identity comes first."""
    x, y = torch.meshgrid(*[torch.arange(-1, 2)] * 2, indexing="ij")
    pairs = zip(images(x, symmetry), images(y, symmetry), strict=True)
    return [np.array([[int(c[2, 1]), int(c[1, 2])] for c in pair]) for pair in pairs]
