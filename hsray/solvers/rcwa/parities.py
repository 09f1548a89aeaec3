"""The symmetries that shrink a solve, and the parities of the fields that each one allows."""

from typing import Literal

import torch

from hsray.solvers.rcwa.grating import Grating

#: `centro` is a half turn. `mirror_x` takes x to -x, `mirror_y` y to -y, and `mirror_xy` is both.
GratingSymmetry = Literal["none", "centro", "mirror_x", "mirror_y", "mirror_xy"]
#: Whether a function is odd in x, and in y, about the centre of the period.
Parities = tuple[int, int]
#: The functions that a scalar field may hold, named by their parities.
ParitySpace = frozenset[Parities]

EVEN = 0
ODD = 1

# The parities of the terms in the Fourier series of a pattern with each symmetry.
_PATTERN_PARITIES: dict[GratingSymmetry, tuple[Parities, ...]] = {
    "mirror_xy": ((EVEN, EVEN),),
    "centro": ((EVEN, EVEN), (ODD, ODD)),
    "mirror_x": ((EVEN, EVEN), (EVEN, ODD)),
    "mirror_y": ((EVEN, EVEN), (ODD, EVEN)),
    "none": ((EVEN, EVEN), (EVEN, ODD), (ODD, EVEN), (ODD, ODD)),
}
# The flips that leave a pattern with each symmetry unchanged. A flip lists the axes that it
# reverses together. The most restrictive symmetry comes first.
_FLIPS: dict[GratingSymmetry, tuple[tuple[int, ...], ...]] = {
    "mirror_xy": ((0,), (1,)),
    "centro": ((0, 1),),
    "mirror_x": ((0,),),
    "mirror_y": ((1,),),
}
_RELATIVE_ROUNDING = 1e-14


def shared_symmetry(*patterns: torch.Tensor) -> GratingSymmetry:
    """Return the highest symmetry that all the 2D `patterns` have, to within rounding."""
    for symmetry in _FLIPS:
        if all(_has_symmetry(pattern.detach(), symmetry) for pattern in patterns):
            return symmetry
    return "none"


def symmetry_under_illumination(symmetry: GratingSymmetry, grating: Grating) -> GratingSymmetry:
    """Return the highest part of a pattern's symmetry that the incident wave has too.

    Args:
        symmetry: The symmetry of the pattern alone.
        grating: It gives the direction and the polarization of the light.
    """
    for candidate in _FLIPS:
        # Two mirrors include each single mirror, and the half turn.
        pattern_has_it = symmetry in (candidate, "mirror_xy")
        if pattern_has_it and _light_has_symmetry(grating, candidate):
            return candidate
    return "none"


def field_parities(symmetry: GratingSymmetry, in_uniform_layer: Parities) -> ParitySpace:
    """Return the parities that a pattern mixes into one component of the field.

    Args:
        symmetry: The symmetry that the pattern and the light share.
        in_uniform_layer: The parities of that component where no pattern mixes others in.
    """
    odd_x, odd_y = in_uniform_layer
    # A product is odd where just one of its two factors is.
    return frozenset((x ^ odd_x, y ^ odd_y) for x, y in _PATTERN_PARITIES[symmetry])


def _has_symmetry(pattern: torch.Tensor, symmetry: GratingSymmetry) -> bool:
    return all(_is_unchanged_by_flip(pattern, axes) for axes in _FLIPS[symmetry])


def _is_unchanged_by_flip(pattern: torch.Tensor, axes: tuple[int, ...]) -> bool:
    largest_change = (pattern - pattern.flip(axes)).abs().max()
    return bool(largest_change <= _RELATIVE_ROUNDING * pattern.abs().max())


def _light_has_symmetry(grating: Grating, symmetry: GratingSymmetry) -> bool:
    """Return whether the symmetry takes the incident wave to itself, or to its negative."""
    for axes in _FLIPS[symmetry]:
        if any(grating.tilt[axis] for axis in axes):
            return False
    # A half turn negates any transverse E. A mirror needs E to lie along an axis.
    is_polarized_along_an_axis = not grating.field_direction.all()
    return is_polarized_along_an_axis or symmetry == "centro"
