"""From a level set to polygons on the database grid.

A rule check judges edges by their directions, and rounding turns a short edge at random. So the
corners are spread evenly, in a way that every symmetry of the level set survives.
"""

from collections.abc import Iterator
from itertools import pairwise

import contourpy
import numpy as np
from scipy import ndimage

from hsray.geometry.outline import Outline, on_the_grid
from hsray.geometry.region import Region

# How far an edge may lie from the curve, and how long an edge on a curve may be, in rules.
_SAG_RULES = 1 / 400
_LONGEST_EDGE_RULES = 1 / 2
_SHORTEST_EDGE_RULES = 1 / 9
# Two points that are closer than this count as one.
_SAME_PLACE_PX = 1e-4


def traced(
    region: Region, levels: np.ndarray, is_pinned: np.ndarray, rule_nm: float, unit_nm: float
) -> Outline:
    """Trace the polygons within which a level set is positive.

    Args:
        region: The design region, on the pixels of the level set.
        levels: The level set at the pixels' corners, shaped (x + 1, y + 1).
        is_pinned: Shaped like `levels`. A point of the contour on such a node stays a corner.
        rule_nm: The smaller of the least width and spacing, which sets the lengths of the edges.
        unit_nm: The grid to which the corners are rounded.

    Returns:
        The polygons, which lie within the region.
    """
    size_units = np.rint(np.divide(region.size_nm, unit_nm))
    size_nm = size_units * unit_nm
    pixel_nm = size_nm / region.shape
    rings = []
    for ring_px in _contour_rings_px(levels):
        from_centre_nm = ring_px * pixel_nm - size_nm / 2
        corners_nm = _resampled(from_centre_nm, _stays_put(ring_px, is_pinned), rule_nm)
        corners_units = on_the_grid(corners_nm / unit_nm, size_units)
        rings.append(corners_units.clip(0, size_units.astype(int)))
    return Outline.of_rings(rings, unit_nm)


def _contour_rings_px(levels: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the distinct points (count, 2) of each hull and hole of the positive part."""
    generator = contourpy.contour_generator(z=levels.T, fill_type="OuterOffset")
    for points, ring_starts in zip(*generator.filled(0, np.inf), strict=True):
        for start, stop in pairwise(ring_starts):
            # contourpy repeats a ring's first point at its end.
            ring = points[start : stop - 1]
            steps = ring - np.roll(ring, 1, axis=0)
            ring = ring[np.hypot(*steps.T) > _SAME_PLACE_PX]
            if len(ring) > 2:
                yield ring


def _stays_put(ring_px: np.ndarray, is_pinned: np.ndarray) -> np.ndarray:
    """Return for each point whether it lies on the region's border or on a pinned node."""
    nearest = ring_px.round().astype(int)
    is_on_a_line = abs(ring_px - nearest) < _SAME_PLACE_PX
    is_outermost = (nearest == 0) | (nearest + 1 == is_pinned.shape)
    is_on_the_border = (is_on_a_line & is_outermost).any(axis=1)
    is_on_a_pinned_node = is_on_a_line.all(axis=1) & is_pinned[*nearest.T]
    return is_on_the_border | is_on_a_pinned_node


def _resampled(ring_nm: np.ndarray, is_kept: np.ndarray, rule_nm: float) -> np.ndarray:
    """Return corners at even steps between the kept points, and closer where the ring bends."""
    # A point's mark is the number of edges that the ring deserves up to there.
    marks = np.append(0, np.cumsum(_edges_per_step(ring_nm, is_kept, rule_nm)))
    total = marks[-1]
    marks = marks[:-1]
    if is_kept.any():
        anchors = marks[is_kept]
    else:
        # Take the places halfway between those farthest from the centre, which no symmetry moves.
        radii_nm = np.hypot(*ring_nm.T)
        farthest = marks[radii_nm > radii_nm.max() - 1e-7]
        next_farthest = np.append(farthest[1:], farthest[0] + total)
        anchors = (farthest + next_farthest) / 2

    stretches = []
    for first, last in pairwise([*anchors, anchors[0] + total]):
        edge_count = max(1, round(last - first))
        stretches.append(np.linspace(first, last, edge_count, endpoint=False))
    corner_marks = np.concatenate(stretches)
    x_nm = np.interp(corner_marks, marks, ring_nm[:, 0], period=total)
    y_nm = np.interp(corner_marks, marks, ring_nm[:, 1], period=total)
    return np.stack([x_nm, y_nm], axis=1)


def _edges_per_step(ring_nm: np.ndarray, is_kept: np.ndarray, rule_nm: float) -> np.ndarray:
    """Return how many edges the step from each point to the next deserves, as a fraction.

    A chord of length l sags by curvature * l^2 / 8. So for a given sag, there are
    sqrt(curvature / (8 sag)) edges to a unit of length.
    """
    steps_nm = np.roll(ring_nm, -1, axis=0) - ring_nm
    lengths_nm = np.hypot(*steps_nm.T)
    # As complex numbers, two steps have the turn between them as the angle of their ratio.
    headings = steps_nm @ [1, 1j]
    # A kept point stays a corner, and its turn needs no more edges.
    turns_at_points = np.where(is_kept, 0, np.angle(headings / np.roll(headings, 1)))
    turns_of_steps = (turns_at_points + np.roll(turns_at_points, -1)) / 2
    mean_turns = ndimage.uniform_filter1d(turns_of_steps, size=3, mode="wrap")
    mean_lengths_nm = ndimage.uniform_filter1d(lengths_nm, size=3, mode="wrap")
    curvatures_per_nm = abs(mean_turns) / mean_lengths_nm

    edges_per_nm = np.sqrt(curvatures_per_nm / (8 * _SAG_RULES * rule_nm))
    fewest_per_nm = 1 / (_LONGEST_EDGE_RULES * rule_nm)
    most_per_nm = 1 / (_SHORTEST_EDGE_RULES * rule_nm)
    return lengths_nm * edges_per_nm.clip(fewest_per_nm, most_per_nm)
