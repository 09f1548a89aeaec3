"""Reading a job file, with the overrides from the command line, into a validated `Job`.

A job's *document* is the mapping that its file holds. It goes through three steps:

1. It is normalized: dotted names and short forms are spelled out, and the overrides are made.
2. Its budget, if it has one, is spelled out as a grid, stages and seeds.
3. A cell is built for each point of its grid in each stage. Faults are collected on the way, so
   that one message lists them all.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hsray.errors import InputError, collecting_errors, refuse
from hsray.formats.document import parse_override, plain, read_document
from hsray.formats.text import naming, reading, user_path
from hsray.job.budget import for_every_budget, spelled_out
from hsray.job.cells import CellBuilder, Chain
from hsray.job.dotted import flatten, merge
from hsray.job.keys import CELL_KEYS, JOB_KEYS, STUDY_KEYS, key_errors
from hsray.job.search import Point, Space
from hsray.job.sources import Sources
from hsray.job.study import Study
from hsray.job.sweep_settings import MOST_TRIALS, SweepSettings
from hsray.job.validated_job import ASKED_KEY, Job
from hsray.support.validation import validate_good_keys

MOST_CELLS = 100_000
# An override of one of these replaces it whole, and is not taken apart into dotted names.
_KEYS_REPLACED_WHOLE = (*STUDY_KEYS, "search.space")


def load_job(job: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()) -> Job:
    """Read and validate a job.

    Args:
        job: The path of a YAML or JSON job file, or a mapping with the same keys.
        overrides: Changes to make on top of it, each as `KEY=VALUE`, like "optimizer.lr=0.01".

    Returns:
        The job, with all its cells built and checked.

    Raises:
        InputError: If the job cannot run. The message has a line for each fault.
    """
    changes = parse_overrides(overrides)
    typed_texts = [value for value in changes.values() if isinstance(value, str)]
    if isinstance(job, Mapping):
        return _build_job(plain(job), changes, Sources(typed=typed_texts), overrides=overrides)

    path = user_path(job)
    with reading(path):
        document = read_document(path)
    with naming(place_in_errors(path, changes)):
        return _build_job(document, changes, Sources(path, typed_texts), path, overrides)


def place_in_errors(path: Path, changes: Mapping[str, Any]) -> str | Path:
    """Return where an error message says that the fault lies: in the file, or also in `--set`."""
    if changes:
        return f"{path} with --set"
    return path


def parse_overrides(overrides: Sequence[str]) -> dict[str, Any]:
    """Parse the overrides of a command line.

    Args:
        overrides: Texts of the form `KEY=VALUE`, with a dotted name and a YAML value.

    Returns:
        The values by their dotted names. Of two with the same name, the later holds.
    """
    changes: dict[str, Any] = {}
    for override in overrides:
        key, value = parse_override(override)
        if key in _KEYS_REPLACED_WHOLE:
            changes[key] = value
        else:
            changes |= flatten({key: value})
    return changes


def normalized(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a document with its dotted names and short forms spelled out, and `changes` made.

    Args:
        document: A job, or one of its stages, as the user wrote it.
        changes: New values by their dotted names. None removes a `grid`, a `search` or `stages`.

    Returns:
        Nested mappings. Only within a grid or a search do dotted names remain.
    """
    study = {key: document[key] for key in STUDY_KEYS if key in document}
    if isinstance(study.get("stages"), list):
        study["stages"] = [_normalized_stage(stage) for stage in study["stages"]]
    # An editor finds a JSON file's schema by `$schema`, which is no setting.
    settings = {key: document[key] for key in document if key not in (*STUDY_KEYS, "$schema")}

    merged = merge(study, flatten(settings))
    merged = merge(merged, changes)
    for key in STUDY_KEYS:
        if key in changes and changes[key] is None:
            del merged[key]
    return merged


def _normalized_stage(stage: Any) -> Any:
    """Normalize a stage. One that is no mapping is left for `Study` to refuse."""
    if isinstance(stage, dict):
        return normalized(stage, changes={})
    return stage


def with_its_budget_spent(
    document: Mapping[str, Any], changes: Mapping[str, Any], sources: Sources
) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """Normalize a job, and spell out its budget if it has one.

    Args:
        document: The job as the user wrote it.
        changes: The overrides, by their dotted names.
        sources: Finds the files that the job names.

    Returns:
        Two normalized documents: the job with its budget, or None if it has no budget; and the job
        that runs, which never has one.
    """
    # A change within the grid or the stages that a budget gives must wait until they are there.
    changes_before = {}
    changes_after = {}
    for key, value in changes.items():
        top_key = key.partition(".")[0]
        is_within_grid_or_stages = "." in key and top_key in ("grid", "stages")
        if is_within_grid_or_stages and top_key not in document:
            changes_after[key] = value
        else:
            changes_before[key] = value

    given = normalized(document, changes_before)
    if given.get("budget") is None:
        return None, normalized(document, changes)
    refuse(key_errors(given, JOB_KEYS))
    return given, normalized(spelled_out(given, sources), changes_after)


