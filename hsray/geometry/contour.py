"""Marching squares in torch: where a level set's zero contour runs, and what it encloses."""

from typing import NamedTuple

import torch

# The order in which a pixel's sides are stacked.
_LEFT = 0
_RIGHT = 1
_BOTTOM = 2
_TOP = 3


class Contour(NamedTuple):
    """A zero contour, as one straight piece for each pixel that it crosses. The unit is a pixel."""

    #: The share of each pixel in which the level set is positive: (x, y).
    fill: torch.Tensor
    #: Each piece's middle, from the first node: (pieces, 2).
    points: torch.Tensor
    #: Unit vectors into the solid: (pieces, 2).
    normals: torch.Tensor
    #: Each piece's length: (pieces,).
    lengths: torch.Tensor


def contour_of(nodes: torch.Tensor) -> Contour:
    """Find the zero contour of a level set.

    The level set is linear along each side of a pixel. So a side whose ends have the values a and
    b, of opposite signs, is cut at the share a / (a - b) of its length.

    Args:
        nodes: The level set at the pixels' corners, shaped (x + 1, y + 1). Solid is above 0.

    Returns:
        The contour. All its parts are differentiable in `nodes`.
    """
    solid = nodes > 0
    solid_corners = solid[:-1, :-1].int() + solid[1:, :-1] + solid[:-1, 1:] + solid[1:, 1:]
    # The contour crosses the pixels that have one, two or three solid corners.
    x, y = (solid_corners % 4).nonzero(as_tuple=True)

    # The level set at the lower and the upper end of each side: (left right bottom top, pieces).
    first = torch.stack([nodes[x, y], nodes[x + 1, y], nodes[x, y], nodes[x, y + 1]])
    last = torch.stack([nodes[x, y + 1], nodes[x + 1, y + 1], nodes[x + 1, y], nodes[x + 1, y + 1]])
    is_cut = (first > 0) != (last > 0)
    # This is 0 on a side that is not cut.
    cuts = is_cut * first / torch.where(is_cut, first - last, 1)
    share_after_cut = 1 - cuts
    share_before_cut = torch.where(is_cut, cuts, first > 0)
    # The solid share of each side.
    left, right, bottom, top = torch.where(last > 0, share_after_cut, share_before_cut)

    # A piece's middle is the mean of its cuts, measured from the pixel's first corner.
    cut_count = is_cut.sum(dim=0)
    middle_x = (is_cut[_RIGHT] + cuts[_BOTTOM] + cuts[_TOP]) / cut_count
    middle_y = (is_cut[_TOP] + cuts[_LEFT] + cuts[_RIGHT]) / cut_count
    # The solid is a fan of triangles from the piece's middle to the solid part of each side.
    areas = (
        left * middle_x + right * (1 - middle_x) + bottom * middle_y + top * (1 - middle_y)
    ) / 2
    # By the divergence theorem, this is the piece's normal times its length.
    inward = torch.stack([right - left, top - bottom], dim=1)
    lengths = inward.square().sum(dim=1).add(1e-24).sqrt()
    wholly_solid = (solid_corners == 4).to(nodes)
    return Contour(
        fill=wholly_solid.index_put((x, y), areas),
        points=torch.stack([x + middle_x, y + middle_y], dim=1),
        normals=inward / lengths[:, None],
        lengths=lengths,
    )
