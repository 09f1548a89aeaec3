"""The driver's books: which trials are to run, and what those that run have reported."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hsray.ranking import Ranking
from hsray.spec import Cell, Job, Trial
from hsray.spec.judging import stage_rankings
from hsray.store import layout
from hsray.store.record import Record
from hsray.store.storage import Storage, StorageError
from hsray.store.tables import PartedTable
from hsray.sweep.continuation import carry_versions, continuation
from hsray.sweep.execution import Report
from hsray.sweep.pruning import Pruner
from hsray.sweep.schedule import Schedule

#: A trial that loses this many workers with no new checkpoint between is what kills them.
MOST_LOST_WORKERS = 4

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


class Ledger:
    """Opens or continues the sweep in `storage`. The caller holds the folder's lock."""

    def __init__(self, job: Job, storage: Storage, notify: Callable[[str], None] = print) -> None:
        plan = continuation(job, storage)
        self._manifest, self._kept, self._done = plan.manifest, plan.kept, plan.done
        self._notify = notify
        self._open: dict[str, _Open] = {}
        self._retries: deque[Trial] = deque()
        self._errors_shown: set[str] = set()
        self.sweep_id: str = plan.manifest["sweep_id"]
        self.counts = Counter(plan.kept.values())
        self._ended_now = 0
        #: The rows of the trials that have ended, if later trials depend on them.
        self._rows = _stored_rows(storage, plan.kept) if job.stages or job.space else None
        rankings = [ranking or Ranking() for ranking in stage_rankings(job)]
        points = plan.manifest["job"].get("points", [])
        self._schedule = Schedule(
            job, rankings, {} if self._rows is None else self._rows, points, notify
        )
        self._turns = self._schedule.turns()
        # Looking ahead passes all that is done, so that a complete sweep need not start Ray.
        self._next = self._next_turn()
        for notice in [*job.notices(), *carry_versions(plan, self.remaining)]:
            notify(f"warning: {notice}")
        self._describe()
        self._record = Record(storage, plan.manifest, plan.kept)
        self._pruner = Pruner(job.early_stopping) if job.early_stopping else None
        if self._pruner and self.remaining and plan.kept:
            _replay_rungs(self._pruner, self._schedule.cells(), storage)

    @property
    def remaining(self) -> int:
        """Trials that have not ended. Failures, and points that repeat, may leave fewer."""
        return sum(self._schedule.counts) - len(self._done) - self._ended_now

    @property
    def planned(self) -> int:
        return len(self._kept) + self._ended_now + self.remaining

    @property
    def has_unsaved_trials(self) -> bool:
        return self._record.has_new_trials

    @property
    def running(self) -> int:
        return len(self._open) - len(self._retries)

    @property
    def partly_done(self) -> float:
        """The open trials' progress, in whole trials."""
        entries = self._open.values()
        return sum(entry.stored_steps / (entry.trial.cell.run.steps + 2) for entry in entries)

    def next_trial(self) -> Trial | None:
        """None if there is none, or none until a running one has ended."""
        if self._retries:
            return self._retries.popleft()
        trial, self._next = self._next or self._next_turn(), None
        return trial

    def rungs(self, trial: Trial) -> tuple[int, ...]:
        return self._pruner.rungs(trial.cell.run.steps) if self._pruner else ()

    def start(self, trial: Trial) -> None:
        self._open.setdefault(trial.trial_id, _Open(trial))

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
        if report.notice:
            self._notify(f"warning: trial {trial.trial_id} {report.notice}")
        if report.traceback:
            _log.error("Trial %s failed.\n%s", trial.trial_id, report.traceback)
        if report.outcome:
            self._end(entry, report.outcome | {"node": node})
        # A pruned trial that lost its worker must first get back to where it was stopped.
        reached = report.steps["step"][-1] + 1 if report.steps else 0
        return entry.is_pruned and reached >= entry.stored_steps

    def lose_worker(self, trial: Trial, cause: str) -> None:
        self.start(trial)
        entry = self._open[trial.trial_id]
        entry.lost_workers += 1
        if entry.lost_workers < MOST_LOST_WORKERS:
            self._notify(f"Trial {trial.trial_id} lost its worker, and will continue on another.")
            self._retries.append(trial)
        else:
            error = f"its worker died {entry.lost_workers} times in a row. {cause}"
            self._end(entry, {"status": "failed", "error": error})

    def save(self, state: str) -> None:
        """Write all that was booked. `state` is running, stopped or complete."""
        if self._describe():
            self._record.describe(self._manifest)
        running = [_identity(e.trial) | {"started_at": e.started_at} for e in self._open.values()]
        counts = {status: self.counts[status] for status in ("finished", "pruned", "failed")}
        self._record.flush({"state": state, "planned": self.planned, **counts, "running": running})

    def _next_turn(self) -> Trial | None:
        while (trial := next(self._turns, None)) and trial.trial_id in self._kept:
            self._done.add(trial.trial_id)
        return trial

    def _describe(self) -> bool:
        """Bring the manifest up to date with the schedule, and say whether that changed it."""
        job, before = self._manifest["job"], self._manifest["planned_trials"]
        self._manifest["planned_trials"] = self.planned
        if len(self._schedule.points) == len(job.get("points", ())):
            return before != self.planned
        known = {cell["id"] for cell in job["cells"]}
        job["cells"] += (c.described() for c in self._schedule.cells() if c.cell_id not in known)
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
        if self._pruner:
            for row in np.flatnonzero(np.isin(steps["step"], self.rungs(entry.trial))):
                values = {name: column[row] for name, column in steps.items()}
                entry.is_pruned = not self._pruner.passes(entry.trial.cell, values)

    def _end(self, entry: _Open, outcome: dict[str, Any]) -> None:
        trial = entry.trial
        ending = {"last_step": entry.stored_steps - 1, "ended_at": int(time.time() * 1000)}
        is_spent = entry.checkpoint_step is not None or entry.lost_workers > 0
        row = outcome | ending | _identity(trial)
        self._record.add_trial(row, is_spent)
        if self._rows is not None:
            self._rows[trial.trial_id] = row
        del self._open[trial.trial_id]
        self.counts[outcome["status"]] += 1
        self._ended_now += 1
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


def _stored_rows(storage: Storage, kept: Collection[str]) -> dict[str, Mapping[str, Any]]:
    table = PartedTable(storage, layout.TRIALS).read()
    rows = [] if table is None else table.to_pylist()
    return {row["trial_id"]: row for row in rows if row["trial_id"] in kept}


def _replay_rungs(pruner: Pruner, cells: list[Cell], storage: Storage) -> None:
    """The stored trials set the bar for those to come."""
    trials = PartedTable(storage, layout.TRIALS).read(["trial_id", "cell_id"])
    assert trials is not None
    by_id = {cell.cell_id: cell for cell in cells}
    cell_of = {row["trial_id"]: by_id.get(row["cell_id"]) for row in trials.to_pylist()}
    rungs = pa.array(pruner.rungs(max(cell.run.steps for cell in cells)), pa.int64())
    steps = PartedTable(storage, layout.STEPS)
    for part in steps.parts():
        table = steps.read_part(part)
        for row in table.filter(pc.is_in(table["step"], rungs)).to_pylist():
            if cell := cell_of[row["trial_id"]]:
                pruner.passes(cell, row)
