"""Crude devices for a run to start from, drawn between the ports that the targets join.

`places_nm` is always the middle of each pixel from the region's centre, shaped (x, y, 2).
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from scipy.spatial import Delaunay

from hsray.geometry.guides import Guide
from hsray.geometry.region import Region
from hsray.geometry.symmetry import images
from hsray.problems.roles.optimizable import CrudeShape
from hsray.problems.waveguide.bragg_condition import BraggCondition
from hsray.problems.waveguide.description import Device, Port
from hsray.problems.waveguide.windows import power_bounds

_POINTS_ON_A_ROUTE = 96


def crude_pixels(device: Device, region: Region, shape: CrudeShape, seed: int) -> np.ndarray:
    """Draw a crude device that has the region's symmetry.

    Args:
        device: The device, for its ports and the paths that its targets light.
        region: Its design region.
        shape: "guide" routes a guide along each path, "multimode" widens those in their middle,
            and "taper" also fills the space between them. "bragg" draws a grating for the fibre.
        seed: It draws the proportions.

    Returns:
        A design of 0 and 1, with a plane for each of the region's masks.
    """
    first_draw, second_draw = np.random.default_rng(seed).uniform(size=2)
    axes_nm = [(np.arange(count) + 0.5 - count / 2) * region.pixel_nm for count in region.shape]
    places_nm = np.stack(np.meshgrid(*axes_nm, indexing="ij"), axis=-1)
    if shape == "bragg":
        trench_share = 0.25 + 0.35 * first_draw
        fan_slope = 0.4 + 0.6 * second_draw
        return _focusing_grating(device, region, places_nm, trench_share, fan_slope)

    reach = 0.3 + 0.35 * first_draw
    if shape == "multimode":
        # A multimode section is up to four times as wide as its guides.
        bulge = 0.5 + 2.5 * second_draw
    else:
        bulge = 0.6 * second_draw**2
    planes = []
    for mask in region.masks:
        solid = np.zeros(region.shape, bool)
        guides = []
        for start, end in _path_ends(device, mask):
            solid |= _routed_guide(places_nm, region, start, end, reach, bulge)
            guides += [start, end]
        if shape == "taper" and guides:
            solid |= _convex_hull(places_nm, region, guides, inset=0.4 * first_draw)
        planes.append(np.any(images(torch.from_numpy(solid), region.symmetry), axis=0))
    return region.stacked(planes).astype(float)


def _focusing_grating(
    device: Device, region: Region, places_nm: np.ndarray, trench_share: float, fan_slope: float
) -> np.ndarray:
    """Draw a fan from the first guide, with trenches where its light is in phase with the fibre's.

    At a distance r from the guide's mouth, the two are apart by this many periods:

        (mean effective index * r - the fibre's index along x * x) / wavelength

    The shallowest trench takes `trench_share` of each period but the first.
    """
    bragg = BraggCondition.of(device)
    guide = device.ports[0].guide
    from_mouth_nm = places_nm - _mouth_nm(region, guide)
    along_nm = abs(from_mouth_nm[..., guide.axis])
    across_nm = abs(from_mouth_nm[..., 1 - guide.axis])
    is_in_fan = across_nm < guide.width_nm / 2 + fan_slope * along_nm
    # Each deeper etch takes half of the trench above it.
    shares = trench_share / 2 ** np.arange(len(bragg.masks))
    film_paths_nm = bragg.mean_index(shares) * np.hypot(along_nm, across_nm)
    fibre_paths_nm = bragg.fibre_index_along_x * from_mouth_nm[..., 0]
    periods = (film_paths_nm - fibre_paths_nm) / bragg.wavelength_nm
    planes = dict.fromkeys(region.masks, np.zeros(region.shape))
    for mask, share in zip(bragg.masks, shares, strict=True):
        is_unetched = (periods < 1) | (periods % 1 > share)
        solid = is_in_fan & is_unetched
        planes[mask] = np.all(images(torch.from_numpy(solid), region.symmetry), axis=0)
    return region.stacked(list(planes.values())).astype(float)


def _path_ends(device: Device, mask: str) -> Iterator[tuple[Guide, Guide]]:
    """Yield the input's and the output's guide of each lit path, if either is on this mask."""
    lowest, _ = power_bounds(device)
    for port, column in np.argwhere(lowest.any(axis=0)):
        start = _guide_on_mask(device, device.ports[device.inputs[column]], mask)
        end = _guide_on_mask(device, device.ports[port], mask)
        if start.width_nm or end.width_nm:
            yield start, end


def _guide_on_mask(device: Device, port: Port, mask: str) -> Guide:
    """Return a port's guide on one mask. One that lacks the mask counts as a point."""
    strips = {strip.mask: strip for strip in device.strips_of(port)}
    return strips.get(mask, replace(port.guide, width_nm=0))


def _routed_guide(
    places_nm: np.ndarray, region: Region, start: Guide, end: Guide, reach: float, bulge: float
) -> np.ndarray:
    """Draw a guide along a cubic Bezier curve, wider in its middle by the share `bulge`.

    Its handles have the share `reach` of the way. Where the light is to return, it is a stub.
    """
    start_nm = _mouth_nm(region, start)
    end_nm = _mouth_nm(region, end)
    if start.side == end.side:
        way_nm = 2 * region.size_nm[start.axis]
    else:
        way_nm = math.dist(start_nm, end_nm)
    start_handle_nm = start_nm - reach * way_nm * _outward_vector(start)
    end_handle_nm = end_nm - reach * way_nm * _outward_vector(end)

    t = np.linspace(0, 1, _POINTS_ON_A_ROUTE)[:, None]
    curve_nm = (1 - t) ** 3 * start_nm + t**3 * end_nm
    curve_nm += 3 * t * (1 - t) * ((1 - t) * start_handle_nm + t * end_handle_nm)
    widths_nm = (1 - t) * start.width_nm + t * end.width_nm
    widths_nm *= 1 + bulge * np.sin(np.pi * t) ** 2

    solid = np.zeros(region.shape, bool)
    for centre_nm, width_nm in zip(curve_nm, widths_nm, strict=True):
        solid |= np.square(places_nm - centre_nm).sum(axis=-1) < (width_nm / 2) ** 2
    return solid


def _convex_hull(
    places_nm: np.ndarray, region: Region, guides: list[Guide], inset: float
) -> np.ndarray:
    """Fill the hull of the guides, each taken at the share `inset` of its way to the middle."""
    corners_nm = []
    for guide in guides:
        half_width_nm = guide.width_nm / 2 * np.eye(2)[1 - guide.axis]
        for depth in (inset / 2, inset / 2 + 0.05):
            depth_nm = depth * region.size_nm[guide.axis]
            middle_nm = _mouth_nm(region, guide) - depth_nm * _outward_vector(guide)
            corners_nm += [middle_nm - half_width_nm, middle_nm + half_width_nm]
    return Delaunay(corners_nm).find_simplex(places_nm) >= 0


def _mouth_nm(region: Region, guide: Guide) -> np.ndarray:
    """Return the (x, y) at which the guide's middle meets the region, from the region's centre."""
    return guide.box_nm(region.size_nm, 0).mean(axis=1)


def _outward_vector(guide: Guide) -> np.ndarray:
    """Return the unit vector that points along the guide, away from the region."""
    return guide.outward * np.eye(2)[guide.axis]
