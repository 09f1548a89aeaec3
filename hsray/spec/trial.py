"""Grid cells, their trials, and the hash that names a trial."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hsray.optimization.settings import RunSettings
from hsray.problems.base import ProblemSettings
from hsray.problems.user import UserSettings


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
        """A hash of all that decides the results, with files' contents in place of their paths."""
        settings = self.settings()
        if isinstance(self.problem, UserSettings):
            settings["problem"] = self.problem.dump_for_id()
        if self.start_design is not None:
            pixels = np.ascontiguousarray(self.start_design, dtype="<f8")
            digest = hashlib.sha256(pixels.tobytes()).hexdigest()
            settings["start"] |= {"design": digest, "sweep": None, "trial": None}
        text = json.dumps(_canonical(settings), sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()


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


def _canonical(value: Any) -> Any:
    """Without None, so that a new optional setting changes no id, and with 1.0 as 1."""
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
