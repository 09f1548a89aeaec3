"""Cutting a design region out of a drawing, and judging whether it was cut at the right place."""

import math
from itertools import product

import klayout.db as db
import numpy as np
from scipy import ndimage

from hsray.formats.layouts.drawing import Drawing
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.geometry.region import Region


class Placement:
    """A design region laid over a drawing. Its methods measure from the region's corner.

    Args:
        region: The design region.
        drawing: The masks of a cell.
        origin_nm: The (x, y) of the region's bottom left corner in the file.
    """

    def __init__(self, region: Region, drawing: Drawing, origin_nm: np.ndarray) -> None:
        self._region = region
        self._drawing = drawing
        self._origin_nm = origin_nm
        self._unit_nm = drawing.unit_nm
        self._size_nm = np.array(region.size_nm)
        self._pixel_nm = self._size_nm / region.shape

        # The bottom left and the top right corner of all that is drawn.
        extent = drawing.extent()
        if extent.empty():
            extent = db.Box(0, 0, 0, 0)
        self._low_nm = self._unit_nm * np.array([extent.left, extent.bottom]) - origin_nm
        self._high_nm = self._unit_nm * np.array([extent.right, extent.top]) - origin_nm

    def outlines_within_guides(self) -> dict[str, Outline] | None:
        """Return each mask's polygons, or None if more than its guides lies round the region.

        Cutting the region out of a shifted or a larger layout would give a wrong design.
        """
        region = self._region
        outlines = self.outlines_at(np.zeros(2))
        # These two arrays have a margin of one pixel round the region.
        is_guide = region.with_surroundings(np.zeros(region.shape), margin_px=1) > 0.5
        samples = [outline.sampled(region, margin_px=1) for outline in outlines.values()]
        is_solid = np.any(samples, axis=0)

        overhang_nm = np.maximum(-self._low_nm, self._high_nm - self._size_nm)
        is_all_inside = (overhang_nm < self._pixel_nm / 2).all()
        if is_all_inside:
            # Any small shape near the origin would fit. A centred device also meets each guide.
            starts_at_origin = not self._origin_nm.any()
            is_placed = starts_at_origin or _meets_every_guide(is_solid, is_guide)
        else:
            # What is left is the margin, which must hold the guides and nothing else.
            is_solid[1:-1, 1:-1] = False
            is_placed = bool(is_guide.any()) and np.array_equal(is_solid, is_guide)
        if not is_placed:
            return None
        return outlines

    def outlines_of_one_period(self) -> dict[str, Outline] | None:
        """Return each mask's polygons in the period at the origin, or None if others differ.

        Along each axis the first, second, middle and last period of the drawing are compared.
        """
        slack_nm = self._pixel_nm / 2
        compared_by_axis = []
        for low_nm, high_nm, period_nm in zip(
            self._low_nm + slack_nm, self._high_nm - slack_nm, self._size_nm, strict=True
        ):
            first, last = sorted([math.floor(low_nm / period_nm), math.floor(high_nm / period_nm)])
            second = min(first + 1, last)
            middle = (first + last) // 2
            compared_by_axis.append(sorted({first, second, middle, last}))

        outlines = self.outlines_at(np.zeros(2))
        pixels = Design(self._region, outlines).pixels()
        # A period need not be a whole number of the file's units.
        tolerance = 2 * self._unit_nm / self._pixel_nm.min()
        is_empty = not (self._high_nm - self._low_nm).any()
        for period_index in product(*compared_by_axis):
            other_outlines = self.outlines_at(self._size_nm * period_index)
            other_pixels = Design(self._region, other_outlines).pixels()
            if not is_empty and abs(other_pixels - pixels).max() > tolerance:
                return None
        return outlines

    def outlines_at(self, corner_nm: np.ndarray) -> dict[str, Outline]:
        """Return each mask's polygons in and near a rectangle of the region's size.

        Args:
            corner_nm: The (x, y) of the rectangle's bottom left corner, from the region's.

        Returns:
            Polygons that are measured from that corner, and are right to two pixels outside.
        """
        corner_in_file_nm = corner_nm + self._origin_nm
        margin_nm = 2 * self._pixel_nm
        low_nm = corner_in_file_nm - margin_nm
        high_nm = corner_in_file_nm + self._size_nm + margin_nm
        box = Outline(db.Region(), self._unit_nm).box(low_nm, high_nm)
        x_nm, y_nm = corner_in_file_nm
        to_corner = db.Trans(round(-x_nm / self._unit_nm), round(-y_nm / self._unit_nm))
        return {
            mask: Outline(solid.transformed(to_corner), self._unit_nm)
            for mask, solid in self._drawing.solid_in(box).items()
        }


def _meets_every_guide(is_solid: np.ndarray, is_guide: np.ndarray) -> bool:
    """Return whether each guide in the margin has a solid pixel of the region next to it.

    Both arrays are shaped (x + 2, y + 2), with a margin of one pixel round the region.
    """
    guide_labels, guide_count = ndimage.label(is_guide)
    is_next_to_solid = np.pad(is_solid[1:-1, 1:-1], 1, mode="edge")
    met_labels = set(guide_labels[is_next_to_solid]) - {0}
    return len(met_labels) == guide_count
