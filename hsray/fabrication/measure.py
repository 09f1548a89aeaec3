"""A binary design's smallest features, and its score under an etch error."""

import imageruler
import numpy as np

from hsray.fabrication.etch import Etch
from hsray.problems.base import Problem

# Enough of the guides to judge a joint by any feature rule that a design region could hold.
_JOINT_MARGIN_PX = 24


def fabrication_metrics(
    problem: Problem, binary_design: np.ndarray, etch_nm: float
) -> dict[str, float]:
    """Feature sizes and etched scores. Empty for a problem whose design is not a layout."""
    if problem.pixel_nm is None:
        return {}
    solid = np.asarray(binary_design) > 0.5
    width_px, spacing_px = feature_sizes_px(problem, solid)
    metrics = {
        "min_width_nm": float(width_px * problem.pixel_nm),
        "min_spacing_nm": float(spacing_px * problem.pixel_nm),
    }
    # A re-score would cost more than all else here, and an etch error dwarfs what it corrects.
    kept = ("loss", problem.ranking.metric.removeprefix("rescored_"))
    for name, design in Etch(problem, etch_nm)(problem.checked(solid)).items():
        scores = problem.evaluate(design).metrics
        metrics |= {f"{name}_{key}": scores[key] for key in kept if key in scores}
    return metrics


def feature_sizes_px(problem: Problem, solid: np.ndarray) -> tuple[int, int]:
    """The narrowest line and gap by imageruler, counting the joints with what lies outside."""
    if problem.has_surroundings:
        solid = problem.with_surroundings(solid, _JOINT_MARGIN_PX)
    periodic = (problem.periodic, problem.periodic)
    return imageruler.minimum_length_scale(np.ascontiguousarray(solid), periodic=periodic)
