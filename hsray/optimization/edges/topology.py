"""A layout's pieces, holes and edges: measuring them, and leaving out those that are not wanted."""

from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage

from hsray.geometry.canvas import Canvas
from hsray.geometry.region import Region
from hsray.geometry.symmetry import images

# Keeps the slope of an edge's length finite where the design is flat.
_FLAT = 1e-3


def edge_length_um(region: Region, x: torch.Tensor) -> torch.Tensor:
    """The total variation of one mask's pixels, which is about the length of its edges."""
    around = Canvas(region, 1).around(x.cpu())
    along_x, along_y = around.diff(dim=0), around.diff(dim=1)
    squares = (along_x[:, 1:].square() + along_x[:, :-1].square()) / 2
    squares = squares + (along_y[1:].square() + along_y[:-1].square()) / 2
    return ((squares + _FLAT**2).sqrt() - _FLAT).sum().to(x) * region.pixel_nm / 1000


def in_one_piece(region: Region, x: torch.Tensor) -> torch.Tensor:
    """Each gray pixel, lowered to the weakest point of its best path to every guide.

    So an island is no denser than the bridge to it, and its gradient goes to building that.
    """
    for mouth in _mouths(region):
        x = _flooded(x, mouth)
    return x


def with_gray_holes_filled(region: Region, x: torch.Tensor) -> torch.Tensor:
    """Each gray pixel, raised to the densest point of its best path out of the region."""
    rim = np.pad(np.zeros(np.subtract(region.shape, 2), bool), 1, constant_values=True)
    return 1 - _flooded(1 - x, rim & ~np.any(_mouths(region), axis=0))


def joined(region: Region, solid: np.ndarray, bridge_px: float) -> np.ndarray:
    """Binary pixels without their islands, and with a bridge between the guides' pieces."""
    mouths = _mouths(region)
    if not mouths:
        return solid
    solid = solid | np.any(mouths, axis=0)
    places = np.indices(region.shape)
    while True:
        labels, _ = ndimage.label(solid)
        first = labels == labels[mouths[0]].max()
        others = np.isin(labels, [labels[mouth].max() for mouth in mouths]) & ~first
        if not others.any():
            return first
        distances, nearest = ndimage.distance_transform_edt(~first, return_indices=True)
        at = np.argmin(distances[others])
        line = np.linspace(places[:, others][:, at], nearest[:, others][:, at], max(region.shape))
        path = np.zeros(region.shape, bool)
        path[*line.round().astype(int).T] = True
        bridge = torch.from_numpy(ndimage.distance_transform_edt(~path) <= bridge_px / 2)
        solid = solid | np.any(images(bridge, region.symmetry), axis=0)


def with_holes_filled(region: Region, solid: np.ndarray) -> np.ndarray:
    """Binary pixels with their holes filled."""
    return ndimage.binary_fill_holes(region.with_surroundings(solid, 1))[1:-1, 1:-1]


def _mouths(region: Region) -> list[np.ndarray]:
    """For each guide, the region's pixels that touch it."""
    each = (replace(region, guides=(guide,)) for guide in dict.fromkeys(region.guides or ()))
    guides = (own.guide_pixels(np.ones((2, 2), int)) > 0.5 for own in each)
    return [ndimage.binary_dilation(guide)[1:-1, 1:-1] for guide in guides]


def _flooded(x: torch.Tensor, sources: np.ndarray) -> torch.Tensor:
    """The morphological reconstruction of `x` from the sources, as a choice among its pixels."""
    from skimage.morphology import reconstruction  # Here, as it is slow to import.

    order = np.argsort(x.numpy(force=True), axis=None, kind="stable")
    ranks = np.argsort(order).reshape(x.shape).astype(float)
    beside = ndimage.generate_binary_structure(2, 1)
    reached = reconstruction(ranks * sources, ranks, footprint=beside).astype(int)
    return x.flatten()[order[reached]]
