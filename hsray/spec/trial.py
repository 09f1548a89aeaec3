"""Grid cells and their trials."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hsray.optimization.settings import RunSettings
from hsray.problems.base import ProblemSettings
from hsray.spec.identity import fingerprint


@dataclass(frozen=True, eq=False)
class Cell:
    """One point of the grid: all of a trial's settings but its seed."""

    #: What the grid sets here, like "beta=100, sigma=5". Unique within a job.
    label: str
    #: Every dotted name that the job's grid sets anywhere, with its value in this cell.
    swept: dict[str, Any]
    problem: ProblemSettings
    run: RunSettings
    start_design: np.ndarray | None = None

    def settings(self) -> dict[str, Any]:
        """The resolved settings, ready for JSON."""
        run = self.run.model_dump(mode="json", exclude={"seed"})
        return {"problem": self.problem.model_dump(mode="json"), **run}

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.problem, self.run, self.start_design)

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
    def run(self) -> RunSettings:
        return self.cell.run.model_copy(update={"seed": self.seed})

    def settings(self) -> dict[str, Any]:
        """The resolved settings, seed included, ready for JSON."""
        return self.cell.settings() | {"seed": self.seed}
