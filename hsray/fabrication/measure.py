"""All that is measured of a final design: as it is, binarized, and under an etch error."""

import numpy as np

from hsray.fabrication import feature_size
from hsray.fabrication.drc import DesignRule, RuleCheck
from hsray.fabrication.etch import Etch, merit_signs
from hsray.fabrication.outline import Outline
from hsray.problems.base import Problem
from hsray.ranking import BINARY, ETCHES, WORST_ETCH, Ranking

# Enough of the guides to judge a joint by any feature rule that a design region could hold.
_JOINT_MARGIN_PX = 24


def assess(
    problem: Problem, design: np.ndarray | Outline, etch_nm: float | None
) -> tuple[dict[str, float], list[str]]:
    """The metrics and the warnings. With `etch_nm`, a layout gets its fabrication metrics too.

    An outline is solved by the area that it covers of each pixel, and is binary as it is.
    """
    if isinstance(design, Outline):
        made: np.ndarray | Outline = design
        for_twin = design.covered(problem.twin) if problem.twin else None
        before = after = problem.judge(design.covered(problem), for_twin)
    else:
        made = solid = design > 0.5
        before = problem.judge(design)
        after = before if np.array_equal(design, solid) else problem.judge(solid)
    metrics = before.metrics | {BINARY + name: value for name, value in after.metrics.items()}
    if etch_nm is not None and problem.pixel_nm is not None:
        metrics |= fabrication_metrics(problem, made, etch_nm)
        for name, sign in merit_signs(problem).items():
            worst = Ranking(WORST_ETCH + name, maximize=sign > 0)
            metrics[worst.binary] = float(worst.after(metrics))
    of_gray = [f"before binarization, {line}" for line in before.doubts if line not in after.doubts]
    return metrics, [*after.misses, *after.doubts, *of_gray]


def fabrication_metrics(
    problem: Problem, made: np.ndarray | Outline, etch_nm: float
) -> dict[str, float]:
    """A layout's feature sizes and etched scores."""
    assert problem.pixel_nm is not None
    if isinstance(made, Outline):
        metrics = RuleCheck(problem, made).smallest()
        width_nm, spacing_nm = metrics["drc_width_nm"], metrics["drc_spacing_nm"]
        shares = (made.etched(problem, nm).covered(problem) for nm in (-etch_nm, etch_nm))
        etched = [problem.with_fixed_pixels(problem.checked(each)) for each in shares]
    else:
        metrics = {}
        width_nm, spacing_nm = (
            px * problem.pixel_nm for px in feature_sizes_px(problem, made > 0.5)
        )
        etched = list(Etch(problem, etch_nm)(problem.checked(made)).values())
    metrics |= {"min_width_nm": float(width_nm), "min_spacing_nm": float(spacing_nm)}
    # A re-score would cost more than all else here, and an etch error dwarfs what it corrects.
    for prefix, design in zip(ETCHES, etched, strict=True):
        scores = problem.evaluate(design).metrics
        metrics |= {prefix + key: scores[key] for key in merit_signs(problem)}
    return metrics


def rule_verdict(
    problem: Problem, outline: Outline, rule: DesignRule
) -> tuple[dict[str, float], list[str]]:
    """The counts of a foundry's check as metrics, and the warning if it fails."""
    found = RuleCheck(problem, outline).violations(rule)
    metrics = {f"{kind}_violations": float(count) for kind, count in found.items()}
    listed = ", ".join(f"{count} of {kind}" for kind, count in found.items() if count)
    warning = (
        f"the layout fails KLayout's check of {rule.width_nm:g} nm lines and "
        f"{rule.spacing_nm:g} nm gaps. Violations: {listed}."
    )
    return metrics | {"feasible": float(not listed)}, [warning] * bool(listed)


def feature_sizes_px(problem: Problem, solid: np.ndarray) -> tuple[int, int]:
    """The narrowest line and gap by imageruler, counting the joints with what lies outside."""
    if problem.has_surroundings:
        solid = problem.with_surroundings(solid, _JOINT_MARGIN_PX)
    return feature_size.feature_sizes_px(solid, problem.periodic)
