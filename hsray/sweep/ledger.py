"""The driver's books: which trials are to run, and what those that run have reported."""

import logging
import math
import statistics
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hsray.job import Trial
from hsray.results.record import Record
from hsray.results.storage import Storage, StorageError
from hsray.sweep.execution import Report
from hsray.sweep.planning.continuation import record_versions
from hsray.sweep.planning.sweep_plan import SweepPlan
from hsray.sweep.planning.time_left import StageWork

#: A trial that loses this many workers with no new checkpoint between is what kills them.
MOST_LOST_WORKERS = 4
# The workers of a node are lost together, and one line tells of them all.
_LOSS_SILENCE_SECONDS = 30
_MOST_ERRORS_SHOWN = 5

_log = logging.getLogger(__name__)


class _Milestone(NamedTuple):
    """How many steps a trial had stored at a time of the monotonic clock."""

    time_s: float
    stored_steps: int


@dataclass
class _OpenTrial:
    """A trial that has started and not ended."""

    trial: Trial
    started_at: float = field(default_factory=time.time)
    #: The number of rows of its history that the record holds.
    stored_steps: int = 0
    checkpoint_step: int | None = None
    #: The workers that it has lost since its latest checkpoint.
    lost_workers: int = 0
    is_pruned: bool = False
    first_report: _Milestone | None = None
    #: It is None until there is a second report.
    latest_report: _Milestone | None = None

    @property
    def total_steps(self) -> int:
        """The rows of its whole history, and one more that stands for the final scoring."""
        return self.trial.cell.run.steps + 2

    @property
    def share_done(self) -> float:
        """Its progress, from 0 to 1."""
        return self.stored_steps / self.total_steps

    @property
    def projected_seconds(self) -> float | None:
        """What it takes in all at the pace between its reports, which leaves out its set-up."""
        if self.first_report is None or self.latest_report is None:
            return None
        elapsed_s = self.latest_report.time_s - self.first_report.time_s
        steps_taken = self.latest_report.stored_steps - self.first_report.stored_steps
        return elapsed_s / steps_taken * self.total_steps

    def note_stored_steps(self, count: int) -> None:
        """Note that the record now holds `count` rows of its history."""
        self.stored_steps = count
        milestone = _Milestone(time.monotonic(), count)
        if self.first_report is None:
            self.first_report = milestone
        else:
            self.latest_report = milestone


