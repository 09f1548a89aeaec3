"""A job: its file, the overrides from the command line, and the cells that they give."""

import json
import operator
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from hsray.errors import InputError, collecting, refuse
from hsray.formats.document import parse_override, plain, read_document
from hsray.formats.text import naming, reading, user_path
from hsray.job.budget import for_every_budget, overrun_warnings, spelled_out, stage_seconds
from hsray.job.cells import CellBuilder, Chain
from hsray.job.dotted import flatten, merge
from hsray.job.keys import CELL_KEYS, JOB_KEYS, STUDY_KEYS, key_errors
from hsray.job.search import Point, Space
from hsray.job.service import MOST_TRIALS, EarlyStopping, Resources, StageSettings, SweepSettings
from hsray.job.sources import Sources
from hsray.job.study import Study
from hsray.job.trial import Cell, Trial
from hsray.problems.registry import build_problem
from hsray.support.validation import salvage

MOST_CELLS = 100_000
# Where a bundled job keeps `Job.asked`.
_ASKED = "$asked"


@dataclass(frozen=True)
class Job:
    """A validated job."""

    name: str
    resources: Resources
    early_stopping: EarlyStopping | None
    #: One for each point of the grid. Of a search, some that span its space, for estimates.
    chains: tuple[Chain, ...]
    seeds: Sequence[int]
    #: Empty if the job has no `stages`.
    stages: tuple[StageSettings, ...]
    space: Space | None
    #: With a budget, the job as the user gave it, and the file and overrides that it came from.
    asked: dict[str, Any] | None
    _document: dict[str, Any] = field(repr=False)
    _sources: Sources = field(repr=False)
    _builder: CellBuilder = field(repr=False)

    @property
    def cells(self) -> tuple[Cell, ...]:
        """Stage by stage."""
        return tuple(cell for stage in zip(*self.chains, strict=True) for cell in stage)

    @property
    def point_count(self) -> int:
        return self.space.search.points if self.space else len(self.chains)

    @property
    def trial_counts(self) -> list[int]:
        """For each stage, if no trial fails."""
        counts = [self.point_count * len(self.seeds)]
        for stage in self.stages[1:]:
            counts.append(min(counts[-1], stage.keep * (self.point_count if stage.per_cell else 1)))
        return counts

    @property
    def trial_count(self) -> int:
        return sum(self.trial_counts)

    @property
    def files(self) -> list[Path]:
        """The local files that the job names."""
        return list(dict.fromkeys(self._sources.files))

    def core_seconds(self) -> float:
        """The CPU time of all its trials, from a count of their solves."""
        return sum(map(operator.mul, stage_seconds(self.chains), self.trial_counts))

    def warnings(self) -> list[str]:
        """What the user should know before it runs."""
        found = list(self._sources.warnings)
        problems = list(dict.fromkeys(cell.problem for cell in self.cells))
        for problem in problems:
            found += [*problem.warnings(), *build_problem(problem).setup_warnings()]
        # A key may be there for the sake of another cell or stage.
        ignored = {key: text for each in problems for key, text in each.ignored().items()}
        found += (
            f"problem.{text}"
            for key, text in ignored.items()
            if all(key in each.idle_keys() for each in problems if key in each.model_fields_set)
        )
        if "etch_nm" in self._document and not any(build_problem(p).pixel_nm for p in problems):
            found.append("etch_nm does nothing here, as the problem has no pixel size.")
        if self.asked:
            found += overrun_warnings(self.asked["job"], self.core_seconds())
        starts = (cell.run.start for cell in self.cells if cell.run.corner is None)
        if len(self.seeds) > 1 and any(s and not (s.noise or s.shape) for s in starts):
            found.append("with start.noise = 0 every seed is the same run, and counts as one.")
        if len(self.seeds) > 1 and all(isinstance(cell.run.corner, dict) for cell in self.cells):
            found.append("at a given corner every seed gives the same scores. One seed will do.")
        return list(dict.fromkeys(found))

    def trials(self) -> Iterator[Trial]:
        """A grid's first stage: each seed in every cell before the next, so that halves compare."""
        return (Trial(chain[0], seed) for seed in self.seeds for chain in self.chains)

    def cell_ids_of_any_budget(self) -> set[str]:
        """Give the cells that this job has under any budget. A job with none has no such cells."""
        if not self.asked:
            return set()
        jobs = (
            _build(document, {}, self._sources, None)
            for document in for_every_budget(self.asked["job"], self._sources)
        )
        return {cell.cell_id for job in jobs for cell in job.cells}

    def as_yaml(self) -> str:
        """A job file that gives the same trials. A budget is spelled out in it."""
        return yaml.safe_dump(
            self._document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
        )

    def chain_at(self, point: Point) -> Chain:
        return self._builder.chains([("search", flatten(point))])[0]

    def resolved(self) -> dict[str, Any]:
        """The job with every default filled in, ready for JSON. A search has no cells yet."""
        stopping = self.early_stopping
        resolved = {
            "name": self.name,
            "seeds": len(self.seeds) if isinstance(self.seeds, range) else list(self.seeds),
            "resources": self.resources.model_dump(mode="json"),
            "early_stopping": stopping and stopping.model_dump(mode="json"),
            "cells": [] if self.space else [cell.described() for cell in self.cells],
        }
        if self.stages:
            resolved["stages"] = [stage.model_dump() for stage in self.stages]
        if self.asked:
            resolved["asked"] = self.asked
        if self.space or not self.asked:
            resolved["document"] = {k: v for k, v in self._document.items() if k != "name"}
        if self.space:
            search = self.space.search.model_dump(mode="json")
            resolved |= {"search": search, "points": [], "point_cells": []}
        return resolved

    def bundle(self, folder: str | Path) -> Path:
        """Write a job file into `folder` that gives the same trials with nothing outside it."""
        job_file = Path(folder) / "job.json"
        job_file.parent.mkdir(parents=True, exist_ok=True)
        document = self._document | {"name": self.name}
        if self.asked:
            document[_ASKED] = self.asked
        job_file.write_text(json.dumps(document, separators=(",", ":")))
        self._sources.pack(job_file)
        return job_file


