"""A line's design as the places of its edges."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import klayout.db as db
import numpy as np

from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.geometry.region import Region


@dataclass(frozen=True, eq=False)
class Teeth:
    """Each mask has an even count of rising edges, in nm from the region's left end.

    Before the first and after the last, a mask is solid if the guide has it, and else void.
    """

    region: Region
    edges_nm: Mapping[str, np.ndarray]

    @classmethod
    def of_pixels(cls, region: Region, x: np.ndarray) -> Self:
        """An edge lies where the pixels pass 1/2, moved by how gray the two beside it are."""
        edges_nm = {}
        for (mask, own), plane in zip(region.by_mask.items(), region.split(x), strict=True):
            line = own.with_surroundings(plane.clip(0, 1), 1)[:, 0]
            (before,) = np.nonzero(np.diff(line > 0.5))
            solid_px = line[before] + line[before + 1]
            shifts_px = np.where(line[before] > 0.5, solid_px - 1, 1 - solid_px)
            places_px = np.maximum.accumulate(before + shifts_px).clip(0, region.shape[0])
            edges_nm[mask] = places_px * region.pixel_nm
        return cls(region, edges_nm)

    @classmethod
    def of_design(cls, design: Design) -> Self:
        edges_nm, length_nm = {}, design.region.size_nm[0]
        for mask, outline in design.outlines().items():
            boxes = [each.bbox() for each in outline.within(design.region).polygons.each_merged()]
            ends_nm = {end * outline.unit_nm for box in boxes for end in (box.left, box.right)}
            if design.region.by_mask[mask].guides:
                ends_nm ^= {0, round(length_nm / outline.unit_nm) * outline.unit_nm}
            edges_nm[mask] = np.array(sorted(ends_nm))
        return cls(design.region, edges_nm)

    def is_solid_outside(self, mask: str) -> bool:
        return bool(self.region.by_mask[mask].guides)

    def signs(self, mask: str) -> np.ndarray:
        """For each edge, +1 if the solid lies before it, and so grows as it moves on; else -1."""
        first = 1 if self.is_solid_outside(mask) else -1
        return first * (-1) ** np.arange(len(self.edges_nm[mask]))

    def solids_nm(self, mask: str) -> np.ndarray:
        """Rows (from, to) of the mask's teeth. A guide is one that has no end."""
        edges_nm = self.edges_nm[mask]
        if self.is_solid_outside(mask):
            edges_nm = np.r_[-np.inf, edges_nm, np.inf]
        return edges_nm.reshape(-1, 2)

    def pixels(self) -> np.ndarray:
        """The covered share of each of the region's pixels."""
        region, planes = self.region, []
        ends_px = np.arange(1, region.shape[0] + 1)
        for mask, edges_nm in self.edges_nm.items():
            beyond = (ends_px[:, None] - edges_nm / region.pixel_nm).clip(0, 1)
            planes.append((self.is_solid_outside(mask) - beyond @ self.signs(mask))[:, None])
        return region.stacked(planes)

    def design(self, unit_nm: float = 1.0) -> Design:
        """As polygons, with each edge on the nearest multiple of `unit_nm`."""
        length_nm, width_nm = self.region.size_nm
        outlines = {}
        for mask in self.edges_nm:
            polygons = db.Region()
            spans = np.floor(self.solids_nm(mask).clip(0, length_nm) / unit_nm + 0.5).astype(int)
            for start, end in spans[spans[:, 1] > spans[:, 0]].tolist():
                polygons.insert(db.Box(start, 0, end, round(width_nm / unit_nm)))
            outlines[mask] = Outline(polygons.merged(), unit_nm)
        return Design(self.region, outlines)
