"""A sweep's plan: all that is decided before a trial runs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import takewhile
from typing import Any

from hsray.planning.continuation import as_it_was_begun, continuation
from hsray.planning.pruning import Pruner
from hsray.planning.rankings import stage_rankings
from hsray.planning.schedule import Schedule
from hsray.ranking import Ranking
from hsray.spec import Trial
from hsray.spec.job import Job
from hsray.spec.trial import Cell
from hsray.store.reuse import OtherSweep, is_current
from hsray.store.stored import StoredSweep


class SweepPlan:
    """The job beside what its folder holds. `notify` hears of choices that are made later."""

    def __init__(
        self,
        job: Job,
        folder: StoredSweep,
        notify: Callable[[str], None],
        others: Sequence[OtherSweep] = (),
    ) -> None:
        self._others = others
        self.job = job = as_it_was_begun(job, folder.manifest)
        self.continuation = continuation(job, folder)
        kept = self.continuation.kept
        #: The rows of the trials that have ended, if later trials depend on them.
        self.rows: dict[str, Mapping[str, Any]] = {}
        if job.stages or job.space:
            self.rows = {row["trial_id"]: row for row in folder.trials() if row["trial_id"] in kept}
        rankings = [ranking or Ranking() for ranking in stage_rankings(job)]
        points = self.continuation.manifest["job"].get("points", [])
        self.schedule = Schedule(job, rankings, self.rows, points, notify)
        self.pruner = Pruner(job.early_stopping) if job.early_stopping else None
        if self.pruner and kept:
            cells = [*job.cells, *(cell for p in points for cell in self.schedule.chain_at(p))]
            _replay_rungs(self.pruner, cells, folder, kept)

    def offers(self, trial: Trial) -> list[OtherSweep]:
        """The other folders from which the trial may be taken."""
        if not self._others or (trial.parent and not is_current(trial.parent.trial_id, self.rows)):
            return []
        return [other for other in self._others if other.outcome(trial.trial_id)]

    def look_ahead(self) -> tuple[int, int]:
        """How many trials are done, and how many will be reused. It spends the plan.

        It sees as far as the first choice that waits for a trial which has to be run.
        """
        done = reused = 0
        for trial in takewhile(bool, self.schedule.turns()):
            assert trial is not None
            if trial.trial_id in self.continuation.kept:
                done += 1
            elif offers := self.offers(trial):
                self.rows[trial.trial_id] = offers[0].outcome(trial.trial_id) or {}
                reused += 1
        return done, reused


def _replay_rungs(
    pruner: Pruner, cells: list[Cell], folder: StoredSweep, kept: Collection[str]
) -> None:
    """The stored trials set the bar for those to come."""
    by_id = {cell.cell_id: cell for cell in cells}
    cell_ids = {row["trial_id"]: row["cell_id"] for row in folder.trials(["trial_id", "cell_id"])}
    for row in folder.steps_at(pruner.rungs(max(cell.run.steps for cell in cells))):
        if row["trial_id"] in kept and (cell := by_id.get(cell_ids[row["trial_id"]])):
            pruner.passes(cell, row)