def load_job(job: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()) -> Job:
    """Validate a job file, or a mapping like one, with `KEY=VALUE` overrides on top."""
    changes = parse_overrides(overrides)
    typed = [value for value in changes.values() if isinstance(value, str)]
    if isinstance(job, Mapping):
        return _build(plain(job), changes, Sources(None, typed), None, overrides)
    path = user_path(job)
    with reading(path):
        document = read_document(path)
    with naming(f"{path} with --set" if changes else path):
        return _build(document, changes, Sources(path, typed), path, overrides)


def parse_overrides(overrides: Sequence[str]) -> dict[str, Any]:
    """Dotted names and their values. Of two with the same name, the later holds."""
    changes: dict[str, Any] = {}
    for key, value in map(parse_override, overrides):
        changes |= {key: value} if key in (*STUDY_KEYS, "search.space") else flatten({key: value})
    return changes


def normalized(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """With dotted names and short forms spelled out, and `changes` made."""
    # An editor finds a JSON file's schema by `$schema`.
    rest = {key: value for key, value in document.items() if key not in (*STUDY_KEYS, "$schema")}
    study = {key: document[key] for key in STUDY_KEYS if key in document}
    if isinstance(stages := study.get("stages"), list):
        study["stages"] = [_normalized_stage(stage) for stage in stages]
    merged = merge(merge(study, flatten(rest)), changes)
    return {k: v for k, v in merged.items() if not (k in STUDY_KEYS and changes.get(k, 0) is None)}


def with_its_budget_spent(
    document: Mapping[str, Any], changes: Mapping[str, Any], sources: Sources
) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """The job as given, if it has a budget; and the normalized job that runs."""
    # A change within the stages that a budget gives must wait for them.
    later = {
        key: value
        for key, value in changes.items()
        if "." in key and key.partition(".")[0] in {"grid", "stages"} - {*document}
    }
    given = normalized(document, {key: changes[key] for key in changes if key not in later})
    if given.get("budget") is None:
        return None, normalized(document, changes)
    refuse(key_errors(given, JOB_KEYS))
    return given, normalized(spelled_out(given, sources), later)


def _normalized_stage(stage: Any) -> Any:
    return normalized(stage, {}) if isinstance(stage, dict) else stage


def _build(
    document: dict[str, Any],
    changes: dict[str, Any],
    sources: Sources,
    path: Path | None,
    overrides: Sequence[str] = (),
) -> Job:
    document = dict(document)
    asked = document.pop(_ASKED, None)
    given, document = with_its_budget_spent(document, changes, sources)
    if given:
        asked = {"job": given, "file": str(path or "JOB"), "overrides": list(overrides)}
        changes = {}
    errors = list(key_errors(document, JOB_KEYS))
    sweep = salvage(SweepSettings, _only(document, list(SweepSettings.model_fields)), errors)
    assert sweep is not None
    seeds = range(sweep.seeds) if isinstance(sweep.seeds, int) else tuple(sweep.seeds)

    base = _only(document, CELL_KEYS)
    for key in [key for key, value in base.items() if isinstance(value, list) and key != "problem"]:
        errors.append(f"{key}: takes one value. To sweep a list, put it in the grid.")
        del base[key]
    with collecting(errors):
        study = Study(document, base, list(changes), errors)
        stage_count = 1 if study.space else len(study.stages) or 1
        _check_size(study.point_count, stage_count, len(seeds))
        builder = CellBuilder(base, study.stage_overrides, study.keys, sources, study.stages)
        chains = builder.chains(study.points())
        if study.space:
            corners = _search_corners(study.space, builder, sources)
            chains = tuple({c[0].fingerprint: c for c in (*chains, *corners)}.values())
    refuse(errors)
    name = sweep.name or (path.stem if path else chains[0][0].problem.name.rpartition(":")[2])
    service = name, sweep.resources, sweep.early_stopping
    job = Job(*service, chains, seeds, study.stages, study.space, asked, document, sources, builder)
    if job.trial_count > MOST_TRIALS:
        raise InputError(
            f"stages: with them the job has {job.trial_count:,} trials, which is more than the "
            f"limit of {MOST_TRIALS:,}. Give it fewer seeds or a smaller budget, or keep fewer."
        )
    return job


def _search_corners(space: Space, builder: CellBuilder, sources: Sources) -> tuple[Chain, ...]:
    """The valid corners of a space. Refuses a range with no valid value between its ends."""

    def error_at(point: Point) -> str:
        try:
            builder.chains([("search", flatten(point))])
        except InputError as error:
            return str(error).splitlines()[0].removeprefix("search: ")
        return ""

    refuse(space.range_errors(error_at))
    errors = {place: error_at(point) for place, point in enumerate(space.corners())}
    if error := next(filter(None, errors.values()), None):
        sources.warnings.append(f"search.space: a part of it is invalid, and is left out: {error}")
    valid = (point for place, point in enumerate(space.corners()) if not errors[place])
    return builder.chains(("search", flatten(point)) for point in valid)


def _only(values: Mapping[str, Any], keys: list[str]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in keys}


def _check_size(cell_count: int, stage_count: int, seed_count: int) -> None:
    if cell_count > MOST_CELLS:
        raise InputError(f"grid: has more cells than the limit of {MOST_CELLS:,}. Split the job.")
    if cell_count * stage_count > MOST_CELLS:
        raise InputError(
            f"grid: {cell_count:,} cells in each of {stage_count} stages are more than the limit "
            f"of {MOST_CELLS:,}. Split the job into parts of {MOST_CELLS // stage_count:,} cells."
        )
    if cell_count * seed_count > MOST_TRIALS:
        raise InputError(
            f"seeds: {seed_count:,} seeds in {cell_count:,} cell(s) are more than the limit of "
            f"{MOST_TRIALS:,} trials. Split the job."
        )
