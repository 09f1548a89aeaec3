"""Asynchronous successive halving (Li et al., 2020), with each cell as a contest of its own."""

import bisect
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from hsray.job import Cell
from hsray.job.service import EarlyStopping
from hsray.optimization.run_plan import ranking_of
from hsray.problems.columns import MARGIN_DECIMALS
from hsray.problems.ranking import Ranking
from hsray.problems.registry import build_problem


class Pruner:
    """At each rung, a trial goes on if its score is in the best 1/reduction seen there so far."""

    def __init__(self, settings: EarlyStopping) -> None:
        self._settings = settings
        self._rankings: dict[str, Ranking] = {}
        self._losses: dict[tuple[str, int], list[tuple[float, float]]] = defaultdict(list)

    def rungs(self, steps: int) -> tuple[int, ...]:
        """The steps at which a trial of this length is compared."""
        rungs, step = [], self._settings.grace_steps
        while step < steps:
            rungs.append(step)
            step *= self._settings.reduction
        return tuple(rungs)

    def passes(self, cell: Cell, row: Mapping[str, Any]) -> bool:
        """Record a trial's row of steps at a rung, and say whether it may go on."""
        if cell.cell_id not in self._rankings:
            self._rankings[cell.cell_id] = ranking_of(build_problem(cell.problem), cell.run)
        ranking = self._rankings[cell.cell_id]
        shortfall = float(np.nan_to_num(-ranking.sign * ranking.before(row), nan=np.inf))
        if ranking.plain == "margin":
            # Where a symmetry fixes the worst margin, the loss tells the trials apart.
            shortfall = float(np.round(shortfall, MARGIN_DECIMALS))
        loss = shortfall, row["loss"]
        losses = self._losses[cell.cell_id, int(row["step"])]
        place = bisect.bisect_left(losses, loss)
        losses.insert(place, loss)
        is_too_early = len(losses) < self._settings.reduction
        return is_too_early or place < math.ceil(len(losses) / self._settings.reduction)
