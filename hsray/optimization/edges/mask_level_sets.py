"""The level sets of all of a design's masks, which move together and keep their relations."""

from functools import reduce

import numpy as np
import torch

from hsray.geometry.contour import Contour
from hsray.geometry.design import Design
from hsray.geometry.region import Region, Relation
from hsray.optimization.edges.feature_rule import FeatureRule
from hsray.optimization.edges.level_set import LevelSet, cuts_for, reach_nm
from hsray.optimization.edges.topology import joined, with_holes_filled
from hsray.process.drc import RuleCheck, Rules
from hsray.process.rule_checks import check_polygons, rule_checks

# A mask keeps this much further from another than it must, so that rounding does not cross them.
_RELATION_SHARE, _RELATION_NM = 1.05, 3
_BRIDGE_RULES = 1.3


class LevelSets:
    """`nodes` holds each mask's level set, stacked as a design's masks are."""

    def __init__(self, region: Region, rules: Rules) -> None:
        self._whole, self._rules = region, rules
        cuts = cuts_for(region.pixel_nm, min(rule.smaller_nm for rule in rules.values()))
        far_nm = 0.0
        if len(rules) > 1:
            # That gives all masks the same nodes.
            far_nm = max(reach_nm(region, rule) for rule in rules.values())
            far_nm += max((_distance_nm(relation) for relation in region.relations), default=0)
        self._each = [LevelSet(own, rules[m], cuts, far_nm) for m, own in region.by_mask.items()]
        #: The design region, on the pixels of the level sets.
        self.region = region.subdivided(cuts)
        self.rule_px = min(each.rule_px for each in self._each)

    def repainted(self, design: np.ndarray, gradient: np.ndarray, share: float) -> torch.Tensor:
        """The level sets of the nearest design with nothing narrower than `share` of its rule."""
        region, nodes = self.region, []
        design = region.with_fixed_pixels(torch.from_numpy(design)).numpy()
        for each, rule, gray, slope in zip(
            self._each,
            self._rules.values(),
            region.split(design),
            region.split(gradient),
            strict=True,
        ):
            brush = FeatureRule(each.region, share * max(rule.width_nm, rule.spacing_nm))
            solid = each.without_specks(brush.nearest(gray, slope))
            if rule.one_piece:
                solid = joined(each.region, solid, _BRIDGE_RULES * rule.width_nm / region.pixel_nm)
            if rule.no_holes:
                solid = with_holes_filled(each.region, solid)
            nodes.append(each.of_design(np.where(solid == (gray > 0.5), gray, solid)))
        return region.stacked(nodes)

    def redistanced(self, nodes: torch.Tensor) -> torch.Tensor:
        return self.region.stacked([each.redistanced(own) for each, own in self._limited(nodes)])

    def moved(self, nodes: torch.Tensor, shift_px: torch.Tensor) -> torch.Tensor:
        planes = zip(self._each, self.region.split(nodes), self.region.split(shift_px), strict=True)
        return self.region.stacked([each.moved(own, shift) for each, own, shift in planes])

    def smoothed_at_violations(self, nodes: torch.Tensor, reach: float) -> torch.Tensor:
        """Blurred round each violation of width or spacing, by `reach` rules."""
        places_nm = [check.places_nm(self._rules[m]) for m, check in self._checks(nodes).items()]
        planes = zip(self._each, self.region.split(nodes), places_nm, strict=True)
        return self.region.stacked([each.smoothed_near(own, nm, reach) for each, own, nm in planes])

    def contours(self, nodes: torch.Tensor) -> list[Contour]:
        return [each.contour(own) for each, own in self._limited(nodes)]

    def fill(self, contours: list[Contour]) -> torch.Tensor:
        """The covered share of the level sets' own pixels."""
        return self.region.stacked(list(map(LevelSet.fill, self._each, contours)))

    def pixels(self, contours: list[Contour]) -> torch.Tensor:
        """The covered share of the problem's pixels."""
        return self.region.stacked(list(map(LevelSet.design, self._each, contours)))

    def penalty(self, contours: list[Contour], allowance: float) -> torch.Tensor:
        pairs = zip(self._each, contours, strict=True)
        return reduce(torch.add, (each.penalty(contour, allowance) for each, contour in pairs))

    def edge_length_um(self, contours: list[Contour]) -> torch.Tensor:
        length_px = reduce(torch.add, (contour.lengths.sum() for contour in contours))
        return length_px * self.region.pixel_nm / 1000

    def design(self, nodes: torch.Tensor) -> Design:
        """The polygons."""
        outlines = (each.outline(own) for each, own in self._limited(nodes))
        traced = Design(self._whole, dict(zip(self._whole.masks, outlines, strict=True)))
        return traced.within_relations(self._whole.relations)

    def passes(self, nodes: torch.Tensor) -> bool:
        return not check_polygons(self.design(nodes), self._rules)[1]

    def has_strays(self, nodes: torch.Tensor) -> bool:
        """Whether it has an island or a hole that its rule forbids, which no small move mends."""
        if not any(rule.one_piece or rule.no_holes for rule in self._rules.values()):
            return False
        counts = check_polygons(self.design(nodes), self._rules)[0]
        return any(counts.get(f"{kind}_violations") for kind in ("one_piece", "no_holes"))

    def _checks(self, nodes: torch.Tensor) -> dict[str, RuleCheck]:
        return rule_checks(self.design(nodes))

    def _limited(self, nodes: torch.Tensor) -> list[tuple[LevelSet, torch.Tensor]]:
        """A level set is nearly a distance, so a relation is a bound on it."""
        planes = dict(zip(self.region.masks, self.region.split(nodes), strict=True))
        for relation in self.region.relations:
            other = (
                -planes[relation.other] if relation.kind == "spacing" else planes[relation.other]
            )
            bound = other - _distance_nm(relation) / self.region.pixel_nm
            planes[relation.mask] = torch.minimum(planes[relation.mask], bound)
        return list(zip(self._each, planes.values(), strict=True))


def _distance_nm(relation: Relation) -> float:
    return _RELATION_SHARE * relation.distance_nm + _RELATION_NM
