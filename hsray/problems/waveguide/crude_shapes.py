"""Crude devices for a run to start from, drawn between the ports that the targets join."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from scipy.spatial import Delaunay

from hsray.geometry.guides import Guide
from hsray.geometry.region import Region
from hsray.geometry.symmetry import images
from hsray.problems.problem import CrudeShape
from hsray.problems.waveguide.bragg_condition import BraggCondition
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.windows import power_bounds

_POINTS_ON_A_ROUTE = 96


def crude_pixels(device: Device, region: Region, shape: CrudeShape, seed: int) -> np.ndarray:
    """A binary design. The seed draws its proportions."""
    first, second = np.random.default_rng(seed).uniform(size=2)
    axes_nm = ((np.arange(count) + 0.5 - count / 2) * region.pixel_nm for count in region.shape)
    places_nm = np.stack(np.meshgrid(*axes_nm, indexing="ij"), axis=-1)
    if shape == "bragg":
        return _arcs(device, region, places_nm, first, second)
    planes = []
    for mask in region.masks:
        solid = np.zeros(region.shape, bool)
        ends = list(_ends(device, mask))
        for start, end in ends:
            # A multimode section is up to four times as wide as its guides.
            bulge = 0.5 + 2.5 * second if shape == "multimode" else 0.6 * second**2
            solid |= _routed(places_nm, region, start, end, 0.3 + 0.35 * first, bulge)
        if shape == "taper" and ends:
            solid |= _hull(places_nm, region, [each for pair in ends for each in pair], 0.4 * first)
        planes.append(np.any(images(torch.from_numpy(solid), region.symmetry), axis=0))
    return region.stacked(planes).astype(float)


def _arcs(
    device: Device, region: Region, places_nm: np.ndarray, first: float, second: float
) -> np.ndarray:
    """A fan from the first guide, with trenches on which its light is in phase with the fibre's."""
    bragg, guide = BraggCondition.of(device), device.ports[0].guide
    from_mouth_nm = places_nm - _mouth_nm(region, guide)
    along_nm, across_nm = np.moveaxis(abs(from_mouth_nm), -1, 0)[[guide.axis, 1 - guide.axis]]
    is_in_fan = across_nm < guide.width_nm / 2 + (0.4 + 0.6 * second) * along_nm
    # Each deeper etch takes half of the trench above it.
    shares = (0.25 + 0.35 * first) / 2 ** np.arange(len(bragg.masks))
    paths_nm = bragg.mean_index(shares) * np.hypot(along_nm, across_nm)
    turns = (paths_nm - bragg.of_the_fibre * from_mouth_nm[..., 0]) / bragg.wavelength_nm
    planes = dict.fromkeys(region.masks, np.zeros(region.shape))
    for mask, share in zip(bragg.masks, shares, strict=True):
        solid = is_in_fan & ((turns < 1) | (turns % 1 > share))
        planes[mask] = np.all(images(torch.from_numpy(solid), region.symmetry), axis=0)
    return region.stacked([*planes.values()]).astype(float)


def _ends(device: Device, mask: str) -> Iterator[tuple[Guide, Guide]]:
    """The two guides of each path. One that lacks this mask counts as a point."""
    for port, entry in np.argwhere(power_bounds(device)[0].any(axis=0)):
        ends = []
        for each in device.ports[device.inputs[entry]], device.ports[port]:
            strips = {strip.mask: strip for strip in device.strips_of(each)}
            ends.append(strips.get(mask, replace(each.guide, width_nm=0)))
        if any(end.width_nm for end in ends):
            yield ends[0], ends[1]


def _routed(
    places_nm: np.ndarray, region: Region, start: Guide, end: Guide, reach: float, bulge: float
) -> np.ndarray:
    """A guide along a cubic Bezier curve, wider in its middle by the share `bulge`.

    Its handles have the share `reach` of the way. Where the light is to return, it is a stub.
    """
    mouths = [_mouth_nm(region, guide) for guide in (start, end)]
    way_nm = math.dist(*mouths)
    if start.side == end.side:
        way_nm = 2 * region.size_nm[start.axis]
    inner = [
        mouth - reach * way_nm * guide.outward * np.eye(2)[guide.axis]
        for mouth, guide in zip(mouths, (start, end), strict=True)
    ]
    t = np.linspace(0, 1, _POINTS_ON_A_ROUTE)[:, None]
    curve_nm = (1 - t) ** 3 * mouths[0] + t**3 * mouths[1]
    curve_nm += 3 * t * (1 - t) * ((1 - t) * inner[0] + t * inner[1])
    widths_nm = (1 - t) * start.width_nm + t * end.width_nm
    widths_nm *= 1 + bulge * np.sin(np.pi * t) ** 2
    solid = np.zeros(region.shape, bool)
    for centre_nm, width_nm in zip(curve_nm, widths_nm, strict=True):
        solid |= np.square(places_nm - centre_nm).sum(axis=-1) < (width_nm / 2) ** 2
    return solid


def _hull(places_nm: np.ndarray, region: Region, guides: list[Guide], inset: float) -> np.ndarray:
    """The convex hull of the guides, each taken where it has come the share `inset` of the way."""
    corners_nm = []
    for guide in guides:
        along, across = np.eye(2)[[guide.axis, 1 - guide.axis]]
        for depth in (inset / 2, inset / 2 + 0.05):
            inward_nm = depth * region.size_nm[guide.axis] * guide.outward * along
            middle_nm = _mouth_nm(region, guide) - inward_nm
            corners_nm += [middle_nm + sign * guide.width_nm / 2 * across for sign in (-1, 1)]
    return Delaunay(corners_nm).find_simplex(places_nm) >= 0


def _mouth_nm(region: Region, guide: Guide) -> np.ndarray:
    """Where the guide's middle meets the region, from the region's centre."""
    return guide.box_nm(region.size_nm, 0).mean(axis=1)
