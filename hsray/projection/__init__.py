"""From a latent array to a design: blur, symmetry, and the map onto the sphere or the cube."""

from hsray.projection.blur import gaussian_blur
from hsray.projection.maps import (
    degree_of_binarization,
    filter_project,
    hypercube,
    hypersphere,
)
from hsray.projection.symmetry import Symmetry, symmetrize

__all__ = [
    "Symmetry",
    "degree_of_binarization",
    "filter_project",
    "gaussian_blur",
    "hypercube",
    "hypersphere",
    "symmetrize",
]
