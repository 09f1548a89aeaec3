"""Asynchronous successive halving (Li et al., 2020), with each cell as a contest of its own."""

import bisect
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from hsray.job import Cell
from hsray.job.sweep_settings import EarlyStopping
from hsray.optimization.run_plan import ranking_of
from hsray.problems.columns import MARGIN_DECIMALS
from hsray.problems.ranking import Ranking
from hsray.problems.registry import build_problem


class Pruner:
    """The judge that stops unpromising trials early.

    Trials are compared at a few steps, the *rungs*. A trial goes on if its score is in the best
    1/`reduction` of those that its cell has had at that rung so far.

    Args:
        settings: The job's `early_stopping`.
    """

    def __init__(self, settings: EarlyStopping) -> None:
        self._settings = settings
        self._ranking_of_cell: dict[str, Ranking] = {}
        #: The sort keys seen so far, best first, by the cell's id and the rung's step.
        self._seen: dict[tuple[str, int], list[tuple[float, float]]] = defaultdict(list)

    def rungs(self, steps: int) -> tuple[int, ...]:
        """Return the rungs of a trial of this length: grace_steps * reduction^k, below `steps`."""
        rungs = []
        step = self._settings.grace_steps
        while step < steps:
            rungs.append(step)
            step *= self._settings.reduction
        return tuple(rungs)

    def passes(self, cell: Cell, row: Mapping[str, Any]) -> bool:
        """Record a trial's score at a rung, and say whether the trial may go on.

        Args:
            cell: The trial's cell.
            row: The trial's row of the steps table at the rung, with `step`, `loss` and metrics.

        Returns:
            False if it is to be pruned. The first `reduction` - 1 trials at a rung always pass.
        """
        sort_key = self._sort_key(cell, row)
        seen = self._seen[cell.cell_id, int(row["step"])]
        better_count = bisect.bisect_left(seen, sort_key)
        seen.insert(better_count, sort_key)

        reduction = self._settings.reduction
        is_too_early_to_tell = len(seen) < reduction
        return is_too_early_to_tell or better_count < math.ceil(len(seen) / reduction)

    def _sort_key(self, cell: Cell, row: Mapping[str, Any]) -> tuple[float, float]:
        """Return a key that is smaller for the better trial. One with no score comes last."""
        if cell.cell_id not in self._ranking_of_cell:
            self._ranking_of_cell[cell.cell_id] = ranking_of(build_problem(cell.problem), cell.run)
        ranking = self._ranking_of_cell[cell.cell_id]
        shortfall = float(np.nan_to_num(-ranking.sign * ranking.before(row), nan=np.inf))
        if ranking.plain == "margin":
            # Where a symmetry fixes the worst margin, the loss tells the trials apart.
            shortfall = float(np.round(shortfall, MARGIN_DECIMALS))
        return shortfall, row["loss"]
