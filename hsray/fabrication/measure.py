"""All that is measured of a final design: as it is, binarized, and under an etch error."""

import imageruler
import numpy as np

from hsray.fabrication.etch import Etch, merit_signs
from hsray.problems.base import Problem
from hsray.ranking import BINARY, WORST_ETCH, Ranking

# Enough of the guides to judge a joint by any feature rule that a design region could hold.
_JOINT_MARGIN_PX = 24


def assess(
    problem: Problem, design: np.ndarray, etch_nm: float | None
) -> tuple[dict[str, float], list[str]]:
    """The metrics and the warnings. With `etch_nm`, a layout gets its fabrication metrics too."""
    solid = design > 0.5
    before = problem.judge(design)
    after = before if np.array_equal(design, solid) else problem.judge(solid)
    metrics = before.metrics | {BINARY + name: value for name, value in after.metrics.items()}
    if etch_nm is not None and problem.pixel_nm is not None:
        metrics |= fabrication_metrics(problem, solid, etch_nm)
        for name, sign in merit_signs(problem).items():
            worst = Ranking(WORST_ETCH + name, maximize=sign > 0)
            metrics[worst.binary] = float(worst.after(metrics))
    of_gray = [f"before binarization, {line}" for line in before.doubts if line not in after.doubts]
    return metrics, [*after.misses, *after.doubts, *of_gray]


def fabrication_metrics(problem: Problem, solid: np.ndarray, etch_nm: float) -> dict[str, float]:
    """A layout's feature sizes and etched scores."""
    assert problem.pixel_nm is not None
    width_px, spacing_px = feature_sizes_px(problem, solid > 0.5)
    metrics = {
        "min_width_nm": float(width_px * problem.pixel_nm),
        "min_spacing_nm": float(spacing_px * problem.pixel_nm),
    }
    # A re-score would cost more than all else here, and an etch error dwarfs what it corrects.
    for name, design in Etch(problem, etch_nm)(problem.checked(solid)).items():
        scores = problem.evaluate(design).metrics
        metrics |= {f"{name}_{key}": scores[key] for key in merit_signs(problem)}
    return metrics


def feature_sizes_px(problem: Problem, solid: np.ndarray) -> tuple[int, int]:
    """The narrowest line and gap by imageruler, counting the joints with what lies outside."""
    if problem.has_surroundings:
        solid = problem.with_surroundings(solid, _JOINT_MARGIN_PX)
    periodic = (problem.periodic, problem.periodic)
    return imageruler.minimum_length_scale(np.ascontiguousarray(solid), periodic=periodic)
