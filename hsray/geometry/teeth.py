"""The design of a line, such as a grating coupler's, as the places of its edges."""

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
    """A row of teeth on each mask, given by the places at which solid and void take turns.

    Before its first edge and after its last, a mask is solid if the guide has it, and else void.

    Attributes:
        region: The design region, which is a line.
        edges_nm: For each mask by its name, an even number of rising places, measured from the
            region's left end.
    """

    region: Region
    edges_nm: Mapping[str, np.ndarray]

    @classmethod
    def of_pixels(cls, region: Region, x: np.ndarray) -> Self:
        """Find the teeth in a line's pixels.

        An edge lies where the pixels pass 1/2, moved by how gray the two beside it are.

        Args:
            region: The design region, which is a line.
            x: The covered share of each pixel, shaped `region.design_shape`.
        """
        edges_nm = {}
        planes = region.split(x)
        for (mask, mask_region), plane in zip(region.by_mask.items(), planes, strict=True):
            line = mask_region.with_surroundings(plane.clip(0, 1), margin_px=1)[:, 0]
            # With that margin, the index of the pixel before an edge is also the edge's place.
            (before,) = np.nonzero(np.diff(line > 0.5))
            solid_px = line[before] + line[before + 1]
            shifts_px = np.where(line[before] > 0.5, solid_px - 1, 1 - solid_px)
            places_px = np.maximum.accumulate(before + shifts_px).clip(0, region.shape[0])
            edges_nm[mask] = places_px * region.pixel_nm
        return cls(region, edges_nm)

    @classmethod
    def of_design(cls, design: Design) -> Self:
        """Find the teeth of a line's design, from the left and right ends of its polygons."""
        region = design.region
        edges_nm = {}
        for mask, outline in design.outlines().items():
            ends_nm = set()
            for polygon in outline.within(region).polygons.each_merged():
                box = polygon.bbox()
                ends_nm.add(box.left * outline.unit_nm)
                ends_nm.add(box.right * outline.unit_nm)
            if region.by_mask[mask].guides:
                # The mask is solid outside. So an end of the region is an edge just if no polygon
                # reaches it.
                length_nm = outline.size_nm(region)[0]
                ends_nm ^= {0, length_nm}
            edges_nm[mask] = np.array(sorted(ends_nm))
        return cls(region, edges_nm)

    def is_solid_outside(self, mask: str) -> bool:
        """Return whether the mask is solid before its first edge and after its last."""
        return bool(self.region.by_mask[mask].guides)

    def signs(self, mask: str) -> np.ndarray:
        """Return +1 for each edge with the solid before it, which grows as it moves on; else -1."""
        alternating = (-1) ** np.arange(len(self.edges_nm[mask]))
        if self.is_solid_outside(mask):
            return alternating
        return -alternating

    def solids_nm(self, mask: str) -> np.ndarray:
        """Return a row (from, to) for each tooth. A guide is a tooth with one end at infinity."""
        edges_nm = self.edges_nm[mask]
        if self.is_solid_outside(mask):
            edges_nm = np.r_[-np.inf, edges_nm, np.inf]
        return edges_nm.reshape(-1, 2)

    def pixels(self) -> np.ndarray:
        """Return the share of each pixel that the teeth cover, shaped `region.design_shape`."""
        region = self.region
        pixel_ends_px = np.arange(1, region.shape[0] + 1)
        planes = []
        for mask, edges_nm in self.edges_nm.items():
            # The share of each pixel that lies beyond each edge: (pixels, edges).
            beyond = (pixel_ends_px[:, None] - edges_nm / region.pixel_nm).clip(0, 1)
            covered = self.is_solid_outside(mask) - beyond @ self.signs(mask)
            planes.append(covered[:, None])
        return region.stacked(planes)

    def design(self, unit_nm: float = 1.0) -> Design:
        """Return the teeth as polygons, with each edge on the nearest multiple of `unit_nm`."""
        length_nm, width_nm = self.region.size_nm
        width_units = round(width_nm / unit_nm)
        outlines = {}
        for mask in self.edges_nm:
            spans_nm = self.solids_nm(mask).clip(0, length_nm)
            spans_units = np.floor(spans_nm / unit_nm + 0.5).astype(int)
            polygons = db.Region()
            for start, end in spans_units.tolist():
                if end > start:
                    polygons.insert(db.Box(start, 0, end, width_units))
            outlines[mask] = Outline(polygons.merged(), unit_nm)
        return Design(self.region, outlines)
