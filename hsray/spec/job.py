"""A job: its file, the overrides from the command line, and the trials that they give."""

import json
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import field_validator

from hsray.errors import InputError, collecting, refuse
from hsray.files.text import naming, reading, user_path
from hsray.optimization.settings import OptimizerSettings, RunSettings, StartSettings
from hsray.problems.registry import BUILT_IN_NAMES, settings_model
from hsray.problems.user import UserSettings
from hsray.settings import Settings, salvage, suggest
from hsray.spec.cells import CellBuilder
from hsray.spec.document import parse_override, plain, read_document
from hsray.spec.dotted import flatten, merge, overlap
from hsray.spec.grid import GridEntry, grid_entries
from hsray.spec.service import EarlyStopping, Resources
from hsray.spec.sources import Sources
from hsray.spec.trial import Cell, Trial

MOST_TRIALS = 1_000_000
MOST_CELLS = 100_000
_MOST_NAME_BYTES = 200
_UNFIT_FOR_A_FOLDER = re.compile(r"[/\\\x00-\x1f\x7f-\x9f]")


class SweepSettings(Settings):
    """The settings of a sweep as a whole, which the grid cannot vary."""

    name: str | None = None
    """Names the results folder and the MLflow experiment. By default the job file's name."""
    seeds: int | list[int] = 1
    """A count, for the seeds 0, 1, 2 and so on, or a list. Each seed runs in every cell."""
    resources: Resources = Resources()
    """What each trial may use."""
    early_stopping: EarlyStopping | None = None
    """Stop the trials that lag behind the others in their cell. Off by default."""

    @field_validator("name", mode="before")
    @classmethod
    def _fit_for_a_folder(cls, name: Any) -> Any:
        if type(name) in (int, float):
            return str(name)
        if isinstance(name, str):
            # macOS stores an accent apart from its letter; the name must still find its folder.
            name = unicodedata.normalize("NFC", name).replace("\xa0", " ").strip()
            if not name.strip(".") or _UNFIT_FOR_A_FOLDER.search(name):
                raise ValueError("should be fit to name a folder: no slash or control character")
            if len(name.encode()) > _MOST_NAME_BYTES:
                raise ValueError(f"should be at most {_MOST_NAME_BYTES} bytes long")
        return name

    @field_validator("seeds", mode="before")
    @classmethod
    def _count_or_list(cls, seeds: Any) -> Any:
        def whole(value: Any, least: int) -> bool:
            return type(value) in (int, float) and least <= value < 2**63 and value == int(value)

        if isinstance(seeds, str) and seeds.strip().isdecimal():
            seeds = int(seeds)
        if whole(seeds, 1):
            return seeds
        if isinstance(seeds, list) and seeds and all(whole(seed, 0) for seed in seeds):
            return list(dict.fromkeys(seeds))
        raise ValueError("should be a count of 1 or more, or a list of whole numbers from 0 up")

    @field_validator("early_stopping", mode="before")
    @classmethod
    def _as_switch(cls, value: Any) -> Any:
        return ({} if value else None) if isinstance(value, bool) else value


_CELL_KEYS = ["problem", *(key for key in RunSettings.model_fields if key != "seed")]
_JOB_KEYS = [*_CELL_KEYS, *SweepSettings.model_fields, "grid"]


@dataclass(frozen=True)
class Job:
    """A validated job."""

    name: str
    resources: Resources
    early_stopping: EarlyStopping | None
    cells: tuple[Cell, ...]
    seeds: Sequence[int]
    _document: dict[str, Any] = field(repr=False)
    _sources: Sources = field(repr=False)

    @property
    def trial_count(self) -> int:
        return len(self.cells) * len(self.seeds)

    @property
    def files(self) -> list[Path]:
        """The local files that the job names."""
        return list(dict.fromkeys(self._sources.files))

    def notices(self) -> list[str]:
        """What the user should know before it runs."""
        found = list(self._sources.notices)
        found += (
            line for problem in {c.problem: 0 for c in self.cells} for line in problem.cautions()
        )
        if len(self.seeds) > 1 and any(
            cell.run.start and not cell.run.start.noise for cell in self.cells
        ):
            found.append("with start.noise = 0 every seed is the same run, and counts as one.")
        return list(dict.fromkeys(found))

    def trials(self) -> Iterator[Trial]:
        """Each seed in every cell before the next seed, so that a half-done sweep compares."""
        return (Trial(cell, seed) for seed in self.seeds for cell in self.cells)

    def resolved(self) -> dict[str, Any]:
        """The job with every default filled in, ready for JSON."""
        stopping = self.early_stopping
        return {
            "name": self.name,
            "seeds": len(self.seeds) if isinstance(self.seeds, range) else list(self.seeds),
            "resources": self.resources.model_dump(mode="json"),
            "early_stopping": stopping and stopping.model_dump(mode="json"),
            "cells": [
                {
                    "id": cell.cell_id,
                    "label": cell.label,
                    "swept": cell.swept,
                    "settings": cell.settings(),
                }
                for cell in self.cells
            ],
        }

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
        changes |= {key: value} if key == "grid" else flatten({key: value})
    return changes


