"""A sweep's plan: all that is decided before a trial runs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import takewhile
from typing import Any

from hsray.job import Trial
from hsray.job.loading import Job
from hsray.job.trial import Cell
from hsray.problems.ranking import Ranking
from hsray.results.reuse import FinishedTrial, OtherSweep
from hsray.results.stored import StoredSweep
from hsray.sweep.planning.continuation import continuation
from hsray.sweep.planning.pruning import Pruner
from hsray.sweep.planning.rankings import stage_rankings
from hsray.sweep.planning.schedule import Schedule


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
        self.job = job
        self.continuation = continuation(job, folder)
        kept = self.continuation.kept
        #: The rows of the trials that have ended, if later trials depend on them.
        self.rows: dict[str, Mapping[str, Any]] = {}
        if job.stages or job.space:
            self.rows = {row["trial_id"]: row for row in folder.rows if row["trial_id"] in kept}
        rankings = [ranking or Ranking() for ranking in stage_rankings(job)]
        points = self.continuation.manifest["job"].get("points", [])
        self.schedule = Schedule(job, rankings, self.rows, points, notify, self.continuation.lost)
        #: What the user should hear of the folder before anything runs.
        self.warnings = [*folder.repairs, *self.continuation.warnings]
        self.pruner = Pruner(job.early_stopping) if job.early_stopping else None
        if self.pruner and kept:
            cells = [*job.cells, *(cell for p in points for cell in self.schedule.chain_at(p))]
            _replay_rungs(self.pruner, cells, folder, kept)

    def offer(self, trial: Trial) -> FinishedTrial | None:
        """Give the trial from the first of the other folders that holds all of it."""
        offered = (other.trial(trial.trial_id) for other in self._others)
        return next(filter(None, offered), None)

    def look_ahead(self) -> tuple[int, int]:
        """How many trials are done, and how many will be reused. It spends the plan.

        It sees as far as the first choice that waits for a trial which has to be run.
        """
        done = reused = 0
        for trial in takewhile(bool, self.schedule.turns()):
            assert trial is not None
            if trial.trial_id in self.continuation.kept:
                done += 1
            elif offer := self.offer(trial):
                self.rows[trial.trial_id] = offer.outcome
                reused += 1
        return done, reused


def _replay_rungs(
    pruner: Pruner, cells: list[Cell], folder: StoredSweep, kept: Collection[str]
) -> None:
    """Let the stored trials set the bar for those to come."""
    by_id = {cell.cell_id: cell for cell in cells}
    cell_ids = {row["trial_id"]: row["cell_id"] for row in folder.rows if row["trial_id"] in kept}
    for row in folder.steps_at(pruner.rungs(max(cell.run.steps for cell in cells))):
        if cell := by_id.get(cell_ids.get(row["trial_id"], "")):
            pruner.passes(cell, row)
