"""A design as polygons, in KLayout's geometry engine. The region's bottom left is the origin."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Self

import klayout.db as db
import numpy as np
import torch

from hsray.problems.base import Problem
from hsray.projection import symmetrize

# KLayout rasters in whole units, so a pixel is first scaled to this many.
_UNITS_PER_PIXEL = 10_000
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Outline:
    region: db.Region
    #: The length of one unit of its coordinates.
    unit_nm: float

    @classmethod
    def of_pixels(
        cls, problem: Problem, solid: np.ndarray, margin_px: int = 0, unit_nm: float | None = None
    ) -> Self:
        """The squares of `solid`, which passes the design region by `margin_px` on each side."""
        pixel_nm = np.divide(problem.size_nm, problem.shape)
        unit_nm = unit_nm or database_unit_nm(pixel_nm)
        runs = np.argwhere(np.diff(np.pad(solid, ((0, 0), (1, 1))), axis=1)).reshape(-1, 2, 2)
        corners = np.rint((runs + [[0, 0], [1, 0]] - margin_px) * pixel_nm / unit_nm).astype(int)
        region = db.Region()
        for box in corners.reshape(-1, 4).tolist():
            region.insert(db.Box(*box))
        return cls(region.merged(True, 0), unit_nm)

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
        return [ring for polygon in self.region.each_merged() for ring in rings_of(polygon)]

    def is_on_the_grid(self, problem: Problem) -> bool:
        """Whether the problem's pixels can show it as it is."""
        return np.array_equal(self.sampled(problem), self.covered(problem))

    def within(self, problem: Problem) -> "Outline":
        """The part that lies in the design region."""
        return Outline(self.region & db.Region(self.box((0, 0), problem.size_nm)), self.unit_nm)

    def surrounded(self, problem: Problem, reach_nm: float) -> db.Region:
        """With the problem's guides, or with copies of it all round, to `reach_nm` at least."""
        whole = self.within(problem).region
        if problem.periodic:
            period, one = self.box((0, 0), problem.size_nm), whole.dup()
            copies = (math.ceil(reach_nm / nm) for nm in problem.size_nm)
            for i, j in product(*(range(-count, count + 1) for count in copies)):
                whole.insert(one.moved(i * period.width(), j * period.height()))
        elif problem.has_surroundings:
            margin_px = math.ceil(reach_nm / (problem.pixel_nm or 1))
            guides = problem.with_surroundings(np.zeros(problem.shape), margin_px) > 0.5
            whole += Outline.of_pixels(problem, guides, margin_px, self.unit_nm).region
        return whole.merged(True, 0)

    def etched(self, problem: Problem, growth_nm: float) -> "Outline":
        """With every edge moved outwards by `growth_nm`, or inwards if that is negative."""
        # Whole units of 1 nm would round a small etch, and each corner that it moves.
        finer = Outline(self.region.transformed(db.ICplxTrans(10.0)), self.unit_nm / 10)
        whole = finer.surrounded(problem, 3 * abs(growth_nm))
        return Outline(whole.sized(round(growth_nm / finer.unit_nm)), finer.unit_nm)

    def box(
        self, low_nm: np.ndarray | tuple[float, ...], high_nm: np.ndarray | tuple[float, ...]
    ) -> db.Box:
        return db.Box(*(round(nm / self.unit_nm) for nm in (*low_nm, *high_nm)))

    def covered(self, problem: Problem, margin_px: int = 0) -> np.ndarray:
        """The share of each of the problem's pixels that lies inside."""
        shares = self._raster(problem, margin_px, _UNITS_PER_PIXEL, 0)
        # The raster's own rounding must not hide a mirror from the solver.
        symmetric = symmetrize(torch.from_numpy(shares), problem.symmetry).numpy()
        shares = symmetric if abs(symmetric - shares).max() < _ROUNDING else shares
        return np.where(abs(shares - shares.round()) < _ROUNDING, shares.round(), shares)

    def sampled(self, problem: Problem, margin_px: int = 0) -> np.ndarray:
        """1 where a pixel's centre lies inside, else 0."""
        return (self._raster(problem, margin_px, 2, _UNITS_PER_PIXEL // 2) > 0.5).astype(float)

    def _raster(self, problem: Problem, margin_px: int, probe: int, start: int) -> np.ndarray:
        pixel_nm = np.divide(problem.size_nm, problem.shape)
        reach_nm = (margin_px + 1) * pixel_nm
        near = self.region & db.Region(self.box(-reach_nm, problem.size_nm + reach_nm))
        scale_x, scale_y = _UNITS_PER_PIXEL * self.unit_nm / pixel_nm
        scaled = near.transformed(db.IMatrix2d(scale_x, 0, 0, scale_y))
        first = start - margin_px * _UNITS_PER_PIXEL
        areas = scaled.rasterize(
            db.Point(first, first),
            db.Vector(_UNITS_PER_PIXEL, _UNITS_PER_PIXEL),
            db.Vector(probe, probe),
            *(count + 2 * margin_px for count in problem.shape),
        )
        return np.ascontiguousarray(np.array(areas).T) / math.pow(probe, 2)


def database_unit_nm(lengths_nm: np.ndarray) -> float:
    """The usual 1 nm, unless these lengths would then be rounded."""
    whole = (u for u in (1, 0.1, 0.01) if np.allclose(lengths_nm / u, np.rint(lengths_nm / u), 0))
    return next(whole, 0.001)


def rings_of(polygon: db.Polygon) -> list[np.ndarray]:
    """The hull, then the holes."""
    rings = [polygon.each_point_hull(), *map(polygon.each_point_hole, range(polygon.holes()))]
    return [np.array([(point.x, point.y) for point in ring]) for ring in rings]


def as_outline(problem: Problem, design: np.ndarray | Outline) -> Outline:
    """Of an array, the squares of its pixels above 1/2."""
    if isinstance(design, Outline):
        return design
    return Outline.of_pixels(problem, problem.checked(design).numpy() > 0.5)
