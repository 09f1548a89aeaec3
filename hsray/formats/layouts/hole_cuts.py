"""Joining a polygon's holes to its hull, since GDSII has no holes."""

import math

import klayout.db as db
import numpy as np
from scipy import spatial

from hsray.geometry.outline import rings_of


def without_holes(polygon: db.Polygon) -> db.SimplePolygon:
    """Return a polygon as one ring, with each hole joined to the rest by a cut of no width.

    KLayout's own cuts end in the middle of an edge, and rounding then bends a slanted one. These
    run between two corners, the closest first, so that they cross nothing.
    """
    ring, *holes = rings_of(polygon)
    while holes:
        tree = spatial.cKDTree(ring)
        # For each corner of each hole: the distance to the ring's nearest corner, and its index.
        neighbours = [tree.query(hole) for hole in holes]
        nearest_hole = int(np.argmin([distances.min() for distances, _ in neighbours]))
        distances, ring_corners = neighbours[nearest_hole]
        hole_corner = distances.argmin()
        hole = np.roll(holes.pop(nearest_hole), -hole_corner, axis=0)
        cut_start = _visit_that_faces(ring, ring_corners[hole_corner], target=hole[0])
        # The ring goes out along the cut, once round the hole, and back along the cut.
        ring = np.vstack([ring[: cut_start + 1], hole, hole[:1], ring[cut_start:]])
    # A raw polygon keeps its points as they are given.
    is_raw = True
    return db.SimplePolygon([db.Point(x, y) for x, y in ring.tolist()], is_raw)


def _visit_that_faces(ring: np.ndarray, corner: int, target: np.ndarray) -> int:
    """Return the index at which a ring passes a corner with its inside towards a target.

    A corner with a cut is passed more than once, each time with another wedge of the inside.

    Args:
        ring: The corners, shaped (corners, 2).
        corner: The index of any visit to the corner.
        target: The (x, y) to which a new cut is to run.
    """
    points = ring @ [1, 1j]
    target_point = target @ [1, 1j]

    def turn_to_target_rad(visit: int) -> float:
        """Return the angle from the direction of the target to the edge that leaves a visit."""
        next_edge = points[(visit + 1) % len(ring)] - points[visit]
        to_target = target_point - points[visit]
        return np.angle(next_edge / to_target) % math.tau

    visits = np.flatnonzero(points == points[corner]).tolist()
    return min(visits, key=turn_to_target_rad)
