"""Asynchronous successive halving (Li et al., 2020), with each cell as a contest of its own."""

import bisect
import math
from collections import defaultdict

from hsray.spec.service import EarlyStopping


class Pruner:
    """At each rung, a trial goes on if its loss is in the best 1/reduction seen there so far."""

    def __init__(self, settings: EarlyStopping) -> None:
        self._settings = settings
        self._losses: dict[tuple[str, int], list[float]] = defaultdict(list)

    def rungs(self, steps: int) -> tuple[int, ...]:
        """The steps at which a trial of this length is compared."""
        rungs, step = [], self._settings.grace_steps
        while step < steps:
            rungs.append(step)
            step *= self._settings.reduction
        return tuple(rungs)

    def passes(self, cell_id: str, step: int, loss: float) -> bool:
        """Record a trial's loss at a rung, and say whether it may go on."""
        losses = self._losses[cell_id, step]
        place = bisect.bisect_left(losses, loss)
        losses.insert(place, loss)
        is_too_early = len(losses) < self._settings.reduction
        return is_too_early or place < math.ceil(len(losses) / self._settings.reduction)
