"""Asynchronous successive halving (Li et al., 2020), with each cell as a contest of its own."""

import bisect
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hsray.optimization.run import ranking_of
from hsray.problems.registry import build_problem
from hsray.ranking import Ranking
from hsray.spec import Cell
from hsray.spec.service import EarlyStopping


class Pruner:
    """At each rung, a trial goes on if its score is in the best 1/reduction seen there so far."""

    def __init__(self, settings: EarlyStopping, cells: Sequence[Cell]) -> None:
        self._settings = settings
        problems = {problem: build_problem(problem) for problem in {c.problem for c in cells}}
        self._rankings = {c.cell_id: ranking_of(problems[c.problem], c.run) for c in cells}
        self._losses: dict[tuple[str, int], list[float]] = defaultdict(list)

    def rungs(self, steps: int) -> tuple[int, ...]:
        """The steps at which a trial of this length is compared."""
        rungs, step = [], self._settings.grace_steps
        while step < steps:
            rungs.append(step)
            step *= self._settings.reduction
        return tuple(rungs)

    def passes(self, cell_id: str, row: Mapping[str, Any]) -> bool:
        """Record a trial's row of steps at a rung, and say whether it may go on."""
        ranking = self._rankings.get(cell_id, Ranking())
        loss = float(np.nan_to_num(-ranking.sign * ranking.before(row), nan=np.inf))
        losses = self._losses[cell_id, int(row["step"])]
        place = bisect.bisect_left(losses, loss)
        losses.insert(place, loss)
        is_too_early = len(losses) < self._settings.reduction
        return is_too_early or place < math.ceil(len(losses) / self._settings.reduction)
