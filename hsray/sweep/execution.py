"""Run one trial on a worker: its steps, its checkpoints and its design file. This needs no Ray."""

import gc
import json
import time
import traceback
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsray.errors import InputError, SolverError
from hsray.job import Trial
from hsray.job.trial import Cell
from hsray.optimization.run import Run
from hsray.optimization.run_plan import stepped_problem
from hsray.optimization.start import Parent, Start
from hsray.problems.problem import Problem
from hsray.problems.registry import build_problem
from hsray.results.arrays import (
    DesignFile,
    delete_checkpoint,
    read_checkpoint,
    write_checkpoint,
    write_design,
)
from hsray.results.storage import Storage, StorageError
from hsray.support.revision import ALGORITHM_REVISION
from hsray.sweep.planning.estimate import SPARE_PROBLEM_BYTES

# The time between two reports of a trial, and between two of its checkpoints.
REPORT_SECONDS = 10.0
CHECKPOINT_SECONDS = 15.0
_MOST_CACHED_PROBLEMS = 8
_MOST_ERROR_LETTERS = 2000

#: This worker's prepared problems by their settings, with the latest used at the end.
_cached_problems: OrderedDict[str, Problem] = OrderedDict()


@dataclass
class Report:
    """What a trial has done since its last report."""

    #: The new rows of its history, as columns of shape (rows,). After a restart, all from step 0.
    steps: dict[str, np.ndarray] = field(default_factory=dict)
    #: The step of its latest checkpoint, if it has one.
    checkpoint_step: int | None = None
    #: Its row for the trials table, once it has ended.
    outcome: dict[str, Any] | None = None
    #: Where it failed, for the log.
    traceback: str | None = None
    #: What the user should hear at once.
    warning: str | None = None
    #: Why the results folder failed, which leaves the trial to be run again.
    storage_error: str | None = None


