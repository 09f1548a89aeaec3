"""A design as polygons, in KLayout's geometry engine. The region's bottom left is the origin.

KLayout's coordinates are whole numbers. A name that ends in `_units` counts steps of that grid.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Self

import klayout.db as db
import numpy as np
import torch

from hsray.geometry.region import Region, Relation
from hsray.geometry.symmetry import symmetrize

# KLayout rasters in whole units, so a pixel is first scaled to this many.
_RASTER_UNITS_PER_PIXEL = 10_000
# Covered shares that differ by less than this differ only by the raster's rounding.
_RASTER_ROUNDING = 1e-3
_FOUNDRY_GRID_NM = 1.0
# The grid for details that the foundry's would spoil.
_FINE_GRID_NM = 0.1
_FEWEST_UNITS_PER_PIXEL = 2
# KLayout's mode of merging in which a point is inside if an odd number of rings enclose it.
_EVEN_ODD_MODE = 0


@dataclass(frozen=True)
class Outline:
    """The polygons of one mask, with corners at whole multiples of `unit_nm`."""

    polygons: db.Region
    unit_nm: float

    @classmethod
    def of_pixels(
        cls, region: Region, solid: np.ndarray, margin_px: int = 0, unit_nm: float | None = None
    ) -> Self:
        """Make polygons from the squares of the solid pixels.

        Args:
            region: The design region.
            solid: True where the mask is solid, shaped (x + 2 margin_px, y + 2 margin_px).
            margin_px: How far `solid` passes the design region on each side.
            unit_nm: The grid of the corners. By default a foundry's, if that is fine enough.
        """
        if not unit_nm:
            unit_nm = grid_for_nm(region.pixel_nm / _FEWEST_UNITS_PER_PIXEL)
        size_units = np.rint(np.divide(region.size_nm, unit_nm))

        # Each run of solid pixels along y is a box. These are shaped (runs, start or stop, x or y).
        changes = np.diff(np.pad(solid, ((0, 0), (1, 1))), axis=1)
        runs_px = np.argwhere(changes).reshape(-1, 2, 2)
        boxes_px = runs_px + [[0, 0], [1, 0]] - margin_px
        from_centre_units = (boxes_px / region.shape - 0.5) * size_units
        boxes_units = on_the_grid(from_centre_units, size_units)

        polygons = db.Region()
        for box in boxes_units.reshape(-1, 4).tolist():
            polygons.insert(db.Box(*box))
        return cls(merged(polygons), unit_nm)

    @classmethod
    def of_rings(cls, rings: Iterable[np.ndarray], unit_nm: float) -> Self:
        """Make polygons from closed rings. A ring inside another is a hole in it.

        Args:
            rings: Each ring's corners in whole units, shaped (corners, 2).
            unit_nm: The length of a unit.
        """
        edges: list[db.Edge] = []
        for ring in rings:
            polygon = db.Polygon([db.Point(x, y) for x, y in ring.tolist()])
            edges.extend(polygon.each_edge())
        polygons = db.EdgeProcessor().simple_merge_e2p(
            edges, resolve_holes=False, min_coherence=True, mode=_EVEN_ODD_MODE
        )
        return cls(db.Region(polygons), unit_nm)

    def rings(self) -> list[np.ndarray]:
        """Return the corners (count, 2) of each hull and of each hole, in units of `unit_nm`."""
        rings = []
        for polygon in self.polygons.each_merged():
            rings += rings_of(polygon)
        return rings

    def as_arrays(self, prefix: str) -> dict[str, np.ndarray]:
        """Return plain arrays for `of_arrays`, under names that begin with `prefix`."""
        rings = self.rings()
        no_corners = np.empty((0, 2), int)
        return {
            f"{prefix}_corners": np.concatenate([no_corners, *rings]),
            f"{prefix}_counts": np.array([len(ring) for ring in rings], int),
            f"{prefix}_unit_nm": np.array(self.unit_nm, float),
        }

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str) -> Self | None:
        """Return the outline that `as_arrays` stored under `prefix`, or None if there is none."""
        if f"{prefix}_unit_nm" not in arrays:
            return None
        ring_ends = np.cumsum(arrays[f"{prefix}_counts"])
        rings = np.split(arrays[f"{prefix}_corners"], ring_ends)[:-1]
        return cls.of_rings(rings, float(arrays[f"{prefix}_unit_nm"]))

    def violations_against(self, other: "Outline", relation: Relation) -> int:
        """Count the places in which this mask breaks its relation to another.

        Args:
            other: The polygons of `relation.other`, on the same grid.
            relation: Where this mask may be solid.

        Returns:
            The pieces on the wrong side of the other's edges, plus the pairs of edges too close.
        """
        least_units = math.ceil(relation.distance_nm / self.unit_nm - 1e-6)
        if relation.kind == "spacing":
            count = (self.polygons & other.polygons).count()
            if least_units:
                count += self.polygons.separation_check(other.polygons, least_units).count()
        else:
            count = (self.polygons - other.polygons).count()
            if least_units:
                count += other.polygons.enclosing_check(self.polygons, least_units).count()
        return count

    def is_on_the_grid(self, region: Region) -> bool:
        """Return whether it is made of the region's pixels, but for the rounding of its corners."""
        sampled = self.sampled(region)
        if np.array_equal(sampled, self.covered(region)):
            return True
        squares = Outline.of_pixels(region, sampled > 0.5, unit_nm=self.unit_nm)
        difference = squares.polygons ^ self.within(region).polygons
        return difference.is_empty()

    def size_nm(self, region: Region) -> tuple[float, ...]:
        """Return the design region's size along x and y, rounded to whole units."""
        return tuple(round(nm / self.unit_nm) * self.unit_nm for nm in region.size_nm)

    def on_foundry_grid(self) -> "Outline":
        """Return the polygons in units of 1 nm, unless their own unit is usual in a layout file."""
        if _FINE_GRID_NM <= self.unit_nm <= _FOUNDRY_GRID_NM:
            return self
        in_nanometres = self.polygons.transformed(db.ICplxTrans(self.unit_nm))
        return Outline(in_nanometres.merged(), unit_nm=1.0)

    def within(self, region: Region) -> "Outline":
        """Return the part that lies in the design region."""
        return Outline(_clipped(self.polygons, self.box((0, 0), region.size_nm)), self.unit_nm)

    def surrounded(self, region: Region, reach_nm: float) -> db.Region:
        """Return the part in the design region, merged with what lies round it.

        Args:
            region: The region of this mask. A periodic one gets copies of the polygons all round,
                and any other gets its guides.
            reach_nm: How far beyond the region the surroundings must reach at least.
        """
        inside = self.within(region)
        if not region.periodic:
            return merged(inside.with_guides(region, reach_nm).polygons)
        period = self.box((0, 0), region.size_nm)
        count_x, count_y = (math.ceil(reach_nm / nm) for nm in region.size_nm)
        whole = inside.polygons.dup()
        for i, j in product(range(-count_x, count_x + 1), range(-count_y, count_y + 1)):
            whole.insert(inside.polygons.moved(i * period.width(), j * period.height()))
        return merged(whole)

    def with_guides(self, region: Region, length_nm: float) -> "Outline":
        """Return the polygons together with a piece of each guide.

        Args:
            region: The region of this mask.
            length_nm: The length of each piece. If the region is a line, all polygons are also
                drawn out by as much both ways along y.
        """
        polygons = self.polygons.dup()
        for guide in region.guides or ():
            from_centre_nm = guide.box_nm(region.size_nm, length_nm).T
            low_nm, high_nm = from_centre_nm + np.divide(region.size_nm, 2)
            polygons.insert(self.box(low_nm, high_nm))
        if region.is_a_line:
            # KLayout's usual mode, 2, keeps right angles square.
            polygons.size(dx=0, dy=round(length_nm / self.unit_nm), mode=2)
        return Outline(polygons, self.unit_nm)

    def tiled(self, region: Region, counts: tuple[int, ...]) -> "Outline":
        """Return `counts` copies along x and y, with the region's size as their period."""
        period = self.box((0, 0), region.size_nm)
        count_x, count_y = counts
        whole = db.Region()
        for i, j in product(range(count_x), range(count_y)):
            whole.insert(self.polygons.moved(i * period.width(), j * period.height()))
        return Outline(whole, self.unit_nm)

    def box(self, low_nm: Iterable[float], high_nm: Iterable[float]) -> db.Box:
        """Return the box between two corners (x, y), rounded to this outline's units."""
        bounds_units = [round(nm / self.unit_nm) for nm in (*low_nm, *high_nm)]
        return db.Box(*bounds_units)

    def covered(self, region: Region, margin_px: int = 0) -> np.ndarray:
        """Return the share of each pixel that the polygons cover.

        Args:
            region: The region whose pixels are meant.
            margin_px: How many more pixels to include on each side.

        Returns:
            Shares from 0 to 1, shaped (x + 2 margin_px, y + 2 margin_px).
        """
        shares = self._raster(
            region, margin_px, window_size=_RASTER_UNITS_PER_PIXEL, window_start=0
        )
        # The raster's own rounding must not hide a mirror from the solver.
        symmetric = symmetrize(torch.from_numpy(shares), region.symmetry).numpy()
        if abs(symmetric - shares).max() < _RASTER_ROUNDING:
            shares = symmetric
        is_binary = abs(shares - shares.round()) < _RASTER_ROUNDING
        return np.where(is_binary, shares.round(), shares)

    def sampled(self, region: Region, margin_px: int = 0) -> np.ndarray:
        """Return 1 for each pixel whose centre lies in a polygon, else 0. See `covered`."""
        centre = _RASTER_UNITS_PER_PIXEL // 2
        shares = self._raster(region, margin_px, window_size=2, window_start=centre)
        return (shares > 0.5).astype(float)

    def _raster(
        self, region: Region, margin_px: int, window_size: int, window_start: int
    ) -> np.ndarray:
        """Return the covered share of a square window in each pixel, shaped (x, y).

        The window's size, and its start from the pixel's corner, are in the raster's units.
        """
        pixel_nm = np.divide(self.size_nm(region), region.shape)
        reach_nm = (margin_px + 1) * pixel_nm
        nearby = _clipped(self.polygons, self.box(-reach_nm, region.size_nm + reach_nm))
        scale_x, scale_y = _RASTER_UNITS_PER_PIXEL * self.unit_nm / pixel_nm
        scaled = nearby.transformed(db.IMatrix2d(scale_x, 0, 0, scale_y))

        first = window_start - margin_px * _RASTER_UNITS_PER_PIXEL
        origin = db.Point(first, first)
        pitch = db.Vector(_RASTER_UNITS_PER_PIXEL, _RASTER_UNITS_PER_PIXEL)
        window = db.Vector(window_size, window_size)
        count_x, count_y = (count + 2 * margin_px for count in region.shape)
        # KLayout's areas are indexed [y][x].
        areas = scaled.rasterize(origin, pitch, window, count_x, count_y)
        return np.ascontiguousarray(np.array(areas).T) / math.pow(window_size, 2)


