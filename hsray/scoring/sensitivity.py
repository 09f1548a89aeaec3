"""How a design's targets move with its process, read from the model of S."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hsray.problems.outcomes import Outcome
from hsray.process.process_settings import Process
from hsray.scoring.response_model import CORNER_SIGMAS, ResponseModel

_MAP_POINTS = 41


def sensitivities(
    model: ResponseModel, outcomes: Sequence[Outcome], shares_missed: np.ndarray
) -> list[dict[str, Any]]:
    """Give each target's change for a nanometre of each length, over one deviation each way."""
    steps = np.eye(len(model.scales))
    changes = model.targets_at(steps).values - model.targets_at(-steps).values
    slopes = {
        name: changes[variable] / (2 * scale)
        for variable, (name, scale) in enumerate(model.scales.items())
        if "_nm" in name
    }
    return [
        {
            "target": outcome.target,
            "unit": outcome.unit_name,
            "share_missed": float(shares_missed[place]),
            "per_nm": {name: float(slope[place]) for name, slope in slopes.items()},
        }
        for place, outcome in enumerate(outcomes)
    ]


def margin_map(model: ResponseModel, process: Process) -> dict[str, Any]:
    """Give the least margin over the width of all masks together and the thickness.

    It is empty unless both vary.
    """
    scales = model.scales
    limits = process.corners.by_variable if process.corners else {}
    axes: dict[str, np.ndarray] = {}
    places = np.zeros((_MAP_POINTS, _MAP_POINTS, len(scales)))
    for axis, key in enumerate(("width_nm", "thickness_nm")):
        names = [name for name in scales if name.partition(".")[0] == key]
        if not names:
            return {}
        reach_nm = max(max(CORNER_SIGMAS * scales[name], limits.get(name, 0)) for name in names)
        axes[key] = np.linspace(-reach_nm, reach_nm, _MAP_POINTS)
        for name in names:
            places[..., [*scales].index(name)] = np.expand_dims(axes[key], 1 - axis) / scales[name]
    margins = model.targets_at(places.reshape(-1, len(scales))).margins.min(axis=1)
    axes["margin"] = margins.reshape(_MAP_POINTS, _MAP_POINTS).round(4)
    return {key: values.tolist() for key, values in axes.items()}