def _build_job(
    document: dict[str, Any],
    changes: dict[str, Any],
    sources: Sources,
    path: Path | None = None,
    overrides: Sequence[str] = (),
) -> Job:
    """Validate a document with `changes` made, which were parsed from `overrides`."""
    document = dict(document)
    asked = document.pop(ASKED_KEY, None)
    budget_job, document = with_its_budget_spent(document, changes, sources)
    changed_keys = list(changes)
    if budget_job:
        asked = {"job": budget_job, "file": str(path or "JOB"), "overrides": list(overrides)}
        # The budget's grid and stages were made with the changes, so they cannot clash with them.
        changed_keys = []

    errors = list(key_errors(document, JOB_KEYS))
    sweep_values = {key: document[key] for key in document if key in SweepSettings.model_fields}
    sweep = validate_good_keys(SweepSettings, sweep_values, errors)
    assert sweep is not None  # Each of its keys has a default.
    seeds = _seeds_of(sweep)
    base = _base_settings(document, errors)

    with collecting_errors(errors):
        study = Study(document, base, changed_keys, errors)
        _check_size(study, seed_count=len(seeds))
        builder = CellBuilder(base, study.stage_overrides, study.keys, sources, study.stages)
        chains = builder.chains(study.points())
        if study.space:
            chains += _chains_at_search_corners(study.space, builder, sources)
            chains_by_fingerprint = {chain[0].fingerprint: chain for chain in chains}
            chains = tuple(chains_by_fingerprint.values())
    refuse(errors)

    job = Job(
        name=sweep.name or _default_name(path, chains),
        resources=sweep.resources,
        early_stopping=sweep.early_stopping,
        chains=chains,
        seeds=seeds,
        stages=study.stages,
        space=study.space,
        asked=asked,
        _document=document,
        _sources=sources,
        _builder=builder,
        _jobs_of_every_budget=partial(_jobs_of_every_budget, asked, sources),
    )
    if job.trial_count > MOST_TRIALS:
        raise InputError(
            f"stages: with them the job has {job.trial_count:,} trials, which is more than the "
            f"limit of {MOST_TRIALS:,}. Give it fewer seeds or a smaller budget, or keep fewer."
        )
    return job


def _jobs_of_every_budget(asked: dict[str, Any] | None, sources: Sources) -> Iterator[Job]:
    """Yield a job for each length of run that a budget can give the job that was `asked`."""
    if not asked:
        return
    for document in for_every_budget(asked["job"], sources):
        yield _build_job(document, changes={}, sources=sources)


def _seeds_of(sweep: SweepSettings) -> Sequence[int]:
    if isinstance(sweep.seeds, int):
        return range(sweep.seeds)
    return tuple(sweep.seeds)


def _base_settings(document: Mapping[str, Any], errors: list[str]) -> dict[str, Any]:
    """Return the settings above the grid. A list among them is left out, and added to `errors`."""
    base = {}
    for key, value in document.items():
        if key not in CELL_KEYS:
            continue
        if isinstance(value, list) and key != "problem":
            errors.append(f"{key}: takes one value. To sweep a list, put it in the grid.")
        else:
            base[key] = value
    return base


def _default_name(path: Path | None, chains: Sequence[Chain]) -> str:
    """Return the name of the job's file, or else that of its first problem."""
    if path:
        return path.stem
    # A user's problem is named like "file.py:function".
    first_cell = chains[0][0]
    return first_cell.problem.name.rpartition(":")[2]


def _chains_at_search_corners(
    space: Space, builder: CellBuilder, sources: Sources
) -> tuple[Chain, ...]:
    """Return the chains at the valid corners of a space, and warn of the first invalid corner.

    Raises:
        InputError: If a range has no valid value between its ends.
    """

    def error_at(point: Point) -> str:
        """Return the first fault at a point, or an empty text if it is valid."""
        try:
            builder.chains([("search", flatten(point))])
        except InputError as error:
            return str(error).splitlines()[0].removeprefix("search: ")
        return ""

    refuse(space.range_errors(error_at))

    valid_corners = []
    errors = []
    for point in space.corners():
        error = error_at(point)
        if error:
            errors.append(error)
        else:
            valid_corners.append(point)
    if errors:
        sources.warnings.append(
            f"search.space: a part of it is invalid, and is left out: {errors[0]}"
        )
    return builder.chains(("search", flatten(point)) for point in valid_corners)


def _check_size(study: Study, seed_count: int) -> None:
    """Refuse a job with too many cells or trials, before any cell is built."""
    cell_count = study.point_count
    stage_count = 1
    if study.stages and not study.space:
        stage_count = len(study.stages)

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
