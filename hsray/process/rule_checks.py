"""A whole design against its rules: its smallest features, and whether it can be made."""

from collections import Counter

import numpy as np

from hsray.geometry import feature_size
from hsray.geometry.design import Design
from hsray.geometry.region import Region, Relation
from hsray.process.drc import RuleCheck, Rules
from hsray.support.words import counted

# Enough of the guides to judge a joint by any feature rule that a design region could hold.
_JOINT_MARGIN_PX = 24


def feature_sizes(design: Design, rules: Rules) -> dict[str, float]:
    """Measure the narrowest line and gap of any mask.

    KLayout measures polygons and the teeth of a line, and imageruler measures other pixels.

    Args:
        design: The design. Gray pixels are rounded at 1/2.
        rules: The masks' rules, if any. They say what KLayout counts as a corner.

    Returns:
        The metrics `min_width_nm` and `min_spacing_nm`. Where KLayout measures, those of
        `smallest_polygon_features` come with them.
    """
    region = design.region
    if design.has_polygons or region.is_a_line:
        metrics = smallest_polygon_features(design, rules)
        width_nm = metrics["drc_width_nm"]
        spacing_nm = metrics["drc_spacing_nm"]
    else:
        metrics = {}
        solids = region.split(design.pixels() > 0.5)
        sizes_px = [
            feature_sizes_px(mask_region, solid)
            for mask_region, solid in zip(region.by_mask.values(), solids, strict=True)
        ]
        width_nm, spacing_nm = np.min(sizes_px, axis=0) * region.pixel_nm
    return metrics | {"min_width_nm": float(width_nm), "min_spacing_nm": float(spacing_nm)}


def feature_sizes_px(region: Region, solid: np.ndarray) -> tuple[int, int]:
    """Measure one mask's pixels by imageruler, counting the joints with its guides.

    Args:
        region: The region of the one mask.
        solid: True where the mask is solid, shaped (x, y).

    Returns:
        The narrowest line and the narrowest gap, in pixels.
    """
    if region.guides is not None:
        solid = region.with_surroundings(solid > 0.5, _JOINT_MARGIN_PX)
    return feature_size.minimum_length_scale(solid, region.periodic)


def smallest_polygon_features(design: Design, rules: Rules) -> dict[str, float]:
    """Measure a design's smallest features by KLayout.

    Args:
        design: The design. Pixels count as their squares.
        rules: The masks' rules, if any. They must agree on the angle that counts as a corner.

    Returns:
        Each metric of `RuleCheck.smallest`, as its least value on any mask.
    """
    # This holds the one angle of the rules. Without rules it is empty, and the usual angle applies.
    corner_angles_deg = {rule.corner_deg for rule in rules.values()}
    metrics_by_mask = [check.smallest(*corner_angles_deg) for check in rule_checks(design).values()]
    smallest = {}
    for name in metrics_by_mask[0]:
        values = [metrics[name] for metrics in metrics_by_mask]
        # `fmin` passes over the NaN of a mask that has no island and no hole.
        smallest[name] = float(np.fmin.reduce(values))
    return smallest


def check_polygons(design: Design, rules: Rules) -> tuple[dict[str, float], list[str]]:
    """Run KLayout's check on each mask, and check the relations between the masks.

    Args:
        design: The design. Pixels count as their squares.
        rules: The masks' rules. A mask that has none is checked only for its relations.

    Returns:
        The metrics `<kind>_violations`, summed over the masks, and a warning for each mask or
        relation that fails. The design passes if there is no warning.
    """
    counts: Counter[str] = Counter()
    warnings = []
    for mask, check in rule_checks(design).items():
        if mask in rules:
            violations = check.violations(rules[mask])
            counts.update(violations)
            warnings += rules[mask].warnings(violations, subject_of(design.region, mask))
    if design.region.relations:
        relation_count, relation_warnings = check_relations(design)
        counts["between_masks"] = relation_count
        warnings += relation_warnings
    metrics = {f"{kind}_violations": float(count) for kind, count in counts.items()}
    return metrics, warnings


def check_relations(design: Design) -> tuple[int, list[str]]:
    """Check what must hold between a design's masks.

    Returns:
        The number of places at which a relation is broken, and a warning for each broken relation.
    """
    region = design.region
    total = 0
    warnings = []
    for relation in region.relations:
        outlines = design.outlines()
        own = outlines[relation.mask].within(region)
        other = outlines[relation.other].with_guides(
            region.by_mask[relation.other], length_nm=2 * relation.distance_nm + 100
        )
        count = own.violations_against(other, relation)
        if count:
            total += count
            warnings.append(
                f"the mask '{relation.mask}' should {_demand_of(relation)}, "
                f"and does not in {counted(count, 'place')}."
            )
    return total, warnings


def subject_of(region: Region, mask: str) -> str:
    """Return what a warning calls one mask of a layout."""
    if len(region.masks) == 1:
        return "the layout"
    return f"the mask '{mask}'"


def rule_checks(design: Design) -> dict[str, RuleCheck]:
    """Return the check of each mask in its surroundings, by the mask's name."""
    return {
        mask: RuleCheck.of_design(design.region.by_mask[mask], outline)
        for mask, outline in design.outlines().items()
    }


def _demand_of(relation: Relation) -> str:
    """Return what a relation asks of its mask, in words that follow "should"."""
    if relation.kind == "support":
        return f"stand on '{relation.other}'"
    if relation.kind == "enclosure":
        return f"lie {relation.distance_nm:g} nm inside '{relation.other}'"
    return f"stay {relation.distance_nm:g} nm away from '{relation.other}'"
