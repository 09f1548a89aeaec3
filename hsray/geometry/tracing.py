"""From a level set to polygons on the database grid.

A rule check judges edges by their directions, and rounding turns a short edge at random. So the
corners are spread evenly, in a way that every symmetry of the level set survives.
"""

from itertools import pairwise

import contourpy
import numpy as np
from scipy import ndimage

from hsray.geometry.outline import Outline, on_the_grid
from hsray.geometry.region import Region

# Of the rule: how far an edge may lie from the curve, and the longest edge on a curve.
_SAG, _LONGEST_EDGE = 1 / 400, 1 / 2
_SHORTEST_EDGE = 1 / 9
_SAME_PLACE_PX = 1e-4


def traced(
    region: Region, levels: np.ndarray, is_pinned: np.ndarray, rule_nm: float, unit_nm: float
) -> Outline:
    """Where `levels`, on the pixels' corners, is positive. At a pinned one a corner stays put."""
    size = np.rint(np.divide(region.size_nm, unit_nm))
    size_nm = size * unit_nm
    pixel_nm = size_nm / region.shape
    lines = contourpy.contour_generator(z=levels.T, fill_type="OuterOffset")
    rings = []
    for points, offsets in zip(*lines.filled(0, np.inf), strict=True):
        for start, stop in pairwise(offsets):
            ring = points[start : stop - 1]
            ring = ring[np.hypot(*(ring - np.roll(ring, 1, axis=0)).T) > _SAME_PLACE_PX]
            if len(ring) > 2:
                kept = _stays_put(ring, is_pinned)
                corners_nm = _resampled(ring * pixel_nm - size_nm / 2, kept, rule_nm)
                rings.append(on_the_grid(corners_nm / unit_nm, size).clip(0, size.astype(int)))
    return Outline.of_rings(rings, unit_nm)


def _stays_put(ring: np.ndarray, is_pinned: np.ndarray) -> np.ndarray:
    nearest = ring.round().astype(int)
    is_on_a_line = abs(ring - nearest) < _SAME_PLACE_PX
    is_on_the_border = is_on_a_line & ((nearest == 0) | (nearest + 1 == is_pinned.shape))
    return is_on_the_border.any(axis=1) | (is_on_a_line.all(axis=1) & is_pinned[*nearest.T])


def _resampled(ring_nm: np.ndarray, kept: np.ndarray, rule_nm: float) -> np.ndarray:
    """Corners at even steps between the `kept` ones, and closer where the ring bends."""
    steps = np.roll(ring_nm, -1, axis=0) - ring_nm
    lengths = np.hypot(*steps.T)
    headings = steps @ [1, 1j]
    turns = np.where(kept, 0, np.angle(headings / np.roll(headings, 1)))
    turns, spans = (
        ndimage.uniform_filter1d(each, 3, mode="wrap")
        for each in ((turns + np.roll(turns, -1)) / 2, lengths)
    )
    # A chord of length l sags by curvature * l^2 / 8.
    density = np.sqrt(abs(turns) / spans / (8 * _SAG * rule_nm))
    density = density.clip(1 / (_LONGEST_EDGE * rule_nm), 1 / (_SHORTEST_EDGE * rule_nm))
    marks = np.append(0, np.cumsum(lengths * density))
    marks, total = marks[:-1], marks[-1]
    if kept.any():
        anchors = marks[kept]
    else:
        # The places halfway between those farthest from the centre, which no symmetry moves.
        radii = np.hypot(*ring_nm.T)
        farthest = marks[radii > radii.max() - 1e-7]
        anchors = (farthest + np.append(farthest[1:], farthest[0] + total)) / 2
    wanted = [
        np.linspace(first, last, max(1, round(last - first)), endpoint=False)
        for first, last in pairwise([*anchors, anchors[0] + total])
    ]
    return np.stack(
        [np.interp(np.concatenate(wanted), marks, a, period=total) for a in ring_nm.T], 1
    )
