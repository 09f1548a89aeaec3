"""Grid cells and their trials."""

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


@dataclass(frozen=True, eq=False)
class Cell:
    """One point of the grid: all of a trial's settings but its seed."""

    #: What the grid sets here, like "beta=100, sigma=5". Unique within a job.
    label: str
    #: Every dotted name that the job's grid sets anywhere, with its value in this cell.
    swept: dict[str, Any]
    problem: ProblemSettings
    run: RunSettings
    start_design: Design | None = None
    #: Its place in the job's `stages`, if the job has any.
    stage: int | None = None
    #: The cell of the stage before, whose trials go on here with their seeds.
    parent: "Cell | None" = None
    #: Whether a later stage must follow it, so that the job cannot end on one of its trials.
    is_preliminary: bool = False

    def settings(self) -> dict[str, Any]:
        """The resolved settings, ready for JSON."""
        run = self.run.model_dump(mode="json", exclude={"seed"})
        return {"problem": self.problem.model_dump(mode="json"), **run}

    def described(self) -> dict[str, Any]:
        """As the manifest lists it."""
        entry = {"id": self.cell_id, "label": self.label, "swept": self.swept}
        return (
            entry
            | {"settings": self.settings()}
            | ({} if self.stage is None else {"stage": self.stage})
        )

    @cached_property
    def fingerprint(self) -> str:
        parent = self.parent.fingerprint if self.parent else None
        return fingerprint(self.problem, self.run, self.start_design, parent)

    def plan(self, problem: Problem) -> RunPlan:
        """The plan of each of its runs. `problem` is built from its own settings."""
        return plan_run(problem, self.run, self.parent.run if self.parent else None)

    @property
    def cell_id(self) -> str:
        return "c" + self.fingerprint[:15]


@dataclass(frozen=True)
class Trial:
    """One seed in one cell."""

    cell: Cell
    seed: int

    @property
    def trial_id(self) -> str:
        # The letter keeps YAML and spreadsheets from taking an id like 123e45 for a number.
        return (
            "t" + hashlib.sha256(f"{self.cell.fingerprint}:{self.seed}".encode()).hexdigest()[:15]
        )

    @property
    def parent(self) -> "Trial | None":
        return Trial(self.cell.parent, self.seed) if self.cell.parent else None

    @property
    def run(self) -> RunSettings:
        return self.cell.run.model_copy(update={"seed": self.seed})

    def settings(self) -> dict[str, Any]:
        """The resolved settings, seed included, ready for JSON."""
        return self.cell.settings() | {"seed": self.seed}
