"""A design as polygons, in KLayout's geometry engine. The region's bottom left is the origin."""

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
_UNITS_PER_PIXEL = 10_000
_ROUNDING = 1e-3
# A foundry's grid, and a finer one for details that it would spoil.
_GRIDS_NM = (1.0, 0.1)
_FEWEST_UNITS_PER_PIXEL = 2


@dataclass(frozen=True)
class Outline:
    """The polygons of one mask, with corners at whole multiples of `unit_nm`."""

    polygons: db.Region
    unit_nm: float

    @classmethod
    def of_pixels(
        cls, region: Region, solid: np.ndarray, margin_px: int = 0, unit_nm: float | None = None
    ) -> Self:
        """The squares of `solid`, which passes the design region by `margin_px` on each side."""
        unit_nm = unit_nm or grid_for_nm(region.pixel_nm / _FEWEST_UNITS_PER_PIXEL)
        size = np.rint(np.divide(region.size_nm, unit_nm))
        runs = np.argwhere(np.diff(np.pad(solid, ((0, 0), (1, 1))), axis=1)).reshape(-1, 2, 2)
        from_centre = ((runs + [[0, 0], [1, 0]] - margin_px) / region.shape - 0.5) * size
        corners = on_the_grid(from_centre, size)
        polygons = db.Region()
        for box in corners.reshape(-1, 4).tolist():
            polygons.insert(db.Box(*box))
        return cls(polygons.merged(True, 0), unit_nm)

    @classmethod
    def of_rings(cls, rings: Iterable[np.ndarray], unit_nm: float) -> Self:
        """Each ring has whole corners, shaped (count, 2). One inside another is a hole in it."""
        polygons = [db.Polygon([db.Point(x, y) for x, y in ring.tolist()]) for ring in rings]
        edges = [edge for polygon in polygons for edge in polygon.each_edge()]
        even_odd = 0
        return cls(
            db.Region(db.EdgeProcessor().simple_merge_e2p(edges, False, True, even_odd)), unit_nm
        )

    def rings(self) -> list[np.ndarray]:
        """The corners of each hull and of each hole, in units of `unit_nm`."""
        return [ring for polygon in self.polygons.each_merged() for ring in rings_of(polygon)]

    def as_arrays(self, prefix: str) -> dict[str, np.ndarray]:
        rings = self.rings()
        return {
            f"{prefix}_corners": np.concatenate([np.empty((0, 2), int), *rings]),
            f"{prefix}_counts": np.array([len(ring) for ring in rings], int),
            f"{prefix}_unit_nm": np.array(self.unit_nm, float),
        }

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str) -> Self | None:
        if f"{prefix}_unit_nm" not in arrays:
            return None
        rings = np.split(arrays[f"{prefix}_corners"], np.cumsum(arrays[f"{prefix}_counts"]))[:-1]
        return cls.of_rings(rings, float(arrays[f"{prefix}_unit_nm"]))

    def violations_against(self, other: "Outline", relation: Relation) -> int:
        """In how many places it breaks its relation to the polygons of the other mask."""
        least = math.ceil(relation.distance_nm / self.unit_nm - 1e-6)
        if relation.kind == "spacing":
            near = self.polygons.separation_check(other.polygons, least).count() if least else 0
            return near + (self.polygons & other.polygons).count()
        near = other.polygons.enclosing_check(self.polygons, least).count() if least else 0
        return near + (self.polygons - other.polygons).count()

    def is_on_the_grid(self, region: Region) -> bool:
        """Whether it is made of the region's pixels, to within the rounding of its corners."""
        sampled = self.sampled(region)
        if np.array_equal(sampled, self.covered(region)):
            return True
        squares = Outline.of_pixels(region, sampled > 0.5, unit_nm=self.unit_nm)
        return (squares.polygons ^ self.within(region).polygons).is_empty()

    def size_nm(self, region: Region) -> tuple[float, ...]:
        """The design region's, rounded to whole units."""
        return tuple(round(nm / self.unit_nm) * self.unit_nm for nm in region.size_nm)

    def on_foundry_grid(self) -> "Outline":
        """In units of 1 nm, if its own are none that a layout file usually has."""
        if _GRIDS_NM[-1] <= self.unit_nm <= _GRIDS_NM[0]:
            return self
        return Outline(self.polygons.transformed(db.ICplxTrans(self.unit_nm)).merged(), 1.0)

    def within(self, region: Region) -> "Outline":
        """The part that lies in the design region."""
        return Outline(clipped(self.polygons, self.box((0, 0), region.size_nm)), self.unit_nm)

    def surrounded(self, region: Region, reach_nm: float) -> db.Region:
        """With the region's guides, or with copies of it all round, to `reach_nm` at least."""
        whole = self.within(region).polygons
        if region.periodic:
            period, one = self.box((0, 0), region.size_nm), whole.dup()
            copies = (math.ceil(reach_nm / nm) for nm in region.size_nm)
            for i, j in product(*(range(-count, count + 1) for count in copies)):
                whole.insert(one.moved(i * period.width(), j * period.height()))
        else:
            whole = Outline(whole, self.unit_nm).with_guides(region, reach_nm).polygons
        return whole.merged(True, 0)

    def with_guides(self, region: Region, length_nm: float) -> "Outline":
        """Joined to a piece of each of the region's guides. Lines go on as far along y."""
        polygons = self.polygons.dup()
        for guide in region.guides or ():
            box_nm = guide.box_nm(region.size_nm, length_nm).T + np.divide(region.size_nm, 2)
            polygons.insert(self.box(*box_nm))
        if region.is_a_line:
            polygons.size(0, round(length_nm / self.unit_nm), 2)
        return Outline(polygons, self.unit_nm)

    def tiled(self, region: Region, counts: tuple[int, ...]) -> "Outline":
        """That many periods along x and y."""
        period, whole = self.box((0, 0), region.size_nm), db.Region()
        for i, j in product(*map(range, counts)):
            whole.insert(self.polygons.moved(i * period.width(), j * period.height()))
        return Outline(whole, self.unit_nm)

    def box(self, low_nm: Iterable[float], high_nm: Iterable[float]) -> db.Box:
        return db.Box(*(round(nm / self.unit_nm) for nm in (*low_nm, *high_nm)))

    def covered(self, region: Region, margin_px: int = 0) -> np.ndarray:
        """The share of each of the region's pixels that lies inside."""
        shares = self._raster(region, margin_px, _UNITS_PER_PIXEL, 0)
        # The raster's own rounding must not hide a mirror from the solver.
        symmetric = symmetrize(torch.from_numpy(shares), region.symmetry).numpy()
        shares = symmetric if abs(symmetric - shares).max() < _ROUNDING else shares
        return np.where(abs(shares - shares.round()) < _ROUNDING, shares.round(), shares)

    def sampled(self, region: Region, margin_px: int = 0) -> np.ndarray:
        """1 where a pixel's centre lies inside, else 0."""
        return (self._raster(region, margin_px, 2, _UNITS_PER_PIXEL // 2) > 0.5).astype(float)

    def _raster(self, region: Region, margin_px: int, probe: int, start: int) -> np.ndarray:
        pixel_nm = np.divide(self.size_nm(region), region.shape)
        reach_nm = (margin_px + 1) * pixel_nm
        near = clipped(self.polygons, self.box(-reach_nm, region.size_nm + reach_nm))
        scale_x, scale_y = _UNITS_PER_PIXEL * self.unit_nm / pixel_nm
        scaled = near.transformed(db.IMatrix2d(scale_x, 0, 0, scale_y))
        first = start - margin_px * _UNITS_PER_PIXEL
        areas = scaled.rasterize(
            db.Point(first, first),
            db.Vector(_UNITS_PER_PIXEL, _UNITS_PER_PIXEL),
            db.Vector(probe, probe),
            *(count + 2 * margin_px for count in region.shape),
        )
        return np.ascontiguousarray(np.array(areas).T) / math.pow(probe, 2)


def clipped(polygons: db.Region, box: db.Box) -> db.Region:
    """KLayout's short way for a single box would cut each hole open, and so bend an edge."""
    own, window = polygons.dup(), db.Region(box)
    own.strict_handling = window.strict_handling = True
    return own & window


def grid_for_nm(coarsest_nm: float) -> float:
    """A foundry's grid of 1 nm, unless that is coarser than this."""
    return _GRIDS_NM[0] if coarsest_nm >= _GRIDS_NM[0] else _GRIDS_NM[1]


def on_the_grid(from_centre: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Points (..., 2) as whole numbers from the corner of a region. Mirror images round alike."""
    odd = size % 2 / 2
    whole = np.copysign(np.rint(abs(from_centre).round(6) - odd) + odd, from_centre)
    return np.rint(whole + size / 2).astype(int)


def rings_of(polygon: db.Polygon) -> list[np.ndarray]:
    """The hull, then the holes."""
    rings = [polygon.each_point_hull(), *map(polygon.each_point_hole, range(polygon.holes()))]
    return [np.array([(point.x, point.y) for point in ring]) for ring in rings]