class Ledger:
    """The books of a running sweep. It hands out a plan's trials, and records their reports.

    The caller holds the lock of the results folder.

    Args:
        plan: The job, beside what its folder holds already.
        storage: The results folder.
        notify: Is called with each message for the user.

    Attributes:
        sweep_id: The id in the folder's manifest.
        counts: The number of trials that have ended, by status, with those stored before.
        reused: The number of trials that were copied from other folders.
    """

    def __init__(self, plan: SweepPlan, storage: Storage, notify: Callable[[str], None]) -> None:
        self._plan = plan
        self._schedule = plan.schedule
        self._pruner = plan.pruner
        self._storage = storage
        self._notify = notify

        continuation = plan.continuation
        self._manifest = continuation.manifest
        #: The status of each stored trial that stays, by its id.
        self._kept = continuation.kept
        #: The ids of those of them that the job is known to ask for.
        self._done_before = continuation.done
        self.sweep_id: str = continuation.manifest["sweep_id"]
        self.counts: Counter[str] = Counter()
        for trial_id, status in continuation.kept.items():
            if trial_id not in continuation.replaced:
                self.counts[status] += 1
        self.reused = 0

        self._open: dict[str, _OpenTrial] = {}
        #: The open trials that wait for another worker.
        self._retries: deque[Trial] = deque()
        self._ended_in_this_process = 0
        self._ended_by_stage = Counter({0: len(continuation.done)})
        #: For each stage, how long each of the trials took that have finished in this process.
        self._durations_s: dict[int, list[float]] = defaultdict(list)
        self._errors_shown: set[str] = set()
        self._last_loss_time = -math.inf

        self._turns = self._schedule.next_trials()
        # Looking ahead passes all that is done, so that a complete sweep need not start Ray.
        first_trial = self._next_unstored_trial()
        warnings = [
            *plan.job.warnings(),
            *plan.warnings,
            *record_versions(continuation, self.remaining),
        ]
        for warning in warnings:
            notify(f"warning: {warning}")
        self._update_manifest()
        self._record = Record(storage, continuation.manifest, continuation.kept)
        #: The trials that were chosen and not yet handed out.
        self._chosen: deque[Trial] = deque()
        self._choose_from(first_trial)

    @property
    def remaining(self) -> int:
        """The trials that have not ended. Failures, and points that repeat, may leave fewer."""
        return sum(self._schedule.counts) - len(self._done_before) - self._ended_in_this_process

    @property
    def ended(self) -> int:
        """The number of trials that have finished, failed or been pruned, now or before."""
        return self.counts.total()

    @property
    def planned(self) -> int:
        """The number of trials that the folder will hold at the end."""
        return self.ended + self.remaining

    @property
    def has_unsaved_trials(self) -> bool:
        """Whether a trial has ended since the last `save`."""
        return self._record.has_new_trials

    @property
    def running(self) -> int:
        """The number of trials that are on a worker."""
        return len(self._open) - len(self._retries)

    @property
    def partly_done(self) -> float:
        """The progress of the open trials, in whole trials."""
        return sum(entry.share_done for entry in self._open.values())

    @property
    def is_setting_up(self) -> bool:
        """Whether trials have begun, and none has yet taken a step."""
        has_steps = any(entry.stored_steps for entry in self._open.values())
        return bool(self._open) and not has_steps and not self._durations_s

    def stages(self) -> list[StageWork]:
        """Return, for each stage, what is left of it and what its trials are seen to take."""
        stages = []
        for stage, trial_count in enumerate(self._schedule.counts):
            entries = [entry for entry in self._open.values() if _stage_of(entry.trial) == stage]
            waiting = max(0, trial_count - self._ended_by_stage[stage] - len(entries))
            shares_left = [1 - entry.share_done for entry in entries]
            durations_s = self._durations_s.get(stage)
            if not durations_s:
                projections_s = (entry.projected_seconds for entry in entries)
                durations_s = [seconds for seconds in projections_s if seconds]
            mean_duration_s = None
            if durations_s:
                mean_duration_s = statistics.fmean(durations_s)
            stages.append(StageWork(waiting, shares_left, mean_duration_s))
        return stages

    def next_trial(self) -> Trial | None:
        """Hand out the next trial to run. One that has lost its worker comes first.

        Returns:
            The trial, or None if there is none, or none until a running one has ended.
        """
        if self._retries:
            return self._retries.popleft()
        self.choose_ahead(most=1)
        if self._chosen:
            return self._chosen.popleft()
        return None

    def choose_ahead(self, most: int) -> None:
        """Choose one more trial for `next_trial`, unless `most` are chosen already.

        A search's sampler takes its time, which is best spent while all workers are busy.
        """
        if len(self._chosen) < most:
            self._choose_from(self._next_unstored_trial())

    def rungs(self, trial: Trial) -> tuple[int, ...]:
        """Return the steps at which early stopping compares this trial with others."""
        if self._pruner is None:
            return ()
        return self._pruner.rungs(trial.cell.run.steps)

    def start(self, trial: Trial) -> None:
        """Note that a trial has a worker. A trial that has run before keeps its entry."""
        self._entry(trial)

    def put_back(self, trial: Trial) -> None:
        """Hand a trial out again, with no loss counted, as the idle worker that it got was dead."""
        self.start(trial)
        self._retries.append(trial)

    def accept(self, trial: Trial, report: Report, node: str | None = None) -> bool:
        """Record a report: its steps, its warning and, if the trial has ended, its outcome.

        Args:
            trial: The trial that reports.
            report: What it has done since its last report.
            node: The name of the node on which it runs.

        Returns:
            Whether the worker is to prune the trial now.

        Raises:
            StorageError: If the worker could not use the results folder.
        """
        entry = self._entry(trial)
        if report.checkpoint_step != entry.checkpoint_step:
            entry.checkpoint_step = report.checkpoint_step
            entry.lost_workers = 0
        reached_steps = 0
        if report.steps:
            self._add_steps(entry, report.steps)
            reached_steps = report.steps["step"][-1] + 1
        if report.storage_error:
            raise StorageError(f"node {node} {report.storage_error}")
        if report.warning:
            self._notify(f"warning: trial {trial.trial_id} {report.warning}")
        if report.traceback:
            _log.error("Trial %s failed.\n%s", trial.trial_id, report.traceback)
        if report.outcome:
            if report.outcome["status"] == "finished":
                self._durations_s[_stage_of(trial)].append(time.time() - entry.started_at)
            self._end(entry, report.outcome | {"node": node})
        # A pruned trial that lost its worker must first get back to where it was stopped.
        return entry.is_pruned and reached_steps >= entry.stored_steps

    def lose_worker(self, trial: Trial, cause: str) -> None:
        """Hand a trial out again after its worker has died, or fail it if that keeps happening.

        Args:
            trial: The trial that was on the worker.
            cause: Ray's account of the death.
        """
        entry = self._entry(trial)
        entry.lost_workers += 1
        if entry.lost_workers >= MOST_LOST_WORKERS:
            error = f"its worker died {entry.lost_workers} times in a row. {cause}"
            self._end(entry, {"status": "failed", "error": error})
            return
        _log.warning("Trial %s lost its worker. %s", trial.trial_id, cause)
        if time.monotonic() - self._last_loss_time > _LOSS_SILENCE_SECONDS:
            self._notify(f"Trial {trial.trial_id} lost its worker, and will continue on another.")
        self._last_loss_time = time.monotonic()
        self._retries.append(trial)

    def save(self, state: str) -> None:
        """Write all that was recorded to the results folder.

        Args:
            state: The state of the sweep: "running", "stopped" or "complete".
        """
        if self._update_manifest():
            self._record.describe(self._manifest)
        running = []
        for entry in self._open.values():
            progress = {"started_at": entry.started_at, "steps": entry.stored_steps}
            running.append(_identity_columns(entry.trial) | progress)
        counts = {status: self.counts[status] for status in ("finished", "pruned", "failed")}
        self._record.flush({"state": state, "planned": self.planned, **counts, "running": running})

    def _entry(self, trial: Trial) -> _OpenTrial:
        """Return the trial's entry among the open ones, and make one if it has none."""
        return self._open.setdefault(trial.trial_id, _OpenTrial(trial))

    def _next_unstored_trial(self) -> Trial | None:
        """Return the schedule's next trial that the folder lacks, and count those passed over."""
        for trial in self._turns:
            if trial is None or trial.trial_id not in self._kept:
                return trial
            self._done_before.add(trial.trial_id)
            # The stored trials of a grid's first stage were counted at the start.
            if trial.parent or self._plan.job.space:
                self._ended_by_stage[_stage_of(trial)] += 1
        return None

    def _choose_from(self, trial: Trial | None) -> None:
        """Choose the first trial, from this one on, that no other folder holds. Copy the others."""
        while trial is not None:
            finished = self._plan.reusable_trial(trial)
            if finished is None:
                self._chosen.append(trial)
                return
            finished.design.copy_to(self._storage)
            entry = self._entry(trial)
            self._add_steps(entry, finished.steps)
            self._end(entry, finished.outcome)
            self.reused += 1
            trial = self._next_unstored_trial()

    def _update_manifest(self) -> bool:
        """Bring the manifest up to date with the schedule, and say whether that changed it."""
        has_new_count = self._manifest["planned_trials"] != self.planned
        self._manifest["planned_trials"] = self.planned
        stored_job = self._manifest["job"]
        points = self._schedule.points
        if len(points) == len(stored_job.get("points", ())):
            return has_new_count
        # A search has chosen new points.
        known_cell_ids = {cell["id"] for cell in stored_job["cells"]}
        for cell in self._schedule.cells():
            if cell.cell_id not in known_cell_ids:
                stored_job["cells"].append(cell.manifest_entry())
        stored_job["points"] = list(points)
        for number in range(len(stored_job["point_cells"]), len(points)):
            stored_job["point_cells"].append(self._schedule.point_cells[number])
        return True

    def _add_steps(self, entry: _OpenTrial, steps: dict[str, np.ndarray]) -> None:
        """Record the rows that are new, and judge the trial at each rung among them."""
        # A trial that starts again on another worker repeats itself exactly.
        is_new = steps["step"] >= entry.stored_steps
        if not is_new.any():
            return
        new_steps = {name: column[is_new] for name, column in steps.items()}
        self._record.add_steps(entry.trial.trial_id, new_steps)
        entry.note_stored_steps(int(new_steps["step"][-1]) + 1)
        if self._pruner is None:
            return
        is_rung = np.isin(new_steps["step"], self.rungs(entry.trial))
        for index in np.flatnonzero(is_rung):
            row = {name: column[index] for name, column in new_steps.items()}
            entry.is_pruned = not self._pruner.passes(entry.trial.cell, row)

    def _end(self, entry: _OpenTrial, outcome: dict[str, Any]) -> None:
        """Record a trial's row, and close its entry."""
        trial = entry.trial
        ending = {"last_step": entry.stored_steps - 1, "ended_at": int(time.time() * 1000)}
        row = ending | outcome | _identity_columns(trial)
        # A worker that was lost may have written a checkpoint that it never reported.
        may_have_checkpoint = entry.checkpoint_step is not None or entry.lost_workers > 0
        self._record.add_trial(row, may_have_checkpoint)
        decides_later_trials = self._plan.job.stages or self._plan.job.space
        if decides_later_trials:
            self._plan.rows[trial.trial_id] = row
        del self._open[trial.trial_id]
        self.counts[outcome["status"]] += 1
        self._ended_in_this_process += 1
        self._ended_by_stage[_stage_of(trial)] += 1
        if outcome.get("error"):
            self._show_error(trial, outcome["error"])

    def _show_error(self, trial: Trial, error: str) -> None:
        """Tell the user of the first few different errors."""
        if error in self._errors_shown or len(self._errors_shown) >= _MOST_ERRORS_SHOWN:
            return
        self._errors_shown.add(error)
        self._notify(
            f"Trial {trial.trial_id} ({trial.cell.label}, seed {trial.seed}) failed: {error}"
        )


def _stage_of(trial: Trial) -> int:
    """Return the number of a trial's stage, which is 0 in a job with no stages."""
    return trial.cell.stage or 0


def _identity_columns(trial: Trial) -> dict[str, Any]:
    """Return the columns that say which trial this is. Only a job with stages has `parent_id`."""
    columns: dict[str, Any] = {
        "trial_id": trial.trial_id,
        "cell_id": trial.cell.cell_id,
        "seed": trial.seed,
    }
    if trial.cell.stage is not None:
        columns["parent_id"] = None
        if trial.parent:
            columns["parent_id"] = trial.parent.trial_id
    return columns
