"""A foundry's width, spacing and area checks, by KLayout's engine.

As in the open rule decks, distances are Euclidean, and two edges that enclose 80 degrees or more
are a corner and no violation.
"""

import math
from dataclasses import dataclass

import klayout.db as db
import numpy as np

from hsray.fabrication.outline import Outline
from hsray.problems.base import Problem

TOLERANCE_NM = 1
_CORNER_DEGREES = 80
# A layout with nothing narrower than the last of these is given that.
_SURVEYS_NM = (40, 80, 160, 320, 640, 1280)


@dataclass(frozen=True)
class DesignRule:
    width_nm: float
    spacing_nm: float
    #: By default the square of the width for an island, and of the spacing for a hole.
    area_nm2: float | None = None

    @property
    def smaller_nm(self) -> float:
        return min(self.width_nm, self.spacing_nm)

    @property
    def areas_nm2(self) -> tuple[float, float]:
        """The least of an island, and of a hole."""
        return self.area_nm2 or self.width_nm**2, self.area_nm2 or self.spacing_nm**2


class RuleCheck:
    """Of an outline with its guides, or with the periods round it, so that the joints count."""

    def __init__(self, problem: Problem, outline: Outline) -> None:
        self._outline, self._size_nm = outline, np.array(problem.size_nm)
        self._is_periodic = problem.periodic
        self._whole = outline.surrounded(problem, 2 * _SURVEYS_NM[-1])

    def violations(self, rule: DesignRule) -> dict[str, int]:
        """How many there are of each kind."""
        small = [
            area < (math.sqrt(least) - TOLERANCE_NM) ** 2
            for areas, least in zip(self._areas_nm2(), rule.areas_nm2, strict=True)
            for area in areas
        ]
        return {
            "width": len(self._distances_nm("width", rule.width_nm - TOLERANCE_NM)),
            "spacing": len(self._distances_nm("space", rule.spacing_nm - TOLERANCE_NM)),
            "area": sum(small),
        }

    def smallest(self) -> dict[str, float]:
        """The narrowest line and gap, and the least area of an island or a hole, if any."""
        found = {}
        for name, check in (("drc_width_nm", "width"), ("drc_spacing_nm", "space")):
            surveys = (self._distances_nm(check, nm) for nm in _SURVEYS_NM)
            found[name] = float(min(next(filter(None, surveys), _SURVEYS_NM[-1:])))
        islands, holes = self._areas_nm2()
        return found | {"drc_area_nm2": min(islands + holes, default=math.nan)}

    def places_nm(self, rule: DesignRule) -> np.ndarray:
        """Rows (x, y): for each fault of width or spacing, the middle of its shorter edge."""
        checks = ("width", rule.width_nm), ("space", rule.spacing_nm)
        pairs = [pair for check, nm in checks for pair in self._pairs(check, nm - TOLERANCE_NM)]
        middles = (min(p.first, p.second, key=db.Edge.length).bbox().center() for p in pairs)
        return np.reshape([(at.x, at.y) for at in middles], (-1, 2)) * self._outline.unit_nm

    def _distances_nm(self, check: str, least_nm: float) -> list[float]:
        return [pair.distance() * self._outline.unit_nm for pair in self._pairs(check, least_nm)]

    def _pairs(self, check: str, least_nm: float) -> list[db.EdgePair]:
        outline, region = self._outline, self._whole
        if self._is_periodic:
            region = region & db.Region(
                outline.box(np.full(2, -3 * least_nm), self._size_nm + 3 * least_nm)
            )
        least = max(1, round(least_nm / outline.unit_nm))
        whole_edges = True
        pairs = getattr(region, f"{check}_check")(
            least, whole_edges, db.Metrics.Euclidian, _CORNER_DEGREES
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
                for polygon in phase.each_merged()
                if polygon.bbox().inside(inner) and self._is_own(polygon.bbox())
            ]
            for phase in (self._whole, outside)
        )
        return islands, holes

    def _is_own(self, box: db.Box) -> bool:
        """Of a grating's many copies of a fault, one is in the first period."""
        centre_nm = np.array([box.center().x, box.center().y]) * self._outline.unit_nm
        return not self._is_periodic or bool(((centre_nm >= 0) & (centre_nm < self._size_nm)).all())
