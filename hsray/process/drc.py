"""A foundry's width, spacing and area checks, by KLayout's engine.

As in the open rule decks, distances are Euclidean, and two edges that enclose a wide angle
are a corner and no violation. Nothing is allowed for rounding.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import klayout.db as db
import numpy as np

from hsray.geometry.outline import Outline, grid_for_nm
from hsray.geometry.region import Region

_USUAL_CORNER_DEG = 80
# With fewer units in a rule, rounding would turn short edges too far.
_FEWEST_UNITS_PER_RULE = 50
# A layout with nothing narrower than the last of these is given that.
_SURVEYS_NM = (40, 80, 160, 320, 640, 1280)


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
    #: What a designer may ask beside a foundry's rule.
    one_piece: bool = False
    no_holes: bool = False

    @property
    def unit_nm(self) -> float:
        """The grid on which an outline is traced."""
        return self.grid_nm or grid_for_nm(self.smaller_nm / _FEWEST_UNITS_PER_RULE)

    @property
    def smaller_nm(self) -> float:
        return min(self.width_nm, self.spacing_nm)

    @property
    def areas_nm2(self) -> tuple[float, float]:
        """The least of an island, and of a hole."""
        return self.area_nm2 or self.width_nm**2, self.area_nm2 or self.spacing_nm**2

    def inverted(self) -> "DesignRule":
        """For a layout that draws what is etched."""
        swapped = replace(self, width_nm=self.spacing_nm, spacing_nm=self.width_nm)
        return replace(swapped, one_piece=False, no_holes=False)

    def warnings(self, violations: dict[str, int], subject: str = "the layout") -> list[str]:
        """The warning, if any of these counts is above 0."""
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
    """The check of one mask's polygons as they stand.

    With `period_nm`, only what lies in the first period counts.
    """

    def __init__(self, layout: Outline, period_nm: tuple[float, ...] | None = None) -> None:
        self._outline, self._whole = layout, layout.polygons.merged(True, 0)
        self._is_periodic, self._size_nm = period_nm is not None, np.array(period_nm or (0, 0))

    @classmethod
    def of_design(cls, region: Region, outline: Outline) -> Self:
        """With its guides, or with the periods round it, so that the joints count."""
        whole = Outline(outline.surrounded(region, 2 * _SURVEYS_NM[-1]), outline.unit_nm)
        return cls(whole, outline.size_nm(region) if region.periodic else None)

    def violations(self, rule: DesignRule) -> dict[str, int]:
        """How many there are of each kind."""
        islands, holes = self._areas_nm2()
        small = [
            area < least * (1 - 1e-9)
            for areas, least in zip((islands, holes), rule.areas_nm2, strict=True)
            for area in areas
        ]
        found = {
            "width": len(self._pairs("width", rule.width_nm, rule.corner_deg)),
            "spacing": len(self._pairs("space", rule.spacing_nm, rule.corner_deg)),
            "area": sum(small),
        }
        if rule.one_piece:
            found["one_piece"] = max(0, len(islands) - 1)
        if rule.no_holes:
            found["no_holes"] = len(holes)
        if rule.grid_nm:
            steps = (
                np.vstack([[0, 0], *self._outline.rings()]) * self._outline.unit_nm / rule.grid_nm
            )
            found["grid"] = int((abs(steps - steps.round()) > 1e-6).any(axis=1).sum())
        return found

    def smallest(self, corner_deg: float = _USUAL_CORNER_DEG) -> dict[str, float]:
        """The narrowest line and gap, and the least area of an island or a hole, if any."""
        found = {}
        for name, check in (("drc_width_nm", "width"), ("drc_spacing_nm", "space")):
            surveys = (self._distances_nm(check, nm, corner_deg) for nm in _SURVEYS_NM)
            found[name] = float(min(next(filter(None, surveys), _SURVEYS_NM[-1:])))
        islands, holes = self._areas_nm2()
        return found | {"drc_area_nm2": min(islands + holes, default=math.nan)}

    def places_nm(self, rule: DesignRule) -> np.ndarray:
        """Rows (x, y): for each error of width or spacing, the middle of its shorter edge."""
        checks = ("width", rule.width_nm), ("space", rule.spacing_nm)
        pairs = [pair for check, nm in checks for pair in self._pairs(check, nm, rule.corner_deg)]
        middles = (min(p.first, p.second, key=db.Edge.length).bbox().center() for p in pairs)
        return np.reshape([(at.x, at.y) for at in middles], (-1, 2)) * self._outline.unit_nm

    def _distances_nm(self, check: str, least_nm: float, corner_deg: float) -> list[float]:
        pairs = self._pairs(check, least_nm, corner_deg)
        return [pair.distance() * self._outline.unit_nm for pair in pairs]

    def _pairs(self, check: str, least_nm: float, corner_deg: float) -> list[db.EdgePair]:
        outline, polygons = self._outline, self._whole
        if self._is_periodic:
            polygons = polygons & db.Region(
                outline.box(np.full(2, -3 * least_nm), self._size_nm + 3 * least_nm)
            )
        least = math.ceil(least_nm / outline.unit_nm - 1e-6)
        # Asked for whole edges, KLayout drops a violation that is only corner to corner.
        whole_edges = False
        pairs = getattr(polygons, f"{check}_check")(
            least, whole_edges, db.Metrics.Euclidian, corner_deg
        )
        return [pair.dup() for pair in pairs.each() if self._is_own(pair.bbox())]

    def _areas_nm2(self) -> tuple[list[float], list[float]]:
        frame = self._whole.bbox()
        outside = db.Region(frame.enlarged(1)) - self._whole
        # In a grating, what reaches the edge of the tiles goes on for ever.
        inner = frame.enlarged(-1 if self._is_periodic else 0)
        islands, holes = (
            [
                polygon.area() * self._outline.unit_nm**2
                for polygon in tone.each_merged()
                if polygon.bbox().inside(inner) and self._is_own(polygon.bbox())
            ]
            for tone in (self._whole, outside)
        )
        return islands, holes

    def _is_own(self, box: db.Box) -> bool:
        """Of a grating's many copies of an error, one is in the first period."""
        centre_nm = np.array([box.center().x, box.center().y]) * self._outline.unit_nm
        return not self._is_periodic or bool(((centre_nm >= 0) & (centre_nm < self._size_nm)).all())
