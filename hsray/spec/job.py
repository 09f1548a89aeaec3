"""A job: its file, the overrides from the command line, and the cells that they give."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hsray.errors import InputError, collecting, refuse
from hsray.files.text import naming, reading, user_path
from hsray.settings import salvage
from hsray.spec.cells import CellBuilder, Chain
from hsray.spec.document import parse_override, plain, read_document
from hsray.spec.dotted import flatten, merge
from hsray.spec.keys import CELL_KEYS, JOB_KEYS, STUDY_KEYS, key_faults
from hsray.spec.search import Point, Space
from hsray.spec.service import EarlyStopping, Resources, StageSettings, SweepSettings
from hsray.spec.sources import Sources
from hsray.spec.study import Study
from hsray.spec.trial import Cell, Trial

MOST_TRIALS = 1_000_000
MOST_CELLS = 100_000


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

    def notices(self) -> list[str]:
        """What the user should know before it runs."""
        found = list(self._sources.notices)
        for problem in dict.fromkeys(cell.problem for cell in self.cells):
            found += problem.cautions()
        starts = (cell.run.start for cell in self.cells)
        if len(self.seeds) > 1 and any(start and not start.noise for start in starts):
            found.append("with start.noise = 0 every seed is the same run, and counts as one.")
        return list(dict.fromkeys(found))

    def trials(self) -> Iterator[Trial]:
        """A grid's first stage: each seed in every cell before the next, so that halves compare."""
        return (Trial(chain[0], seed) for seed in self.seeds for chain in self.chains)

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
        if self.space:
            search = self.space.search.model_dump(mode="json")
            resolved |= {
                "search": search,
                "document": self._document,
                "points": [],
                "point_cells": [],
            }
        return resolved

    def bundle(self, folder: str | Path) -> Path:
        """Write a job file into `folder` that gives the same trials with nothing outside it."""
        job_file = Path(folder) / "job.json"
        job_file.parent.mkdir(parents=True, exist_ok=True)
        document = self._document | {"name": self.name}
        job_file.write_text(json.dumps(document, separators=(",", ":")))
        self._sources.pack(job_file)
        return job_file


def load_job(job: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()) -> Job:
    """Validate a job file, or a mapping like one, with `KEY=VALUE` overrides on top."""
    changes = parse_overrides(overrides)
    if isinstance(job, Mapping):
        return _build(plain(job), changes, None)
    path = user_path(job)
    with reading(path):
        document = read_document(path)
    with naming(f"{path} with --set" if changes else path):
        return _build(document, changes, path)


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


def _normalized_stage(stage: Any) -> Any:
    return normalized(stage, {}) if isinstance(stage, dict) else stage


def _build(document: dict[str, Any], changes: dict[str, Any], path: Path | None) -> Job:
    document = normalized(document, changes)
    faults = list(key_faults(document, JOB_KEYS))
    sweep = salvage(SweepSettings, _only(document, list(SweepSettings.model_fields)), faults)
    assert sweep is not None
    seeds = range(sweep.seeds) if isinstance(sweep.seeds, int) else tuple(sweep.seeds)

    base = _only(document, CELL_KEYS)
    for key in [key for key, value in base.items() if isinstance(value, list) and key != "problem"]:
        faults.append(f"{key}: takes one value. To sweep a list, put it in the grid.")
        del base[key]
    sources = Sources(path, [value for value in changes.values() if isinstance(value, str)])
    with collecting(faults):
        study = Study(document, base, list(changes), faults)
        _check_size(study.point_count, len(seeds))
        builder = CellBuilder(base, study.stage_overrides, study.keys, sources)
        chains = builder.chains(study.points())
    refuse(faults)
    name = sweep.name or (path.stem if path else chains[0][0].problem.name.rpartition(":")[2])
    service = name, sweep.resources, sweep.early_stopping
    return Job(*service, chains, seeds, study.stages, study.space, document, sources, builder)


def _only(values: Mapping[str, Any], keys: list[str]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in keys}


def _check_size(cell_count: int, seed_count: int) -> None:
    if cell_count > MOST_CELLS:
        raise InputError(f"grid: has more cells than the limit of {MOST_CELLS:,}. Split the job.")
    if cell_count * seed_count > MOST_TRIALS:
        raise InputError(
            f"seeds: {seed_count:,} seeds in {cell_count:,} cell(s) are more than the limit of "
            f"{MOST_TRIALS:,} trials. Split the job."
        )
