"""The symmetries that shrink a solve, and the parities of the fields that each one allows."""

from typing import Literal

import torch

from hsray.solvers.rcwa.grating import Grating

GratingSymmetry = Literal["none", "centro", "mirror_x", "mirror_y", "mirror_xy"]
#: Whether a function is odd in x, and in y, about the centre of the period.
Parities = tuple[int, int]

# The parities in a pattern with that symmetry. The most restrictive symmetry comes first.
_PATTERN_PARITIES: dict[GratingSymmetry, tuple[Parities, ...]] = {
    "mirror_xy": ((0, 0),),
    "centro": ((0, 0), (1, 1)),
    "mirror_x": ((0, 0), (0, 1)),
    "mirror_y": ((0, 0), (1, 0)),
    "none": ((0, 0), (0, 1), (1, 0), (1, 1)),
}
_FLIPS: dict[GratingSymmetry, tuple[tuple[int, ...], ...]] = {
    "mirror_xy": ((0,), (1,)),
    "centro": ((0, 1),),
    "mirror_x": ((0,),),
    "mirror_y": ((1,),),
}
_ROUNDING = 1e-14


def shared_symmetry(*patterns: torch.Tensor) -> GratingSymmetry:
    """The highest symmetry that all the 2D `patterns` have, to within rounding."""
    for symmetry, flips in _FLIPS.items():
        if all(_is_unchanged(pattern.detach(), axes) for pattern in patterns for axes in flips):
            return symmetry
    return "none"


def kept_by_the_light(symmetry: GratingSymmetry, grating: Grating) -> GratingSymmetry:
    """The part of a pattern's symmetry that the incident wave has too."""
    is_along_an_axis = not grating.field_direction.all()
    return next(
        (
            part
            for part, flips in _FLIPS.items()
            if symmetry in (part, "mirror_xy")
            and not any(grating.tilt[axis] for axes in flips for axis in axes)
            and (is_along_an_axis or part == "centro")
        ),
        "none",
    )


def field_parities(symmetry: GratingSymmetry, in_uniform_layer: Parities) -> frozenset[Parities]:
    """The parities that a pattern mixes into a field component of the given one."""
    odd_x, odd_y = in_uniform_layer
    return frozenset((x ^ odd_x, y ^ odd_y) for x, y in _PATTERN_PARITIES[symmetry])


def _is_unchanged(pattern: torch.Tensor, axes: tuple[int, ...]) -> bool:
    return bool((pattern - pattern.flip(axes)).abs().max() <= _ROUNDING * pattern.abs().max())
