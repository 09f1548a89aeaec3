"""The driver's books: which trials are to run, and what those that run have reported."""

import logging
import math
import statistics
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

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

_log = logging.getLogger(__name__)


@dataclass
class _Open:
    """A trial that has started and not ended."""

    trial: Trial
    started_at: float = field(default_factory=time.time)
    stored_steps: int = 0
    checkpoint_step: int | None = None
    lost_workers: int = 0
    is_pruned: bool = False
    #: The time and the count of steps at its first report, and at its latest.
    marks: list[tuple[float, int]] = field(default_factory=list)

    @property
    def share_done(self) -> float:
        return self.stored_steps / (self.trial.cell.run.steps + 2)

    @property
    def whole_seconds(self) -> float | None:
        """At the pace of its steps, which leaves out its set-up."""
        if len(self.marks) < 2:
            return None
        (began, first), (now, latest) = self.marks
        return (now - began) / (latest - first) * (self.trial.cell.run.steps + 2)


class Ledger:
    """Carries a plan out into `storage`. The caller holds the folder's lock."""

    def __init__(self, plan: SweepPlan, storage: Storage, notify: Callable[[str], None]) -> None:
        begun, job = plan.continuation, plan.job
        self._manifest, self._kept, self._done = begun.manifest, begun.kept, begun.done
        self._plan, self._storage, self._notify = plan, storage, notify
        self._loss_time = -math.inf
        self._open: dict[str, _Open] = {}
        self._retries: deque[Trial] = deque()
        self._errors_shown: set[str] = set()
        self.sweep_id: str = begun.manifest["sweep_id"]
        self.counts = Counter(s for key, s in begun.kept.items() if key not in begun.replaced)
        self.reused = 0
        #: For each stage, how long each of the trials took that have finished in this process.
        self.durations: dict[int, list[float]] = defaultdict(list)
        self._ended_by_stage = Counter({0: len(begun.done)})
        self._ended_now = 0
        self._rows = plan.rows if job.stages or job.space else None
        self._schedule, self._pruner = plan.schedule, plan.pruner
        self._turns = self._schedule.next_trials()
        # Looking ahead passes all that is done, so that a complete sweep need not start Ray.
        first = self._next_turn()
        for warning in [*job.warnings(), *plan.warnings, *record_versions(begun, self.remaining)]:
            notify(f"warning: {warning}")
        self._describe()
        self._record = Record(storage, begun.manifest, begun.kept)
        self._chosen = deque(filter(None, [self._first_to_run(first)]))

    @property
    def remaining(self) -> int:
        """Trials that have not ended. Failures, and points that repeat, may leave fewer."""
        return sum(self._schedule.counts) - len(self._done) - self._ended_now

    @property
    def planned(self) -> int:
        return self.counts.total() + self.remaining

    @property
    def has_unsaved_trials(self) -> bool:
        return self._record.has_new_trials

    @property
    def running(self) -> int:
        return len(self._open) - len(self._retries)

    @property
    def partly_done(self) -> float:
        """The open trials' progress, in whole trials."""
        return sum(entry.share_done for entry in self._open.values())

    @property
    def is_setting_up(self) -> bool:
        """Whether trials have begun, and none has yet taken a step."""
        has_steps = any(entry.stored_steps for entry in self._open.values())
        return bool(self._open) and not (has_steps or self.durations)

    def stages(self) -> list[StageWork]:
        """What is left of each stage, and what its trials are seen to take."""
        found = []
        for stage, count in enumerate(self._schedule.counts):
            entries = [e for e in self._open.values() if (e.trial.cell.stage or 0) == stage]
            seen = self.durations.get(stage) or [*filter(None, (e.whole_seconds for e in entries))]
            ended = self._ended_by_stage[stage]
            shares_left = [1 - entry.share_done for entry in entries]
            waiting = max(0, count - ended - len(entries))
            found.append(StageWork(waiting, shares_left, statistics.fmean(seen) if seen else None))
        return found

    def next_trial(self) -> Trial | None:
        """None if there is none, or none until a running one has ended."""
        if self._retries:
            return self._retries.popleft()
        self.choose_ahead(1)
        return self._chosen.popleft() if self._chosen else None

    def choose_ahead(self, most: int) -> None:
        """Choose one more trial, unless `most` are waiting. A search's sampler takes its time."""
        if len(self._chosen) < most and (trial := self._first_to_run(self._next_turn())):
            self._chosen.append(trial)

    def rungs(self, trial: Trial) -> tuple[int, ...]:
        return self._pruner.rungs(trial.cell.run.steps) if self._pruner else ()

    def start(self, trial: Trial) -> None:
        self._open.setdefault(trial.trial_id, _Open(trial))

    def put_back(self, trial: Trial) -> None:
        """It was to take a waiting worker, which was found dead. That is not its doing."""
        self.start(trial)
        self._retries.append(trial)

    def accept(self, trial: Trial, report: Report, node: str | None = None) -> bool:
        """Book a report. Returns whether the trial is to be pruned."""
        self.start(trial)
        entry = self._open[trial.trial_id]
        if report.checkpoint_step != entry.checkpoint_step:
            entry.checkpoint_step, entry.lost_workers = report.checkpoint_step, 0
        if report.steps:
            self._add_steps(entry, report.steps)
        if report.storage_error:
            raise StorageError(f"node {node} {report.storage_error}")
        if report.warning:
            self._notify(f"warning: trial {trial.trial_id} {report.warning}")
        if report.traceback:
            _log.error("Trial %s failed.\n%s", trial.trial_id, report.traceback)
        if report.outcome:
            if report.outcome["status"] == "finished":
                self.durations[trial.cell.stage or 0].append(time.time() - entry.started_at)
            self._end(entry, report.outcome | {"node": node})
        # A pruned trial that lost its worker must first get back to where it was stopped.
        reached = report.steps["step"][-1] + 1 if report.steps else 0
        return entry.is_pruned and reached >= entry.stored_steps

    def lose_worker(self, trial: Trial, cause: str) -> None:
        self.start(trial)
        entry = self._open[trial.trial_id]
        entry.lost_workers += 1
        if entry.lost_workers < MOST_LOST_WORKERS:
            _log.warning("Trial %s lost its worker. %s", trial.trial_id, cause)
            if time.monotonic() - self._loss_time > _LOSS_SILENCE_SECONDS:
                self._notify(
                    f"Trial {trial.trial_id} lost its worker, and will continue on another."
                )
            self._loss_time = time.monotonic()
            self._retries.append(trial)
        else:
            error = f"its worker died {entry.lost_workers} times in a row. {cause}"
            self._end(entry, {"status": "failed", "error": error})

    def save(self, state: str) -> None:
        """Write all that was booked. `state` is running, stopped or complete."""
        if self._describe():
            self._record.describe(self._manifest)
        running = [
            _identity(entry.trial) | {"started_at": entry.started_at, "steps": entry.stored_steps}
            for entry in self._open.values()
        ]
        counts = {status: self.counts[status] for status in ("finished", "pruned", "failed")}
        self._record.flush({"state": state, "planned": self.planned, **counts, "running": running})

    def _next_turn(self) -> Trial | None:
        while (trial := next(self._turns, None)) and trial.trial_id in self._kept:
            self._done.add(trial.trial_id)
            self._ended_by_stage[trial.cell.stage or 0] += bool(
                trial.parent or self._plan.job.space
            )
        return trial

    def _first_to_run(self, trial: Trial | None) -> Trial | None:
        """From this turn on, each trial that another folder holds is copied."""
        while trial and (found := self._plan.reusable_trial(trial)):
            found.design.copy_to(self._storage)
            self.start(trial)
            self._add_steps(self._open[trial.trial_id], found.steps)
            self._end(self._open[trial.trial_id], found.outcome)
            self.reused += 1
            trial = self._next_turn()
        return trial

    def _describe(self) -> bool:
        """Bring the manifest up to date with the schedule, and say whether that changed it."""
        job, before = self._manifest["job"], self._manifest["planned_trials"]
        self._manifest["planned_trials"] = self.planned
        if len(self._schedule.points) == len(job.get("points", ())):
            return before != self.planned
        known = {cell["id"] for cell in job["cells"]}
        job["cells"] += (
            c.manifest_entry() for c in self._schedule.cells() if c.cell_id not in known
        )
        job["points"] = list(self._schedule.points)
        numbers = range(len(job["point_cells"]), len(job["points"]))
        job["point_cells"] += (self._schedule.point_cells[number] for number in numbers)
        return True

    def _add_steps(self, entry: _Open, steps: dict[str, np.ndarray]) -> None:
        # A trial that starts again on another worker repeats itself exactly.
        is_new = steps["step"] >= entry.stored_steps
        if not is_new.any():
            return
        steps = {name: column[is_new] for name, column in steps.items()}
        self._record.add_steps(entry.trial.trial_id, steps)
        entry.stored_steps = int(steps["step"][-1]) + 1
        entry.marks[1:] = [(time.monotonic(), entry.stored_steps)]
        if self._pruner:
            for row in np.flatnonzero(np.isin(steps["step"], self.rungs(entry.trial))):
                values = {name: column[row] for name, column in steps.items()}
                entry.is_pruned = not self._pruner.passes(entry.trial.cell, values)

    def _end(self, entry: _Open, outcome: dict[str, Any]) -> None:
        trial = entry.trial
        ending = {"last_step": entry.stored_steps - 1, "ended_at": int(time.time() * 1000)}
        is_spent = entry.checkpoint_step is not None or entry.lost_workers > 0
        row = ending | outcome | _identity(trial)
        self._record.add_trial(row, is_spent)
        if self._rows is not None:
            self._rows[trial.trial_id] = row
        del self._open[trial.trial_id]
        self.counts[outcome["status"]] += 1
        self._ended_now += 1
        self._ended_by_stage[trial.cell.stage or 0] += 1
        error = outcome.get("error")
        if error and error not in self._errors_shown and len(self._errors_shown) < 5:
            self._errors_shown.add(error)
            which = f"{trial.trial_id} ({trial.cell.label}, seed {trial.seed})"
            self._notify(f"Trial {which} failed: {error}")


def _identity(trial: Trial) -> dict[str, Any]:
    identity = {"trial_id": trial.trial_id, "cell_id": trial.cell.cell_id, "seed": trial.seed}
    if trial.cell.stage is None:
        return identity
    return identity | {"parent_id": trial.parent.trial_id if trial.parent else None}
