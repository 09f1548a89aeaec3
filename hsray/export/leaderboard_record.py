"""A design as the JSON of the invrs-io leaderboard."""

import json
from typing import Any

import numpy as np

from hsray.errors import InputError
from hsray.formats import leaderboard
from hsray.geometry.feature_size import minimum_length_scale
from hsray.geometry.symmetry import symmetrize
from hsray.problems.problem import Problem

_LEADERBOARD_SYMMETRIES: dict[str, list[str]] = {
    "mirror_x": ["reflection_n_s"],
    "mirror_y": ["reflection_e_w"],
    "mirror_xy": ["reflection_n_s", "reflection_e_w"],
    "diagonal": ["reflection_nw_se"],
    "centro": ["rotation_180"],
    "fourfold": ["reflection_n_s", "reflection_e_w", "reflection_nw_se"],
}


def leaderboard_text(problem: Problem, design: np.ndarray, earlier: Any = None) -> str:
    """`earlier` is the record that the design came from. It is kept as long as it is true."""
    thickness_nm: Any = problem.settings.model_dump().get("thickness_nm")
    if leaderboard.holds(earlier, design, thickness_nm):
        return json.dumps(earlier)
    if design.ndim != 2:
        raise InputError(f"the leaderboard's JSON cannot hold a design of shape {design.shape}.")
    is_symmetric = np.array_equal(
        symmetrize(problem.checked(design), problem.region.symmetry), design
    )
    record: Any = leaderboard.density(
        design,
        problem.region.fixed_pixels,
        minimum_length_scale(design > 0.5, problem.region.periodic),
        problem.region.periodic,
        _LEADERBOARD_SYMMETRIES.get(problem.region.symmetry, []) if is_symmetric else [],
    )
    is_splitter = problem.settings.name == "splitter_7x7"
    return json.dumps(leaderboard.splitter(record, thickness_nm) if is_splitter else record)
