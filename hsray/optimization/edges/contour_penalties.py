"""Penalties for a contour that breaks a rule. Each is differentiable, and 0 where it is obeyed.

Lengths are in the pixels of the level set. A contour also runs through the margin round the design
region, so `is_own` tells for each of its pieces whether it lies in the region itself.
"""

import math

import numpy as np
import torch
from scipy import ndimage, spatial
from torch.nn.functional import grid_sample, normalize

from hsray.geometry.blur import gaussian_blur
from hsray.geometry.contour import Contour

# Two pieces of edge must keep the rule's distance once their normals differ by a little less than
# the angle at which the check starts: by this much less. With corners of 80 degrees, a round tip
# then gets a diameter of rule / sin(43 degrees), 1.47 rules.
_TURN_ALLOWANCE_DEG = 14
# They need keep no distance while their normals differ by less than this share of that angle.
_FREE_TURN_SHARE = 40 / 86
# Rounding to pixels narrows some features, so the brush is this much larger in radius.
_BRUSH_ROUNDING_PX = 0.25
# Neighbouring points of a straight edge lie this far within the brush, and must not count.
_BRUSH_SLACK_PX = 0.1


def crowding_penalty(
    contour: Contour, is_own: torch.Tensor, width_px: float, spacing_px: float, corner_deg: float
) -> torch.Tensor:
    """Penalize pieces of the contour that face each other across too narrow a line or gap.

    For pieces with lengths l, at a distance d from each other, the penalty is

        sum over pairs (i, j) of l_i l_j max(0, share_ij rule_ij - d_ij)^2

    The rule is the width if solid lies between the two, and else the spacing. The share rises from
    0 to 1 as their normals turn apart, so that neighbours on one smooth edge do not count.

    Args:
        contour: The contour of one mask.
        is_own: Whether each piece lies in the design region, shaped (pieces,).
        width_px: The least width of a line.
        spacing_px: The least width of a gap.
        corner_deg: The angle between two edges from which the rule check calls them a corner.

    Returns:
        The penalty, a scalar.
    """
    _, points, normals, lengths = contour
    full_turn_deg = 180 - corner_deg - _TURN_ALLOWANCE_DEG
    turn_limits_rad = np.radians([_FREE_TURN_SHARE * full_turn_deg, full_turn_deg])

    tree = spatial.cKDTree(points.detach().numpy())
    pairs = tree.query_pairs(max(width_px, spacing_px), output_type="ndarray")
    first_normals, second_normals = normals.detach().numpy()[pairs.T]
    cosines = np.einsum("ij,ij->i", first_normals, second_normals)
    i, j = torch.from_numpy(pairs[cosines < math.cos(turn_limits_rad[0])]).T

    separations = points[j] - points[i]
    normal_changes = normals[i] - normals[j]
    has_solid_between = (separations * normal_changes).sum(dim=1) > 0
    rules_px = torch.where(has_solid_between, width_px, spacing_px)
    # Two unit vectors at an angle t differ by 2 sin(t / 2).
    free_change, full_change = 2 * np.sin(turn_limits_rad / 2)
    shares = ((normal_changes.norm(dim=1) - free_change) / (full_change - free_change)).clamp(0, 1)
    distances_px = separations.square().sum(dim=1).add(1e-12).sqrt()
    shortfalls_px = (rules_px * shares - distances_px).relu()

    # A pair counts once in each period, and not at all between two guides.
    own = is_own.to(points)
    weights = lengths[i] * lengths[j] * (own[i] + own[j]) / 2
    return (weights * shortfalls_px.square()).sum()


def area_penalty(fill: torch.Tensor, least_area_px2: float) -> torch.Tensor:
    """Penalize islands that are too small.

    The penalty is the sum of A max(0, sqrt(least) - sqrt(A))^2 over the islands' areas A. So it
    also vanishes as an island does.

    Args:
        fill: The covered share of each pixel, shaped (x, y). For holes, pass 1 - fill.
        least_area_px2: The least area of an island.

    Returns:
        The penalty, a scalar.
    """
    labels, is_island = labelled_islands(fill.detach().numpy() > 1e-6)
    flat_labels = torch.from_numpy(labels).flatten()
    areas_by_label = fill.new_zeros(len(is_island)).index_add(0, flat_labels, fill.flatten())
    areas_px2 = areas_by_label[is_island]
    shortfalls_px = (math.sqrt(least_area_px2) - areas_px2.sqrt()).relu()
    return (areas_px2 * shortfalls_px.square()).sum()


def rolling_brush_penalty(
    nodes: torch.Tensor, contour: Contour, is_own: torch.Tensor, rule_px: float
) -> torch.Tensor:
    """Penalize the places where a round brush that rolls along an edge overlaps another edge.

    The brush rolls on both sides of the contour. The penalty is the sum of l overlap^2 over the
    pieces, whose lengths are l.

    Args:
        nodes: The level set at the pixels' corners.
        contour: Its contour.
        is_own: Whether each piece lies in the design region, shaped (pieces,).
        rule_px: The least width of a line or a gap.

    Returns:
        The penalty, a scalar.
    """
    _, points, _, lengths = contour
    # A piece's own normal is too rough to carry a brush on.
    normals = _smooth_normals(nodes, points)
    radius_px = rule_px / 2 + _BRUSH_ROUNDING_PX
    tree = spatial.cKDTree(points.detach())
    # This zero has a gradient, even if there is no contour.
    total = nodes.sum() * 0
    for side in (1, -1):
        centres = points[is_own] + side * radius_px * normals[is_own]
        _, nearest_pieces = tree.query(centres.detach())
        distances_px = (centres - points[nearest_pieces]).square().sum(dim=1).add(1e-6).sqrt()
        # In a feature narrower than the radius, the centre lies beyond the far edge. Its distance
        # then counts as negative.
        levels = ndimage.map_coordinates(nodes.detach(), centres.detach().T, order=1)
        signs = torch.from_numpy(np.sign(side * levels))
        overlaps_px = radius_px - _BRUSH_SLACK_PX - signs * distances_px
        total = total + (lengths[is_own] * overlaps_px.relu().square()).sum()
    return total


def labelled_islands(solid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the connected pieces of a binary array, and tell which of them are islands.

    Args:
        solid: True for the pixels that make up the pieces, shaped (x, y).

    Returns:
        Each pixel's label, which is 0 for the void; and for each label, whether it is a piece that
        reaches no border of the array.
    """
    labels, piece_count = ndimage.label(solid)
    is_island = np.ones(piece_count + 1, bool)
    is_island[0] = False
    is_island[labels[[0, -1], :]] = False
    is_island[labels[:, [0, -1]]] = False
    return labels, is_island


def _smooth_normals(nodes: torch.Tensor, points: torch.Tensor) -> torch.Tensor:
    """Return the direction of the blurred level set's gradient at each point: (points, 2)."""
    slopes = torch.stack(torch.gradient(gaussian_blur(nodes, sigma_px=1.0)))
    # `grid_sample` takes coordinates from -1 to 1, with that of the last axis first.
    coordinates = (2 * points / (torch.tensor(nodes.shape) - 1) - 1).flip(1)
    sampled = grid_sample(slopes[None], coordinates[None, None], align_corners=True)
    return normalize(sampled[0, :, 0].T, dim=1)
