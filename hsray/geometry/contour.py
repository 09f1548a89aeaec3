"""Marching squares in torch: where a level set's zero contour runs, and what it encloses."""

from typing import NamedTuple

import torch


class Contour(NamedTuple):
    """One straight piece for each pixel that the contour crosses. Lengths are in pixels."""

    #: The share of each pixel in which the level set is positive: (x, y).
    fill: torch.Tensor
    #: Each piece's middle, from the first node: (pieces, 2).
    points: torch.Tensor
    #: Unit vectors into the solid: (pieces, 2).
    normals: torch.Tensor
    lengths: torch.Tensor


def contour_of(nodes: torch.Tensor) -> Contour:
    """`nodes` has a value at each pixel's corners: (x + 1, y + 1). All is differentiable in it."""
    solid = nodes > 0
    solid_corners = solid[:-1, :-1].int() + solid[1:, :-1] + solid[:-1, 1:] + solid[1:, 1:]
    x, y = (solid_corners % 4).nonzero(as_tuple=True)
    # The sides, each from its lower end: left, right, bottom, top.
    first = torch.stack([nodes[x, y], nodes[x + 1, y], nodes[x, y], nodes[x, y + 1]])
    last = torch.stack([nodes[x, y + 1], nodes[x + 1, y + 1], nodes[x + 1, y], nodes[x + 1, y + 1]])
    is_cut = (first > 0) != (last > 0)
    cuts = is_cut * first / torch.where(is_cut, first - last, 1)
    left, right, bottom, top = torch.where(last > 0, 1 - cuts, torch.where(is_cut, cuts, first > 0))
    count = is_cut.sum(dim=0)
    along_x = (is_cut[1] + cuts[2] + cuts[3]) / count
    along_y = (is_cut[3] + cuts[0] + cuts[1]) / count
    # A fan of triangles from the piece's middle to the solid part of each side.
    areas = (left * along_x + right * (1 - along_x) + bottom * along_y + top * (1 - along_y)) / 2
    # By the divergence theorem, the piece's normal times its length.
    inward = torch.stack([right - left, top - bottom], dim=1)
    lengths = inward.square().sum(dim=1).add(1e-24).sqrt()
    return Contour(
        (solid_corners == 4).to(nodes).index_put((x, y), areas),
        torch.stack([x + along_x, y + along_y], dim=1),
        inward / lengths[:, None],
        lengths,
    )
