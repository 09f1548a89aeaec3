"""A validated job: its cells and trials, what they cost, and the forms in which it is written."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hsray.formats.document import format_yaml
from hsray.job.budget import overrun_warnings, stage_seconds
from hsray.job.cells import CellBuilder, Chain
from hsray.job.dotted import flatten
from hsray.job.search import Point, Space
from hsray.job.sources import Sources
from hsray.job.sweep_settings import EarlyStopping, Resources, StageSettings
from hsray.job.trial import Cell, Trial
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.registry import build_problem

#: The key under which a bundled job file keeps `Job.asked`.
ASKED_KEY = "$asked"


@dataclass(frozen=True)
class Job:
    """A validated job, as `load_job` returns it.

    Attributes:
        name: The name of its results folder and of its MLflow experiment.
        resources: What each trial may use.
        early_stopping: When a trial that lags is stopped, or None if none is.
        chains: One chain for each point of the grid. A chain has one cell for each stage. A search
            has not chosen its points yet, so its chains only span its space, for estimates.
        seeds: The seeds, each of which runs in every cell of the first stage.
        stages: Which trials go on into each stage. It is empty if the job has no `stages`.
        space: The space of its search, or None if it has no search.
        asked: None unless the job has a budget. Then it holds the "job" as the user gave it, and
            the "file" and the "overrides" that it came from.
    """

    name: str
    resources: Resources
    early_stopping: EarlyStopping | None
    chains: tuple[Chain, ...]
    seeds: Sequence[int]
    stages: tuple[StageSettings, ...]
    space: Space | None
    asked: dict[str, Any] | None
    #: The job as it runs: normalized, with its overrides made and its budget spelled out.
    _document: dict[str, Any] = field(repr=False)
    _sources: Sources = field(repr=False)
    _builder: CellBuilder = field(repr=False)
    #: Builds the jobs that other budgets would give. That is slow, so it waits until it is needed.
    _jobs_of_every_budget: Callable[[], Iterator["Job"]] = field(repr=False)

    @property
    def cells(self) -> tuple[Cell, ...]:
        """All cells of the chains: those of the first stage, then of the second, and so on."""
        cells: list[Cell] = []
        for cells_of_a_stage in zip(*self.chains, strict=True):
            cells += cells_of_a_stage
        return tuple(cells)

    @property
    def point_count(self) -> int:
        """The number of points that its grid has, or that its search will try."""
        if self.space:
            return self.space.search.points
        return len(self.chains)

    @property
    def trial_counts(self) -> list[int]:
        """The number of trials in each stage, if no trial fails."""
        counts = [self.point_count * len(self.seeds)]
        for stage in self.stages[1:]:
            kept = stage.keep
            if stage.per_cell:
                kept *= self.point_count
            counts.append(min(counts[-1], kept))
        return counts

    @property
    def trial_count(self) -> int:
        """The number of trials in all stages together, if no trial fails."""
        return sum(self.trial_counts)

    @property
    def files(self) -> list[Path]:
        """The local files that the job names, each once."""
        return list(dict.fromkeys(self._sources.files))

    def trials(self) -> Iterator[Trial]:
        """Yield the trials of a grid's first stage.

        Each seed comes in every cell before the next seed, so the cells of a sweep that is only
        half done can already be compared.
        """
        for seed in self.seeds:
            for chain in self.chains:
                yield Trial(chain[0], seed)

    def chain_at(self, point: Point) -> Chain:
        """Return the cells at a point of the search.

        Args:
            point: A value for each dotted name of the search's space.

        Returns:
            One cell for each stage.

        Raises:
            InputError: If the settings at that point are invalid.
        """
        return self._builder.chains([("search", flatten(point))])[0]

    def cell_ids_of_any_budget(self) -> set[str]:
        """Return the ids of the cells that this job can have under any budget.

        The set is empty if the job has no budget, or if its budget sets only the seeds.
        """
        cell_ids: set[str] = set()
        for job in self._jobs_of_every_budget():
            cell_ids.update(cell.cell_id for cell in job.cells)
        return cell_ids

    def core_seconds(self) -> float:
        """Return the CPU time of all its trials, estimated from a count of their solves."""
        stages = zip(stage_seconds(self.chains), self.trial_counts, strict=True)
        return sum(trial_s * trial_count for trial_s, trial_count in stages)

    def warnings(self) -> list[str]:
        """Return what the user should know before the job runs, each sentence once."""
        found = list(self._sources.warnings)
        problems = list(dict.fromkeys(cell.problem for cell in self.cells))
        for problem in problems:
            found += problem.warnings()
            found += build_problem(problem).setup_warnings()
        found += _ignored_key_warnings(problems)
        if "etch_nm" in self._document:
            has_pixel_size = any(build_problem(problem).pixel_nm for problem in problems)
            if not has_pixel_size:
                found.append("etch_nm does nothing here, as the problem has no pixel size.")
        if self.asked:
            found += overrun_warnings(self.asked["job"], self.core_seconds())
        if len(self.seeds) > 1:
            found += _identical_seed_warnings(self.cells)
        return list(dict.fromkeys(found))

    def as_yaml(self) -> str:
        """Return the text of a job file that gives the same trials, with a budget spelled out."""
        return format_yaml(self._document)

    def resolved(self) -> dict[str, Any]:
        """Return the job with every default filled in, as the manifest of a sweep stores it.

        Returns:
            Plain JSON values. For a search, "cells", "points" and "point_cells" are still empty.
        """
        resolved: dict[str, Any] = {
            "name": self.name,
            "seeds": len(self.seeds),
            "resources": self.resources.model_dump(mode="json"),
            "early_stopping": None,
            "cells": [],
        }
        if not isinstance(self.seeds, range):
            resolved["seeds"] = list(self.seeds)
        if self.early_stopping:
            resolved["early_stopping"] = self.early_stopping.model_dump(mode="json")
        if not self.space:
            resolved["cells"] = [cell.manifest_entry() for cell in self.cells]
        if self.stages:
            resolved["stages"] = [stage.model_dump() for stage in self.stages]
        if self.asked:
            resolved["asked"] = self.asked
        if self.space or not self.asked:
            resolved["document"] = {
                key: value for key, value in self._document.items() if key != "name"
            }
        if self.space:
            resolved["search"] = self.space.search.model_dump(mode="json")
            resolved["points"] = []
            resolved["point_cells"] = []
        return resolved

    def bundle(self, folder: str | Path) -> Path:
        """Write a job file that gives the same trials and needs nothing outside its folder.

        Args:
            folder: Takes the job file and copies of all that it names. It is made if need be.

        Returns:
            The path of the job file.
        """
        job_file = Path(folder) / "job.json"
        job_file.parent.mkdir(parents=True, exist_ok=True)
        document = self._document | {"name": self.name}
        if self.asked:
            document[ASKED_KEY] = self.asked
        job_file.write_text(json.dumps(document, separators=(",", ":")))
        self._sources.pack(job_file)
        return job_file


def _ignored_key_warnings(problems: Sequence[ProblemSettings]) -> Iterator[str]:
    """Yield a warning for each key that does nothing in any of the problems that set it.

    A key that one problem ignores may be there for the sake of another cell or stage.
    """
    warning_by_key: dict[str, str] = {}
    for problem in problems:
        warning_by_key.update(problem.ignored())
    for key, warning in warning_by_key.items():
        problems_with_key = [problem for problem in problems if key in problem.model_fields_set]
        if all(key in problem.idle_keys() for problem in problems_with_key):
            yield f"problem.{warning}"


def _identical_seed_warnings(cells: Sequence[Cell]) -> Iterator[str]:
    """Yield a warning for each reason why several seeds would give the same result."""
    starts = [cell.run.start for cell in cells if cell.run.start and cell.run.corner is None]
    if any(not start.noise and not start.shape for start in starts):
        yield "with start.noise = 0 every seed is the same run, and counts as one."
    if all(isinstance(cell.run.corner, dict) for cell in cells):
        yield "at a given corner every seed gives the same scores. One seed will do."