def merged(polygons: db.Region) -> db.Region:
    """Merge polygons that overlap or share an edge. Two that only share a corner stay apart."""
    return polygons.merged(min_coherence=True, min_wc=0)


def grid_for_nm(coarsest_nm: float) -> float:
    """Return a foundry's grid of 1 nm, or 0.1 nm if that is coarser than `coarsest_nm`."""
    if coarsest_nm >= _FOUNDRY_GRID_NM:
        return _FOUNDRY_GRID_NM
    return _FINE_GRID_NM


def on_the_grid(from_centre_units: np.ndarray, size_units: np.ndarray) -> np.ndarray:
    """Round points to a region's grid, in such a way that mirror images round alike.

    Args:
        from_centre_units: The points, measured from the region's centre, shaped (..., 2).
        size_units: The region's size along x and y, in whole units.

    Returns:
        The points as integers, measured from the region's bottom left corner, shaped (..., 2).
    """
    # Where the size is odd, the centre lies halfway between two lines of the grid.
    centre_offset = size_units % 2 / 2
    distances = np.rint(abs(from_centre_units).round(6) - centre_offset) + centre_offset
    rounded = np.copysign(distances, from_centre_units)
    return np.rint(rounded + size_units / 2).astype(int)


def rings_of(polygon: db.Polygon) -> list[np.ndarray]:
    """Return the corners (count, 2) of a polygon's hull, and then those of each of its holes."""
    rings = [_as_array(polygon.each_point_hull())]
    for hole in range(polygon.holes()):
        rings.append(_as_array(polygon.each_point_hole(hole)))
    return rings


def _as_array(points: Iterable[db.Point]) -> np.ndarray:
    return np.array([(point.x, point.y) for point in points])


def _clipped(polygons: db.Region, box: db.Box) -> db.Region:
    """Return the part of the polygons that lies in the box."""
    # Without strict handling, KLayout takes a short way for a single box. That would cut each hole
    # open, and so bend an edge.
    copy = polygons.dup()
    copy.strict_handling = True
    window = db.Region(box)
    window.strict_handling = True
    return copy & window
