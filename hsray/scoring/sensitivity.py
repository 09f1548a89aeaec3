"""How a design's targets move with its process, read from the model of S."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hsray.problems.outcomes import Outcome
from hsray.process.process_settings import Process
from hsray.scoring.response_model import CORNER_SIGMAS, ResponseModel

_MAP_POINTS = 41


def sensitivities(
    model: ResponseModel, outcomes: Sequence[Outcome], shares_missed: np.ndarray
) -> list[dict[str, Any]]:
    """Return each target's change per nanometre of each length that varies.

    The slope is a central difference, over one standard deviation each way.

    Args:
        model: The fitted model of S.
        outcomes: Each target as drawn, for its name and its unit.
        shares_missed: The share of the chips that miss each target, shaped (targets,).

    Returns:
        An entry for each target, as `Tolerance.targets` holds them.
    """
    steps = np.eye(len(model.scales))
    changes = model.targets_at(steps).values - model.targets_at(-steps).values
    slopes = {}
    for index, (variable, scale) in enumerate(model.scales.items()):
        if "_nm" in variable:
            slopes[variable] = changes[index] / (2 * scale)

    entries = []
    for index, outcome in enumerate(outcomes):
        per_nm = {variable: float(slope[index]) for variable, slope in slopes.items()}
        entries.append(
            {
                "target": outcome.target,
                "unit": outcome.unit_name,
                "share_missed": float(shares_missed[index]),
                "per_nm": per_nm,
            }
        )
    return entries


def margin_map(model: ResponseModel, process: Process) -> dict[str, Any]:
    """Map the least margin of any target over the width, of all masks together, and the thickness.

    Args:
        model: The fitted model of S.
        process: The process. Each axis reaches its corners, and at least three deviations.

    Returns:
        The two axes, `width_nm` and `thickness_nm`, and `margin` in window widths, indexed
        [width][thickness]. It is empty unless both vary.
    """
    scales = model.scales
    variables = list(scales)
    corner_limits_nm: Mapping[str, float] = {}
    if process.corners:
        corner_limits_nm = process.corners.by_variable

    arrays: dict[str, np.ndarray] = {}
    places = np.zeros((_MAP_POINTS, _MAP_POINTS, len(variables)))
    for axis, key in enumerate(("width_nm", "thickness_nm")):
        # One mask's own variable is named like `width_nm.MASK`.
        names = [name for name in variables if name.partition(".")[0] == key]
        if not names:
            return {}
        reach_nm = 0.0
        for name in names:
            reach_nm = max(reach_nm, CORNER_SIGMAS * scales[name], corner_limits_nm.get(name, 0))
        arrays[key] = np.linspace(-reach_nm, reach_nm, _MAP_POINTS)
        changes_nm = np.expand_dims(arrays[key], axis=1 - axis)
        for name in names:
            places[..., variables.index(name)] = changes_nm / scales[name]

    margins = model.targets_at(places.reshape(-1, len(variables))).margins
    arrays["margin"] = margins.min(axis=1).reshape(_MAP_POINTS, _MAP_POINTS).round(4)
    return {key: values.tolist() for key, values in arrays.items()}