class Execution:
    """One attempt at a trial, which continues from the trial's checkpoint if there is one.

    Call `advance` until its report has an outcome.

    Args:
        trial: The trial to run.
        storage: The results folder, which holds checkpoints and designs.
        rungs: The steps after which to report at once, so that the driver may stop the trial early.
    """

    def __init__(self, trial: Trial, storage: Storage, rungs: tuple[int, ...] = ()) -> None:
        self._trial = trial
        self._storage = storage
        self._rungs = rungs
        self._run: Run | None = None
        self._reported_rows = 0
        self._checkpoint_step: int | None = None
        self._checkpoint_time = time.monotonic()
        #: Wall and CPU seconds in the optimization, including those before its checkpoint.
        self._spent_seconds = np.zeros(2)

    def advance(self, prune: bool = False, seconds: float | None = None) -> Report:
        """Take at least one step, and go on until the time is up, a rung or the trial's end.

        Args:
            prune: Whether to take no step, but score the design as it stands and end the trial.
            seconds: The time after which no new step begins. None means `REPORT_SECONDS`.

        Returns:
            What has happened since the last call. An error is reported in it, and not raised.
        """
        if seconds is None:
            seconds = REPORT_SECONDS
        report = Report()
        try:
            if self._run is None:
                self._run = self._start(report)
            if not prune:
                self._take_steps(self._run, seconds)
            if prune or self._run.done:
                report.outcome = self._finish(self._run)
        except StorageError as error:
            report.storage_error = str(error)
        except (Exception, SystemExit) as error:
            report.outcome = {"status": "failed", "error": _error_text(error)}
            report.outcome |= self._bookkeeping_columns()
            report.traceback = traceback.format_exc()
        if self._run is not None:
            new_rows = self._run.history[self._reported_rows :]
            self._reported_rows += len(new_rows)
            report.steps = _as_columns(new_rows)
        report.checkpoint_step = self._checkpoint_step
        return report

    def _start(self, report: Report) -> Run:
        """Begin the run, or resume it. A bad checkpoint is deleted, with a warning in `report`."""
        cell = self._trial.cell
        problem = _prepared_problem(cell)
        with self._timed():
            origin = self._origin()
            run = Run(problem, self._trial.run, origin, cell.is_preliminary)
            try:
                self._restore_checkpoint(run)
            except StorageError:
                raise
            except Exception as error:
                cause = _error_text(error)
                report.warning = f"starts again, as its checkpoint cannot be read ({cause:.200})."
                delete_checkpoint(self._storage, self._trial.trial_id)
                # The first run may be restored in part.
                run = Run(problem, self._trial.run, origin, cell.is_preliminary)
                self._spent_seconds[:] = 0
        return run

    def _origin(self) -> Start:
        """Return what the run starts from: its cell's start design, or its parent's result."""
        parent = self._trial.parent
        if parent is None:
            return self._trial.cell.start_design
        file = DesignFile(self._storage, parent.trial_id)
        region = build_problem(parent.cell.problem).region
        return Parent(parent.run, file.design(region), file.array("latent"))

    def _restore_checkpoint(self, run: Run) -> None:
        """Bring `run` to the trial's checkpoint, if there is one."""
        state = read_checkpoint(self._storage, self._trial.trial_id)
        if state is None:
            return
        if state["sweep_revision"] != ALGORITHM_REVISION:
            raise InputError("another revision of hsray wrote it")
        run.restore(state)
        self._spent_seconds[:] = state["sweep_seconds"]
        self._checkpoint_step = len(run.history) - 1

    def _write_checkpoint(self, run: Run) -> None:
        state = run.state() | {
            "sweep_seconds": self._spent_seconds,
            "sweep_revision": np.array(ALGORITHM_REVISION),
        }
        write_checkpoint(self._storage, self._trial.trial_id, state)

    def _take_steps(self, run: Run, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not run.done:
            began = _wall_and_cpu_clocks()
            step = int(run.step()["step"])
            self._spent_seconds += _wall_and_cpu_clocks() - began
            now = time.monotonic()
            if now - self._checkpoint_time >= CHECKPOINT_SECONDS:
                self._write_checkpoint(run)
                self._checkpoint_step = step
                self._checkpoint_time = now
            if now >= deadline or step in self._rungs:
                return

    def _finish(self, run: Run) -> dict[str, Any]:
        """Score and store the design, and return the trial's row for the trials table."""
        status = "finished" if run.done else "pruned"
        with self._timed():
            result = run.finish()
        write_design(self._storage, self._trial.trial_id, result)
        metrics = {name: float(value) for name, value in result.metrics.items()}
        warnings = "\n".join(result.warnings) or None
        texts = {"status": status, "warnings": warnings} | result.verdict.texts()
        return metrics | self._bookkeeping_columns() | texts

    @contextmanager
    def _timed(self) -> Iterator[None]:
        """Add the time of the block to the trial's, unless the block raises an error."""
        began = _wall_and_cpu_clocks()
        yield
        self._spent_seconds += _wall_and_cpu_clocks() - began

    def _bookkeeping_columns(self) -> dict[str, float]:
        """Return the columns that say what the trial cost, and which solver computed it."""
        wall_seconds, cpu_seconds = self._spent_seconds.tolist()
        return {
            "seconds": wall_seconds,
            "cpu_seconds": cpu_seconds,
            "algorithm_revision": ALGORITHM_REVISION,
        }


def _prepared_problem(cell: Cell) -> Problem:
    """Return the cell's problem, set up to be solved.

    Set-up is costly, so a worker keeps the problems that it used last.
    """
    key = json.dumps(cell.problem.model_dump(mode="json"), sort_keys=True)
    problem = _cached_problems.pop(key, None)
    if problem is None:
        problem = build_problem(cell.problem)
    while _is_cache_full():
        _cached_problems.popitem(last=False)
        # A finished run holds its problem in a cycle, which would keep gigabytes for long.
        gc.collect()
    for solved in (stepped_problem(problem, cell.run), problem.fine):
        if solved is not None:
            solved.prepare()
    _cached_problems[key] = problem
    return problem


def _is_cache_full() -> bool:
    """Say whether the cached problems are too many or too large to keep beside one more."""
    if len(_cached_problems) >= _MOST_CACHED_PROBLEMS:
        return True
    cached_bytes = sum(problem.memory_bytes() for problem in _cached_problems.values())
    return cached_bytes > SPARE_PROBLEM_BYTES


def _wall_and_cpu_clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def _as_columns(rows: list[dict[str, float]]) -> dict[str, np.ndarray]:
    """Turn rows of a history into columns, with NaN where a row lacks a value."""
    names: dict[str, None] = {}
    for row in rows:
        names |= dict.fromkeys(row)
    columns = {}
    for name in names:
        columns[name] = np.array([row.get(name, np.nan) for row in rows])
    return columns


def _error_text(error: BaseException) -> str:
    """Describe an error in a text that is short, and valid UTF-8 for the trials table."""
    if isinstance(error, InputError | SolverError):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return text[:_MOST_ERROR_LETTERS].encode(errors="backslashreplace").decode()
