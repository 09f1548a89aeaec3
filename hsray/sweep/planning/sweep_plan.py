"""A sweep's plan: all that is decided before a trial runs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from hsray.job import Job, Trial
from hsray.job.trial import Cell
from hsray.problems.ranking import Ranking
from hsray.results.reuse import FinishedTrial, OtherSweep
from hsray.results.stored import StoredSweep
from hsray.sweep.planning.continuation import continuation
from hsray.sweep.planning.pruning import Pruner
from hsray.sweep.planning.rankings import stage_rankings
from hsray.sweep.planning.schedule import Schedule


class SweepPlan:
    """What is left to do of a job, given what its folder holds.

    Args:
        job: The job.
        folder: Its results folder, which is only read.
        notify: Is given a sentence whenever a choice of the schedule needs the user's attention.
        others: The folders from which finished trials may be reused, in order of preference.

    Attributes:
        continuation: The folder's next manifest, and the stored trials that stay.
        rows: The row of each trial that has ended, by its id, if later trials depend on them.
            Whoever runs the plan adds to it, and the schedule reads it.
        schedule: The order of the trials.
        warnings: What the user should hear of the folder before anything runs.
        pruner: The judge of early stopping, which has seen the stored trials. None if that is off.

    Raises:
        InputError: The job cannot be continued in this folder.
    """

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

        self.rows: dict[str, Mapping[str, Any]] = {}
        if job.stages or job.space:
            self.rows = {row["trial_id"]: row for row in folder.rows if row["trial_id"] in kept}
        rankings = [ranking or Ranking() for ranking in stage_rankings(job)]
        points = self.continuation.manifest["job"].get("points", [])
        self.schedule = Schedule(job, rankings, self.rows, points, notify, self.continuation.lost)
        self.warnings = [*folder.repairs, *self.continuation.warnings]

        self.pruner: Pruner | None = None
        if job.early_stopping:
            self.pruner = Pruner(job.early_stopping)
        if self.pruner and kept:
            cells = list(job.cells)
            for point in points:
                cells += self.schedule.chain_at(point)
            _replay_rungs(self.pruner, cells, folder, kept)

    def reusable_trial(self, trial: Trial) -> FinishedTrial | None:
        """Return the trial from the first of the other folders that holds all of it, or None."""
        for other in self._others:
            finished = other.trial(trial.trial_id)
            if finished is not None:
                return finished
        return None

    def look_ahead(self) -> tuple[int, int]:
        """Count the trials that need not be run. This spends the plan, which cannot be run after.

        It sees as far as the first choice that waits for a trial which has to be run.

        Returns:
            The number of trials that are done, and the number that will be reused.
        """
        done = 0
        reused = 0
        for trial in self.schedule.next_trials():
            if trial is None:
                break
            if trial.trial_id in self.continuation.kept:
                done += 1
            elif finished := self.reusable_trial(trial):
                self.rows[trial.trial_id] = finished.outcome
                reused += 1
        return done, reused


def _replay_rungs(
    pruner: Pruner, cells: list[Cell], folder: StoredSweep, kept: Collection[str]
) -> None:
    """Show the pruner the kept trials of these cells, so that they set the bar for new ones."""
    cell_by_id = {cell.cell_id: cell for cell in cells}
    cell_of_trial = {}
    for row in folder.rows:
        if row["trial_id"] in kept and row["cell_id"] in cell_by_id:
            cell_of_trial[row["trial_id"]] = cell_by_id[row["cell_id"]]

    most_steps = max(cell.run.steps for cell in cells)
    for step_row in folder.steps_at(pruner.rungs(most_steps)):
        if step_row["trial_id"] in cell_of_trial:
            pruner.passes(cell_of_trial[step_row["trial_id"]], step_row)
