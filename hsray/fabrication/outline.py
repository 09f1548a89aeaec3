"""A design as polygons, in KLayout's geometry engine. The region's bottom left is the origin."""

import math
from dataclasses import dataclass
from typing import Self

import klayout.db as db
import numpy as np

from hsray.problems.base import Problem

# KLayout rasters in whole units, so a pixel is first scaled to this many.
_UNITS_PER_PIXEL = 10_000
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Outline:
    region: db.Region
    #: The length of one unit of its coordinates.
    unit_nm: float

    @classmethod
    def of_pixels(cls, problem: Problem, solid: np.ndarray, margin_px: int = 0) -> Self:
        """The squares of `solid`, which passes the design region by `margin_px` on each side."""
        pixel_nm = np.divide(problem.size_nm, problem.shape)
        # The usual 1 nm, unless pixel edges would then be rounded.
        whole = (u for u in (1, 0.1, 0.01) if np.allclose(pixel_nm / u, np.rint(pixel_nm / u), 0))
        unit_nm = next(whole, 0.001)
        runs = np.argwhere(np.diff(np.pad(solid, ((0, 0), (1, 1))), axis=1)).reshape(-1, 2, 2)
        corners = np.rint((runs + [[0, 0], [1, 0]] - margin_px) * pixel_nm / unit_nm).astype(int)
        region = db.Region()
        for box in corners.reshape(-1, 4).tolist():
            region.insert(db.Box(*box))
        return cls(region.merged(True, 0), unit_nm)

    def box(
        self, low_nm: np.ndarray | tuple[float, ...], high_nm: np.ndarray | tuple[float, ...]
    ) -> db.Box:
        return db.Box(*(round(nm / self.unit_nm) for nm in (*low_nm, *high_nm)))

    def covered(self, problem: Problem, margin_px: int = 0) -> np.ndarray:
        """The share of each of the problem's pixels that lies inside."""
        shares = self._raster(problem, margin_px, _UNITS_PER_PIXEL, 0)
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
