"""Check a final design against its rule, as its layout will be drawn."""

from collections.abc import Mapping

from hsray.geometry.design import Design
from hsray.problems.roles.judgeable import JudgeableProblem
from hsray.process.drc import Rules
from hsray.process.rule_checks import check_polygons
from hsray.scoring.requirements import Requirements
from hsray.scoring.verdict import RuleResult
from hsray.support.words import listed


def check_rule(
    problem: JudgeableProblem,
    design: Design,
    requirements: Requirements,
    sizes_nm: Mapping[str, float],
) -> tuple[RuleResult | None, dict[str, float]]:
    """Run KLayout's check on a binary design.

    Args:
        problem: The device, which says how a design is laid out.
        design: The binarized design.
        requirements: The job's terms. Where they hold no rule, that of the process is checked.
        sizes_nm: The design's `feature_sizes`. They decide `feasible` where the job asks for
            pixels, and for no outline.

    Returns:
        The result, or None if there is nothing to check; and the columns for the trials table,
        which count the violations and, if the job has a rule, hold `feasible`.
    """
    rules = requirements.layout_rules(problem)
    if not (rules or design.region.relations):
        return None, {}
    counts, failures = check_polygons(problem.laid_out(design), rules)
    violations = int(sum(counts.values()))
    is_feasible = not failures
    holds_as_pixels = False
    asks_for_pixels = not all(rule.is_for_outline for rule in rules.values())
    is_made_of_pixels = not (design.has_polygons or design.region.is_a_line)
    if asks_for_pixels and is_made_of_pixels:
        smallest_nm = min(sizes_nm["min_width_nm"], sizes_nm["min_spacing_nm"])
        least_nm = min(rule.width_nm for rule in rules.values())
        holds_as_pixels = smallest_nm >= least_nm * (1 - 1e-9)
        is_feasible = holds_as_pixels
        if not holds_as_pixels:
            violations = max(violations, 1)
            failures.append(
                f"the design has a feature of {smallest_nm:g} nm, below min_feature_nm = "
                f"{least_nm:g}."
            )
    if requirements.rules:
        counts["feasible"] = float(is_feasible)
    return RuleResult(_asked(rules), violations, failures, holds_as_pixels), counts


def _asked(rules: Rules) -> str:
    """Return the rules in words. With none, only the relations between masks are checked."""
    sizes = (f"{rule.width_nm:g} nm lines, {rule.spacing_nm:g} nm gaps" for rule in rules.values())
    return listed(list(dict.fromkeys(sizes))) or "masks that stand on each other"
