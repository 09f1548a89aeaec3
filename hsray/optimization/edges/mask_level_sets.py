"""The level sets of all of a design's masks, which move together and keep their relations."""

from functools import reduce

import numpy as np
import torch

from hsray.geometry.contour import Contour
from hsray.geometry.design import Design
from hsray.geometry.region import Region, Relation
from hsray.optimization.edges.feature_rule import FeatureRule
from hsray.optimization.edges.level_set import LevelSet, pixel_subdivisions, rule_reach_nm
from hsray.optimization.edges.topology import joined, with_holes_filled
from hsray.process.drc import Rules
from hsray.process.rule_checks import check_polygons, rule_checks

# A mask keeps further from another than it must, by this factor and then by this length, so that
# rounding does not cross them.
_RELATION_FACTOR = 1.05
_RELATION_EXTRA_NM = 3
# The width of a bridge that joins two pieces, in units of the least width.
_BRIDGE_RULES = 1.3


class LevelSets:
    """Does for all masks of a design what `LevelSet` does for one.

    In every method, `nodes` holds each mask's level set, stacked as a design's masks are, and
    `contours` is what the method of that name returned.

    Args:
        region: The design region, on the problem's pixels.
        rules: The rule of each mask, in the order of the region's masks.

    Attributes:
        region: The design region, on the pixels of the level sets.
        rule_px: The smallest width or spacing of any rule, in those pixels.
    """

    def __init__(self, region: Region, rules: Rules) -> None:
        self._problem_region = region
        self._rules = rules
        cuts = pixel_subdivisions(region.pixel_nm, min(rule.smaller_nm for rule in rules.values()))
        far_nm = 0.0
        if len(rules) > 1:
            # One reach for all masks gives them the same margin, and so the same nodes.
            far_nm = max(rule_reach_nm(region, rule) for rule in rules.values())
            far_nm += max((_kept_distance_nm(relation) for relation in region.relations), default=0)
        self._level_sets = [
            LevelSet(mask_region, rules[mask], cuts, far_nm)
            for mask, mask_region in region.by_mask.items()
        ]
        self.region = region.subdivided(cuts)
        self.rule_px = min(level_set.rule_px for level_set in self._level_sets)

    def repainted(self, design: np.ndarray, gradient: np.ndarray, share: float) -> torch.Tensor:
        """Return the level sets of the nearest design that has no very narrow feature.

        The islands and holes that a rule forbids are removed too.

        Args:
            design: The covered share of each pixel, shaped `region.design_shape`.
            gradient: The loss's gradient by those shares. Pixels where it is large are spared.
            share: What is narrower than this share of the larger of a mask's least width and
                spacing is repainted.
        """
        region = self.region
        design = region.with_fixed_pixels(torch.from_numpy(design)).numpy()
        planes = []
        for level_set, rule, gray, mask_gradient in zip(
            self._level_sets,
            self._rules.values(),
            region.split(design),
            region.split(gradient),
            strict=True,
        ):
            brush = FeatureRule(level_set.region, share * max(rule.width_nm, rule.spacing_nm))
            solid = level_set.without_specks(brush.nearest(gray, mask_gradient))
            if rule.one_piece:
                bridge_px = _BRIDGE_RULES * rule.width_nm / region.pixel_nm
                solid = joined(level_set.region, solid, bridge_px)
            if rule.no_holes:
                solid = with_holes_filled(level_set.region, solid)
            # A pixel that keeps its tone keeps its gray too, which places an edge within it.
            keeps_its_tone = solid == (gray > 0.5)
            planes.append(level_set.of_design(np.where(keeps_its_tone, gray, solid)))
        return region.stacked(planes)

    def redistanced(self, nodes: torch.Tensor) -> torch.Tensor:
        """Return each level set as the smoothed signed distance to its contour."""
        pairs = self._within_relations(nodes)
        return self.region.stacked([level_set.redistanced(plane) for level_set, plane in pairs])

    def moved(self, nodes: torch.Tensor, shift_px: torch.Tensor) -> torch.Tensor:
        """Move the edges out of the solid by a shift, which is shaped `region.design_shape`."""
        planes = []
        for level_set, plane, mask_shift_px in zip(
            self._level_sets, self.region.split(nodes), self.region.split(shift_px), strict=True
        ):
            planes.append(level_set.moved(plane, mask_shift_px))
        return self.region.stacked(planes)

    def smoothed_at_violations(self, nodes: torch.Tensor, reach: float) -> torch.Tensor:
        """Blur the level sets round each violation of width or spacing, by `reach` rules."""
        checks = rule_checks(self.design(nodes))
        planes = []
        for mask, level_set, plane in zip(
            self.region.masks, self._level_sets, self.region.split(nodes), strict=True
        ):
            places_nm = checks[mask].places_nm(self._rules[mask])
            planes.append(level_set.smoothed_near(plane, places_nm, blur_rules=reach))
        return self.region.stacked(planes)

    def contours(self, nodes: torch.Tensor) -> list[Contour]:
        """Return each mask's contour, kept to its fixed pixels and its relations."""
        return [level_set.contour(plane) for level_set, plane in self._within_relations(nodes)]

    def fill(self, contours: list[Contour]) -> torch.Tensor:
        """Return the covered share of the level sets' pixels, shaped `region.design_shape`."""
        pairs = zip(self._level_sets, contours, strict=True)
        return self.region.stacked([level_set.fill(contour) for level_set, contour in pairs])

    def pixels(self, contours: list[Contour]) -> torch.Tensor:
        """Return the covered share of the problem's pixels, shaped like its design."""
        pairs = zip(self._level_sets, contours, strict=True)
        return self.region.stacked([level_set.design(contour) for level_set, contour in pairs])

    def penalty(self, contours: list[Contour], allowance: float) -> torch.Tensor:
        """Return the sum of the masks' penalties, for rules wider by the share `allowance`."""
        pairs = zip(self._level_sets, contours, strict=True)
        penalties = [level_set.penalty(contour, allowance) for level_set, contour in pairs]
        return reduce(torch.add, penalties)

    def edge_length_um(self, contours: list[Contour]) -> torch.Tensor:
        """Return the total length of the contours, with their parts in the margin."""
        length_px = reduce(torch.add, [contour.lengths.sum() for contour in contours])
        return length_px * self.region.pixel_nm / 1000

    def design(self, nodes: torch.Tensor) -> Design:
        """Trace the level sets as a design of polygons in the problem's region."""
        region = self._problem_region
        outlines = [level_set.outline(plane) for level_set, plane in self._within_relations(nodes)]
        traced = Design(region, dict(zip(region.masks, outlines, strict=True)))
        return traced.within_relations(region.relations)

    def passes(self, nodes: torch.Tensor) -> bool:
        """Return whether the traced polygons pass the rule check."""
        _, warnings = check_polygons(self.design(nodes), self._rules)
        return not warnings

    def has_forbidden_islands_or_holes(self, nodes: torch.Tensor) -> bool:
        """Return whether there is a forbidden island or hole, which no small move mends."""
        if not any(rule.one_piece or rule.no_holes for rule in self._rules.values()):
            return False
        counts, _ = check_polygons(self.design(nodes), self._rules)
        return bool(counts.get("one_piece_violations") or counts.get("no_holes_violations"))

    def _within_relations(self, nodes: torch.Tensor) -> list[tuple[LevelSet, torch.Tensor]]:
        """Pair each mask's `LevelSet` with its nodes, cut back to where the other masks allow it.

        A level set is nearly a distance, so a relation is an upper bound on it.
        """
        planes = dict(zip(self.region.masks, self.region.split(nodes), strict=True))
        for relation in self.region.relations:
            # How far each node lies on the allowed side of the other mask's edge.
            depth_px = planes[relation.other]
            if relation.kind == "spacing":
                depth_px = -depth_px
            highest = depth_px - _kept_distance_nm(relation) / self.region.pixel_nm
            planes[relation.mask] = torch.minimum(planes[relation.mask], highest)
        return list(zip(self._level_sets, planes.values(), strict=True))


def _kept_distance_nm(relation: Relation) -> float:
    return _RELATION_FACTOR * relation.distance_nm + _RELATION_EXTRA_NM
