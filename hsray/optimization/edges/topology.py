"""A layout's pieces, holes and edges: measuring them, and leaving out those that are not wanted."""

from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage

from hsray.geometry.canvas import Canvas
from hsray.geometry.region import Region
from hsray.geometry.symmetry import images

# This keeps the gradient of the edges' length finite where the design is flat.
_FLAT_SLOPE = 1e-3


def edge_length_um(region: Region, x: torch.Tensor) -> torch.Tensor:
    """Estimate the length of one mask's edges by the total variation of its pixels.

    That is the sum of sqrt(|grad x|^2 + e^2) - e over the pixels' corners, for a small e.

    Args:
        region: The region of the one mask.
        x: The covered share of each pixel, shaped (x, y).

    Returns:
        The length in micrometres, a scalar that is differentiable in `x`.
    """
    surrounded = Canvas(region, margin_px=1).around(x.cpu())
    slopes_x = surrounded.diff(dim=0)
    slopes_y = surrounded.diff(dim=1)
    squares_x = (slopes_x[:, 1:].square() + slopes_x[:, :-1].square()) / 2
    squares_y = (slopes_y[1:].square() + slopes_y[:-1].square()) / 2
    slopes = (squares_x + squares_y + _FLAT_SLOPE**2).sqrt() - _FLAT_SLOPE
    return slopes.sum().to(x) * region.pixel_nm / 1000


def in_one_piece(region: Region, x: torch.Tensor) -> torch.Tensor:
    """Lower each gray pixel to the weakest point of its best path to every guide.

    So an island is no denser than the bridge to it, and its gradient goes to building that.

    Args:
        region: The region of one mask.
        x: The covered share of each pixel, shaped (x, y).

    Returns:
        The lowered shares, which are differentiable in `x`.
    """
    for mouth in _guide_mouths(region):
        x = _reconstructed(x, mouth)
    return x


def with_gray_holes_filled(region: Region, x: torch.Tensor) -> torch.Tensor:
    """Raise each gray pixel to the densest point of its best path out of the region.

    Args:
        region: The region of one mask. No path leads out through one of its guides.
        x: The covered share of each pixel, shaped (x, y).

    Returns:
        The raised shares, which are differentiable in `x`.
    """
    is_on_the_rim = np.ones(region.shape, bool)
    is_on_the_rim[1:-1, 1:-1] = False
    is_an_exit = is_on_the_rim & ~np.any(_guide_mouths(region), axis=0)
    return 1 - _reconstructed(1 - x, is_an_exit)


def joined(region: Region, solid: np.ndarray, bridge_px: float) -> np.ndarray:
    """Join the pieces that touch the guides by bridges, and remove all other pieces.

    Args:
        region: The region of one mask. If it has no guides, nothing changes.
        solid: True where the mask is solid, shaped (x, y).
        bridge_px: The width of a bridge.

    Returns:
        True for the pixels of the one piece, shaped (x, y).
    """
    mouths = _guide_mouths(region)
    if not mouths:
        return solid
    solid = solid | np.any(mouths, axis=0)
    while True:
        labels, _ = ndimage.label(solid)
        guide_labels = [labels[mouth].max() for mouth in mouths]
        first_piece = labels == guide_labels[0]
        other_pieces = np.isin(labels, guide_labels) & ~first_piece
        if not other_pieces.any():
            return first_piece
        bridge = _shortest_bridge(other_pieces, first_piece, bridge_px)
        solid = solid | np.any(images(torch.from_numpy(bridge), region.symmetry), axis=0)


def with_holes_filled(region: Region, solid: np.ndarray) -> np.ndarray:
    """Return one mask's binary pixels (x, y) with their holes filled, even those at a guide."""
    surrounded = region.with_surroundings(solid, margin_px=1)
    return ndimage.binary_fill_holes(surrounded)[1:-1, 1:-1]


def _shortest_bridge(origin: np.ndarray, goal: np.ndarray, width_px: float) -> np.ndarray:
    """Return the pixels of a straight strip between the closest points of two sets of pixels."""
    distances_to_goal, nearest_in_goal = ndimage.distance_transform_edt(~goal, return_indices=True)
    closest = np.argmin(distances_to_goal[origin])
    start = np.argwhere(origin)[closest]
    end = nearest_in_goal[:, *start]
    line = np.linspace(start, end, max(origin.shape)).round().astype(int)
    is_on_the_line = np.zeros(origin.shape, bool)
    is_on_the_line[*line.T] = True
    return ndimage.distance_transform_edt(~is_on_the_line) <= width_px / 2


def _guide_mouths(region: Region) -> list[np.ndarray]:
    """Return, for each guide, an array (x, y) that is true for the pixels that touch it."""
    mouths = []
    for guide in dict.fromkeys(region.guides or ()):
        with_one_guide = replace(region, guides=(guide,))
        is_guide = with_one_guide.guide_pixels(margins_px=np.ones((2, 2), int)) > 0.5
        mouths.append(ndimage.binary_dilation(is_guide)[1:-1, 1:-1])
    return mouths


def _reconstructed(x: torch.Tensor, sources: np.ndarray) -> torch.Tensor:
    """Return the morphological reconstruction of `x` from the source pixels.

    Each pixel takes the lowest value on its best path to a source. The paths are found on the
    values' ranks, so that the result is a choice among the pixels of `x` and has a gradient.
    """
    from skimage.morphology import reconstruction  # Here, as it is slow to import.

    pixels_by_rank = np.argsort(x.numpy(force=True), axis=None, kind="stable")
    ranks = np.argsort(pixels_by_rank).reshape(x.shape).astype(float)
    four_neighbours = ndimage.generate_binary_structure(rank=2, connectivity=1)
    reached_ranks = reconstruction(ranks * sources, ranks, footprint=four_neighbours).astype(int)
    return x.flatten()[pixels_by_rank[reached_ranks]]
