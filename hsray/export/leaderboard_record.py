"""A design as the JSON of the invrs-io leaderboard."""

import json
from typing import Any

import numpy as np

from hsray.errors import InputError
from hsray.formats import leaderboard
from hsray.geometry.feature_size import minimum_length_scale
from hsray.geometry.symmetry import symmetrize
from hsray.problems.roles.solvable import SolvableProblem

_LEADERBOARD_SYMMETRIES: dict[str, list[str]] = {
    "mirror_x": ["reflection_n_s"],
    "mirror_y": ["reflection_e_w"],
    "mirror_xy": ["reflection_n_s", "reflection_e_w"],
    "diagonal": ["reflection_nw_se"],
    "centro": ["rotation_180"],
    "fourfold": ["reflection_n_s", "reflection_e_w", "reflection_nw_se"],
}


def leaderboard_text(
    problem: SolvableProblem, design: np.ndarray, source_record: Any = None
) -> str:
    """Return a design as the text of a leaderboard's JSON file.

    Args:
        problem: The design's problem.
        design: The pixels from 0 to 1, shaped (x, y).
        source_record: The record that the design came from, if any. It is returned unchanged as
            long as it still holds this design and this thickness.
    """
    thickness_nm: Any = problem.settings.model_dump().get("thickness_nm")
    if leaderboard.holds(source_record, design, thickness_nm):
        return json.dumps(source_record)
    if design.ndim != 2:
        raise InputError(f"the leaderboard's JSON cannot hold a design of shape {design.shape}.")

    region = problem.region
    symmetrized = symmetrize(problem.checked(design), region.symmetry)
    symmetries = []
    if np.array_equal(symmetrized, design):
        symmetries = _LEADERBOARD_SYMMETRIES.get(region.symmetry, [])
    length_scale_px = minimum_length_scale(design > 0.5, region.periodic)
    record: Any = leaderboard.density(
        design, region.fixed_pixels, length_scale_px, region.periodic, symmetries
    )
    if problem.settings.name == "splitter_7x7":
        record = leaderboard.splitter(record, thickness_nm)
    return json.dumps(record)
