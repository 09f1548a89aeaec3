"""The units of a sweep: a cell is one set of settings, and a trial is one seed in one cell."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hsray.geometry.design import Design
from hsray.job.identity import fingerprint
from hsray.optimization.run_plan import RunPlan, plan_run
from hsray.optimization.run_settings import RunSettings
from hsray.problems.problem import Problem
from hsray.problems.problem_settings import ProblemSettings

# An id is a letter and this many hexadecimal digits of a hash. The letter keeps YAML and
# spreadsheets from taking an id like 123e45 for a number.
_ID_DIGITS = 15


@dataclass(frozen=True, eq=False)
class Cell:
    """One point of a job's grid or search, in one stage: all of a trial's settings but its seed.

    Attributes:
        label: What the grid sets here, like "beta=100, sigma=5". It is unique within a job.
        swept: Every dotted name that the job varies anywhere, with its value in this cell.
        problem: The settings of the device to design.
        run: The settings of the optimization. Each trial puts its own seed in them.
        start_design: The design that `run.start` names, already read, if it names one.
        stage: Its place in the job's `stages`, counted from 0, or None if the job has none.
        parent: The cell of the stage before, whose trials go on here with their seeds.
        is_preliminary: Whether a later stage must follow, so that the job cannot end on one of
            this cell's trials.
    """

    label: str
    swept: dict[str, Any]
    problem: ProblemSettings
    run: RunSettings
    start_design: Design | None = None
    stage: int | None = None
    parent: "Cell | None" = None
    is_preliminary: bool = False

    @cached_property
    def fingerprint(self) -> str:
        """The hash of all that decides its results but the seed, the earlier stages included."""
        parent_fingerprint = None
        if self.parent:
            parent_fingerprint = self.parent.fingerprint
        return fingerprint(self.problem, self.run, self.start_design, parent_fingerprint)

    @property
    def cell_id(self) -> str:
        """The id under which it is stored: "c" and the start of its fingerprint."""
        return "c" + self.fingerprint[:_ID_DIGITS]

    def settings(self) -> dict[str, Any]:
        """Return the resolved settings as JSON values: "problem", and the run's keys beside it."""
        run = self.run.model_dump(mode="json", exclude={"seed"})
        return {"problem": self.problem.model_dump(mode="json"), **run}

    def manifest_entry(self) -> dict[str, Any]:
        """Return the cell's entry in the manifest of a sweep, as JSON values."""
        entry: dict[str, Any] = {
            "id": self.cell_id,
            "label": self.label,
            "swept": self.swept,
            "settings": self.settings(),
        }
        if self.stage is not None:
            entry["stage"] = self.stage
        return entry

    def plan(self, problem: Problem) -> RunPlan:
        """Return the plan that each of its trials follows.

        Args:
            problem: The problem built from `self.problem`.
        """
        parent_run = None
        if self.parent:
            parent_run = self.parent.run
        return plan_run(problem, self.run, parent_run)


@dataclass(frozen=True)
class Trial:
    """One optimization run of a sweep: one seed in one cell."""

    cell: Cell
    seed: int

    @property
    def trial_id(self) -> str:
        """The id under which it is stored: "t" and a hash of its cell's fingerprint and its seed.

        Two trials with one id have the same result, so a job that runs again skips those it has.
        """
        digest = hashlib.sha256(f"{self.cell.fingerprint}:{self.seed}".encode()).hexdigest()
        return "t" + digest[:_ID_DIGITS]

    @property
    def parent(self) -> "Trial | None":
        """The trial of the stage before from which it goes on, or None in the first stage."""
        if self.cell.parent is None:
            return None
        return Trial(self.cell.parent, self.seed)

    @property
    def run(self) -> RunSettings:
        """The settings of its cell's run, with its own seed."""
        return self.cell.run.model_copy(update={"seed": self.seed})

    def settings(self) -> dict[str, Any]:
        """Return the resolved settings of its cell, and its "seed", as JSON values."""
        return self.cell.settings() | {"seed": self.seed}
