"""One trial on a worker: its steps, its checkpoints and its design file. Knows no Ray."""

import gc
import json
import time
import traceback
from collections import OrderedDict
from dataclasses import dataclass, field
from functools import partial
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

REPORT_SECONDS = 10.0
CHECKPOINT_SECONDS = 15.0
_MOST_PROBLEMS = 8
_MOST_ERROR_LETTERS = 2000

_problems: OrderedDict[str, Problem] = OrderedDict()


@dataclass
class Report:
    """What a trial has done since its last report."""

    #: The new rows of its history, by column. After a restart, all rows from step 0.
    steps: dict[str, np.ndarray] = field(default_factory=dict)
    #: The step of its latest checkpoint, if it has one.
    checkpoint_step: int | None = None
    #: Its row for the trials table, once it has ended.
    outcome: dict[str, Any] | None = None
    traceback: str | None = None
    #: What the user should hear at once.
    warning: str | None = None
    #: Why the results folder failed, which leaves the trial to be run again.
    storage_error: str | None = None


class Execution:
    """Call `advance` until its report has an outcome. It also reports at each of `rungs`."""

    def __init__(self, trial: Trial, storage: Storage, rungs: tuple[int, ...] = ()) -> None:
        self._trial = trial
        self._storage = storage
        self._rungs = rungs
        self._run: Run | None = None
        self._reported_rows = 0
        self._checkpoint_step: int | None = None
        self._checkpoint_time = time.monotonic()
        #: Wall and CPU seconds in the optimization, over all attempts that count.
        self._seconds = np.zeros(2)

    def advance(self, prune: bool = False, seconds: float | None = None) -> Report:
        """Run for a step and some seconds. With `prune`, score the design as it stands, and end."""
        report = Report()
        try:
            run = self._run = self._run or self._start(report)
            if not prune:
                self._take_steps(run, REPORT_SECONDS if seconds is None else seconds)
            if prune or run.done:
                report.outcome = self._finish(run)
        except StorageError as error:
            report.storage_error = str(error)
        except (Exception, SystemExit) as error:
            report.outcome = {"status": "failed", "error": _cause(error), **self._accounts()}
            report.traceback = traceback.format_exc()
        rows = self._run.history[self._reported_rows :] if self._run else []
        self._reported_rows += len(rows)
        report.steps = _columns(rows)
        report.checkpoint_step = self._checkpoint_step
        return report

    def _start(self, report: Report) -> Run:
        problem = _prepared_problem(self._trial.cell)
        began = _clocks()
        new_run = partial(
            Run, problem, self._trial.run, self._origin(), self._trial.cell.is_preliminary
        )
        run = new_run()
        try:
            if (state := read_checkpoint(self._storage, self._trial.trial_id)) is not None:
                if state["sweep_revision"] != ALGORITHM_REVISION:
                    raise InputError("another revision of hsray wrote it")
                run.restore(state)
                self._seconds = np.zeros(2) + state["sweep_seconds"]
                self._checkpoint_step = len(run.history) - 1
        except StorageError:
            raise
        except Exception as error:
            report.warning = (
                f"starts again, as its checkpoint cannot be read ({_cause(error):.200})."
            )
            delete_checkpoint(self._storage, self._trial.trial_id)
            run, self._seconds = new_run(), np.zeros(2)
        self._seconds += _clocks() - began
        return run

    def _origin(self) -> Start:
        if (parent := self._trial.parent) is None:
            return self._trial.cell.start_design
        file = DesignFile(self._storage, parent.trial_id)
        region = build_problem(parent.cell.problem).region
        return Parent(parent.run, file.design(region), file.array("latent"))

    def _take_steps(self, run: Run, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not run.done:
            began = _clocks()
            step = int(run.step()["step"])
            self._seconds += _clocks() - began
            now = time.monotonic()
            if now - self._checkpoint_time >= CHECKPOINT_SECONDS:
                state = run.state() | {"sweep_seconds": self._seconds}
                state["sweep_revision"] = np.array(ALGORITHM_REVISION)
                write_checkpoint(self._storage, self._trial.trial_id, state)
                self._checkpoint_step, self._checkpoint_time = step, now
            if now >= deadline or step in self._rungs:
                return

    def _finish(self, run: Run) -> dict[str, Any]:
        status = "finished" if run.done else "pruned"
        began = _clocks()
        result = run.finish()
        self._seconds += _clocks() - began
        write_design(self._storage, self._trial.trial_id, result)
        metrics = {name: float(value) for name, value in result.metrics.items()}
        warnings = "\n".join(result.warnings) or None
        texts = {"status": status, "warnings": warnings} | result.verdict.texts()
        return metrics | self._accounts() | texts

    def _accounts(self) -> dict[str, float]:
        seconds, cpu_seconds = self._seconds.tolist()
        return {
            "seconds": seconds,
            "cpu_seconds": cpu_seconds,
            "algorithm_revision": ALGORITHM_REVISION,
        }


def _prepared_problem(cell: Cell) -> Problem:
    """Set-up is costly, so a worker keeps the problems that it used last."""
    key = json.dumps(cell.problem.model_dump(mode="json"), sort_keys=True)
    problem = _problems.pop(key, None) or build_problem(cell.problem)
    while (
        len(_problems) >= _MOST_PROBLEMS
        or sum(kept.memory_bytes() for kept in _problems.values()) > SPARE_PROBLEM_BYTES
    ):
        _problems.popitem(last=False)
        # A finished run holds its problem in a cycle, which would keep gigabytes for long.
        gc.collect()
    for solved in filter(None, (stepped_problem(problem, cell.run), problem.fine)):
        solved.prepare()
    _problems[key] = problem
    return problem


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def _columns(rows: list[dict[str, float]]) -> dict[str, np.ndarray]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}


def _cause(error: BaseException) -> str:
    is_ours = isinstance(error, InputError | SolverError)
    text = str(error) if is_ours else f"{type(error).__name__}: {error}"
    return text[:_MOST_ERROR_LETTERS].encode(errors="backslashreplace").decode()
