"""A whole design against its rule: its smallest features, and whether it can be made."""

from collections import Counter

import numpy as np

from hsray.geometry import feature_size
from hsray.geometry.design import Design
from hsray.geometry.region import Region
from hsray.process.drc import RuleCheck, Rules
from hsray.support.words import counted

# Enough of the guides to judge a joint by any feature rule that a design region could hold.
_JOINT_MARGIN_PX = 24


def feature_sizes(design: Design, rules: Rules) -> dict[str, float]:
    """The narrowest line and gap of any mask: by KLayout for polygons, by imageruler for pixels."""
    region = design.region
    if design.has_polygons or region.is_a_line:
        found = smallest_polygon_features(design, rules)
        width_nm, spacing_nm = found["drc_width_nm"], found["drc_spacing_nm"]
    else:
        solids = region.split(design.pixels() > 0.5)
        sizes_px = list(map(feature_sizes_px, region.by_mask.values(), solids))
        found, (width_nm, spacing_nm) = {}, np.min(sizes_px, axis=0) * region.pixel_nm
    return found | {"min_width_nm": float(width_nm), "min_spacing_nm": float(spacing_nm)}


def feature_sizes_px(region: Region, solid: np.ndarray) -> tuple[int, int]:
    """One mask's narrowest line and gap by imageruler, counting the joints with its guides."""
    if region.guides is not None:
        solid = region.with_surroundings(solid > 0.5, _JOINT_MARGIN_PX)
    return feature_size.minimum_length_scale(solid, region.periodic)


def smallest_polygon_features(design: Design, rules: Rules) -> dict[str, float]:
    """KLayout's measures of the smallest features. The rules say what counts as a corner."""
    angles_deg = {rule.corner_deg for rule in rules.values()}
    found = [check.smallest(*angles_deg) for check in rule_checks(design).values()]
    return {name: float(np.fmin.reduce([each[name] for each in found])) for name in found[0]}


def check_polygons(design: Design, rules: Rules) -> tuple[dict[str, float], list[str]]:
    """The counts of KLayout's check over all masks as metrics, and a warning for each failure."""
    counts, warnings = Counter[str](), []
    for mask, check in rule_checks(design).items():
        if mask in rules:
            counts.update(found := check.violations(rules[mask]))
            warnings += rules[mask].warnings(found, subject_of(design.region, mask))
    if design.region.relations:
        counts["between_masks"], between = check_relations(design)
        warnings += between
    return {f"{kind}_violations": float(count) for kind, count in counts.items()}, warnings


def check_relations(design: Design) -> tuple[int, list[str]]:
    """How often the design breaks what must hold between its masks, and the warnings."""
    region, total, warnings = design.region, 0, []
    for relation in region.relations:
        mask, other, distance_nm, kind = relation
        outlines = design.outlines()
        own = outlines[mask].within(region)
        whole = outlines[other].with_guides(region.by_mask[other], 2 * distance_nm + 100)
        if count := own.violations_against(whole, relation):
            total += count
            wanted = {
                "support": f"stand on '{other}'",
                "enclosure": f"lie {distance_nm:g} nm inside '{other}'",
                "spacing": f"stay {distance_nm:g} nm away from '{other}'",
            }[kind]
            warnings.append(
                f"the mask '{mask}' should {wanted}, and does not in {counted(count, 'place')}."
            )
    return total, warnings


def subject_of(region: Region, mask: str) -> str:
    """What a warning calls one mask of a layout."""
    return "the layout" if len(region.masks) == 1 else f"the mask '{mask}'"


def rule_checks(design: Design) -> dict[str, RuleCheck]:
    return {
        mask: RuleCheck.of_design(design.region.by_mask[mask], outline)
        for mask, outline in design.outlines().items()
    }
