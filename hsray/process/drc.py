"""A foundry's width, spacing and area checks, by KLayout's engine.

As in the open rule decks, distances are Euclidean, and two edges that enclose a wide angle
are a corner and no violation. Nothing is allowed for rounding.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, Self

import klayout.db as db
import numpy as np

from hsray.geometry.outline import Outline, grid_for_nm, merged
from hsray.geometry.region import Region

_USUAL_CORNER_DEG = 80
# With fewer units in a rule, rounding would turn short edges too far.
_FEWEST_UNITS_PER_RULE = 50
# The narrowest feature is found by checks at these distances, one after the other. A layout with
# nothing narrower than the last of them is given that.
_SEARCH_DISTANCES_NM = (40, 80, 160, 320, 640, 1280)

# A distance between two edges is a width across the solid, and a spacing across the void.
_Distance = Literal["width", "spacing"]


@dataclass(frozen=True)
class DesignRule:
    """The least width, spacing and area that a foundry allows on one mask."""

    width_nm: float
    spacing_nm: float
    #: By default the square of the width for an island, and of the spacing for a hole.
    area_nm2: float | None = None
    #: Whether the job asks for polygons that pass, and not only for pixels of that size.
    is_for_outline: bool = False
    #: Two edges that enclose this angle or more are a corner.
    corner_deg: float = _USUAL_CORNER_DEG
    #: The grid on which every corner must lie, if the foundry states one.
    grid_nm: float | None = None
    #: Whether the solid must be one piece. A designer may ask that beside a foundry's rule.
    one_piece: bool = False
    #: Whether the solid must have no holes, which a designer may ask too.
    no_holes: bool = False

    @property
    def unit_nm(self) -> float:
        """The grid on which an outline is traced."""
        if self.grid_nm:
            return self.grid_nm
        return grid_for_nm(self.smaller_nm / _FEWEST_UNITS_PER_RULE)

    @property
    def smaller_nm(self) -> float:
        """The smaller of the least width and the least spacing."""
        return min(self.width_nm, self.spacing_nm)

    @property
    def areas_nm2(self) -> tuple[float, float]:
        """The least area of an island, and that of a hole."""
        if self.area_nm2:
            return self.area_nm2, self.area_nm2
        return self.width_nm**2, self.spacing_nm**2

    def inverted(self) -> "DesignRule":
        """Return the rule for a layout that draws what is etched, so that lines and gaps swap."""
        return replace(
            self,
            width_nm=self.spacing_nm,
            spacing_nm=self.width_nm,
            one_piece=False,
            no_holes=False,
        )

    def warnings(self, violations: dict[str, int], subject: str = "the layout") -> list[str]:
        """Put a check's result into words.

        Args:
            violations: The count of each kind, from `RuleCheck.violations`.
            subject: What the warning calls the polygons that were checked.

        Returns:
            One warning if any count is above 0, and else none.
        """
        listed = ", ".join(f"{count} of {kind}" for kind, count in violations.items() if count)
        if not listed:
            return []
        return [
            f"{subject} fails KLayout's check of {self.width_nm:g} nm lines and "
            f"{self.spacing_nm:g} nm gaps. Violations: {listed}."
        ]


#: The rule of each mask, by its name.
Rules = Mapping[str, DesignRule]


class RuleCheck:
    """The design rule check of one mask's polygons, as they stand.

    Args:
        layout: All polygons that take part.
        period_nm: The period along x and y, if the layout is several periods of a grating. Then
            only what lies in the period that starts at the origin counts.
    """

    def __init__(self, layout: Outline, period_nm: tuple[float, ...] | None = None) -> None:
        self._outline = layout
        self._polygons = merged(layout.polygons)
        self._period_nm = period_nm

    @classmethod
    def of_design(cls, region: Region, outline: Outline) -> Self:
        """Make the check of a design with its guides or its neighbouring periods, so joints count.

        Args:
            region: The region of one mask.
            outline: That mask's polygons.
        """
        polygons = outline.surrounded(region, reach_nm=2 * _SEARCH_DISTANCES_NM[-1])
        layout = Outline(polygons, outline.unit_nm)
        if region.periodic:
            return cls(layout, period_nm=outline.size_nm(region))
        return cls(layout)

    def violations(self, rule: DesignRule) -> dict[str, int]:
        """Count the violations of a rule.

        Returns:
            The counts of `width`, `spacing` and `area`; and of `one_piece`, `no_holes` and `grid`
            where the rule asks for those.
        """
        islands_nm2, holes_nm2 = self._island_and_hole_areas_nm2()
        least_island_nm2, least_hole_nm2 = rule.areas_nm2
        small_islands = _count_below(islands_nm2, least_island_nm2)
        small_holes = _count_below(holes_nm2, least_hole_nm2)
        counts = {
            "width": len(self._close_edges("width", rule.width_nm, rule.corner_deg)),
            "spacing": len(self._close_edges("spacing", rule.spacing_nm, rule.corner_deg)),
            "area": small_islands + small_holes,
        }
        if rule.one_piece:
            counts["one_piece"] = max(0, len(islands_nm2) - 1)
        if rule.no_holes:
            counts["no_holes"] = len(holes_nm2)
        if rule.grid_nm:
            counts["grid"] = self._count_corners_off_grid(rule.grid_nm)
        return counts

    def smallest(self, corner_deg: float = _USUAL_CORNER_DEG) -> dict[str, float]:
        """Measure the smallest features.

        Args:
            corner_deg: Two edges that enclose this angle or more are a corner, and no feature.

        Returns:
            The narrowest line as `drc_width_nm` and the narrowest gap as `drc_spacing_nm`, each at
            most 1280. `drc_area_nm2` is the least area of an island or a hole, or NaN without any.
        """
        islands_nm2, holes_nm2 = self._island_and_hole_areas_nm2()
        return {
            "drc_width_nm": self._narrowest_nm("width", corner_deg),
            "drc_spacing_nm": self._narrowest_nm("spacing", corner_deg),
            "drc_area_nm2": min(islands_nm2 + holes_nm2, default=math.nan),
        }

    def places_nm(self, rule: DesignRule) -> np.ndarray:
        """Return a row (x, y) for each width or spacing error: the middle of its shorter edge."""
        narrow_lines = self._close_edges("width", rule.width_nm, rule.corner_deg)
        narrow_gaps = self._close_edges("spacing", rule.spacing_nm, rule.corner_deg)
        places = []
        for pair in narrow_lines + narrow_gaps:
            shorter_edge = min(pair.first, pair.second, key=db.Edge.length)
            middle = shorter_edge.bbox().center()
            places.append((middle.x, middle.y))
        return np.reshape(places, (-1, 2)) * self._outline.unit_nm

    def _narrowest_nm(self, kind: _Distance, corner_deg: float) -> float:
        for distance_nm in _SEARCH_DISTANCES_NM:
            pairs = self._close_edges(kind, distance_nm, corner_deg)
            if pairs:
                return float(min(pair.distance() * self._outline.unit_nm for pair in pairs))
        return float(_SEARCH_DISTANCES_NM[-1])

    def _close_edges(
        self, kind: _Distance, least_nm: float, corner_deg: float
    ) -> list[db.EdgePair]:
        """Return the pairs of edges that face each other at less than `least_nm`."""
        polygons = self._polygons
        if self._period_nm is not None:
            margin_nm = 3 * least_nm
            window = self._outline.box((-margin_nm, -margin_nm), np.add(self._period_nm, margin_nm))
            polygons = polygons & db.Region(window)
        check: Callable[..., db.EdgePairs]
        if kind == "width":
            check = polygons.width_check
        else:
            check = polygons.space_check
        least_units = math.ceil(least_nm / self._outline.unit_nm - 1e-6)
        # Asked for whole edges, KLayout drops a violation that is only corner to corner.
        pairs = check(
            least_units, whole_edges=False, metrics=db.Metrics.Euclidian, ignore_angle=corner_deg
        )
        return [pair.dup() for pair in pairs.each() if self._is_counted(pair.bbox())]

    def _count_corners_off_grid(self, grid_nm: float) -> int:
        corners_units = np.vstack([np.empty((0, 2), int), *self._outline.rings()])
        steps = corners_units * self._outline.unit_nm / grid_nm
        is_off_grid = (abs(steps - steps.round()) > 1e-6).any(axis=1)
        return int(is_off_grid.sum())

    def _island_and_hole_areas_nm2(self) -> tuple[list[float], list[float]]:
        frame = self._polygons.bbox()
        # The void round the layout passes the frame, and so is no hole.
        void = db.Region(frame.enlarged(1)) - self._polygons
        if self._period_nm is not None:
            # In a grating, what reaches the edge of the tiles goes on for ever.
            frame = frame.enlarged(-1)
        return self._areas_within_nm2(self._polygons, frame), self._areas_within_nm2(void, frame)

    def _areas_within_nm2(self, polygons: db.Region, frame: db.Box) -> list[float]:
        """Return the area of each connected piece that lies wholly in the frame and counts."""
        areas_nm2 = []
        for polygon in polygons.each_merged():
            box = polygon.bbox()
            if box.inside(frame) and self._is_counted(box):
                areas_nm2.append(polygon.area() * self._outline.unit_nm**2)
        return areas_nm2

    def _is_counted(self, box: db.Box) -> bool:
        """Return whether a find counts: in a grating, only the copy in the first period does."""
        if self._period_nm is None:
            return True
        centre_nm = np.array([box.center().x, box.center().y]) * self._outline.unit_nm
        return bool(((centre_nm >= 0) & (centre_nm < self._period_nm)).all())


def _count_below(areas_nm2: list[float], least_nm2: float) -> int:
    """Count the areas that fall short of the least by more than a float's error."""
    return sum(area_nm2 < least_nm2 * (1 - 1e-9) for area_nm2 in areas_nm2)