def _build(document: dict[str, Any], changes: dict[str, Any], path: Path | None) -> Job:
    # An editor finds a JSON file's schema by this key.
    document.pop("$schema", None)
    grid = {"grid": document.pop("grid")} if "grid" in document else {}
    document = merge(merge(grid, flatten(document)), changes)
    if changes.get("grid", ...) is None:
        del document["grid"]
    faults = list(_key_faults(document, _JOB_KEYS))
    sweep = salvage(SweepSettings, _only(document, list(SweepSettings.model_fields)), faults)
    assert sweep is not None
    seeds = range(sweep.seeds) if isinstance(sweep.seeds, int) else tuple(sweep.seeds)

    base = _only(document, _CELL_KEYS)
    for key in [key for key, value in base.items() if isinstance(value, list) and key != "problem"]:
        faults.append(f"{key}: takes one value. To sweep a list, put it in the grid.")
        del base[key]
    sources = Sources(path, [value for value in changes.values() if isinstance(value, str)])
    with collecting(faults):
        entries = grid_entries(document.get("grid", [{}]), base)
        _check_size(sum(entry.cell_count for entry in entries), len(seeds))
        grid_faults = {entry: list(_entry_faults(entry, changes)) for entry in entries}
        faults += (f"{e.place}: {fault}" for e, found in grid_faults.items() for fault in found)
        cells = CellBuilder(base, sources).cells([e for e in entries if not grid_faults[e]])
    refuse(faults)
    name = sweep.name or (path.stem if path else cells[0].problem.name.rpartition(":")[2])
    return Job(name, sweep.resources, sweep.early_stopping, cells, seeds, document, sources)


def _only(values: Mapping[str, Any], keys: list[str]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in keys}


def _key_faults(keys: Iterable[str], allowed: list[str]) -> Iterator[str]:
    for key in (key.partition(".")[0] for key in keys):
        if key == "seed":
            yield "seed: a job takes 'seeds', above the grid: a count, or a list."
        elif key in allowed:
            continue
        elif key in _JOB_KEYS:
            yield f"{key}: the grid cannot vary it. Allowed: {', '.join(allowed)}."
        elif ":" in key:
            yield f"{key}: unknown key. Put a space after the colon."
        elif parent := _parent_of(key):
            yield f"{key}: unknown key. Did you mean '{parent}.{key}'?"
        else:
            yield f"{key}: unknown key. {suggest(key, allowed)}"


def _parent_of(key: str) -> str | None:
    """The mapping in which a misplaced key belongs."""
    models: list[tuple[str, type[Settings]]] = [
        ("optimizer", OptimizerSettings),
        ("resources", Resources),
        ("start", StartSettings),
        ("problem", UserSettings),
        *(("problem", settings_model(name)) for name in BUILT_IN_NAMES),
    ]
    return next((parent for parent, model in models if key in model.model_fields), None)


def _check_size(cell_count: int, seed_count: int) -> None:
    if cell_count > MOST_CELLS:
        raise InputError(f"grid: has more cells than the limit of {MOST_CELLS:,}. Split the job.")
    if cell_count * seed_count > MOST_TRIALS:
        raise InputError(
            f"seeds: {seed_count:,} seeds in {cell_count:,} cell(s) are more than the limit of "
            f"{MOST_TRIALS:,} trials. Split the job."
        )


def _entry_faults(entry: GridEntry, changes: Mapping[str, Any]) -> Iterator[str]:
    yield from _key_faults(entry.keys, _CELL_KEYS)
    for key in entry.keys:
        if any(overlap(key, changed) for changed in changes):
            yield (
                f"{key}: the grid would override --set. Replace the grid as well, with "
                "--set 'grid=[{...}]', or drop it with --set grid=null."
            )
