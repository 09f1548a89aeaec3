"""What a job may keep of the results that are already in its folder.

The table under "Running a job again" in docs/sweeps.md states the rules, and `continuation`
applies them. A "cell" here is a cell as a manifest describes it: a dict with an `id`, a `label`,
its `settings`, and in a job with stages its `stage`.
"""

import platform
import uuid
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from hsray.errors import InputError
from hsray.job import Job
from hsray.problems.ranking import Ranking
from hsray.results import contents
from hsray.results.stored import StoredSweep
from hsray.support.revision import ALGORITHM_REVISION
from hsray.support.words import counted
from hsray.sweep.planning.changed_settings import changed_settings_error
from hsray.sweep.planning.rankings import stage_rankings

#: What follows the label of a cell that is no longer in the job, before the start of its id.
REPLACED = " (replaced, "
_RECORDED_PACKAGES = (
    "hsray",
    "torch",
    "numpy",
    "scipy",
    "numba",
    "ceviche",
    "ray",
    "pyarrow",
    "mlflow",
)


@dataclass(frozen=True)
class Continuation:
    """The manifest that a job gives its folder, and the stored trials that it keeps."""

    manifest: dict[str, Any]
    #: The status of each stored trial that stays, by its id. The job's other trials are to be run.
    kept: dict[str, str]
    #: The kept trials that the job's first stage asks for. It is empty for a search.
    done: set[str]
    #: The manifest that the folder held before, if it held one.
    stored: dict[str, Any] | None
    #: The kept trials that are set aside: of another revision, or of a later stage that changed.
    replaced: set[str]
    #: The cell's id and the seed of each stored trial that is computed again, as a file is lost.
    lost: list[tuple[str, int]] = field(default_factory=list)
    #: Sentences on what is lost, and on what is set aside.
    warnings: list[str] = field(default_factory=list)


@dataclass
class _StoredTrials:
    """A folder's trials, sorted by what the job does with them."""

    #: The status of each finished or pruned trial that stays, by its id.
    scored: dict[str, str] = field(default_factory=dict)
    #: The scored trials that a grid's first stage asks for.
    done: set[str] = field(default_factory=set)
    #: The failed trials that the job does not ask for, and so does not try again.
    failed: list[str] = field(default_factory=list)
    #: The cell of each trial in `scored` and `failed`, by the trial's id.
    cell_id_of: dict[str, str] = field(default_factory=dict)
    #: The cell's id and the seed of each trial that is computed again, as a file is lost.
    lost: list[tuple[str, int]] = field(default_factory=list)


def continuation(job: Job, folder: StoredSweep) -> Continuation:
    """Work out how a job goes on from what its results folder holds. Nothing is written.

    Args:
        job: The job that is about to run.
        folder: Its results folder, which may be new.

    Returns:
        The folder's next manifest, and what becomes of each stored trial.

    Raises:
        InputError: The job would put its first stage beside one of other settings, or a later
            revision of the solver wrote the folder.
    """
    manifest = _new_manifest(job)
    stored = folder.manifest
    if stored is None:
        return Continuation(manifest, kept={}, done=set(), stored=None, replaced=set())
    manifest["sweep_id"] = stored["sweep_id"]
    manifest["experiment"] = stored["experiment"]

    # Find the cells of the stored job, and those of this one.
    former_ids = {cell["id"] for cell in stored["job"]["cells"] if contents.is_in_job(cell)}
    outdated_ids = _outdated_cell_ids(folder)
    newly_outdated_ids = former_ids & outdated_ids
    if job.space and not newly_outdated_ids:
        _adopt_stored_points(job, manifest, stored)
    asked_cells = manifest["job"]["cells"]
    stage_of_asked_cell = {cell["id"]: cell.get("stage", 0) for cell in asked_cells}
    new_cells = [cell for cell in asked_cells if cell["id"] not in former_ids]

    # Decide which stored trials stay, and which are run again.
    damaged = folder.lacks(folder.rows)
    trials = _sort_stored_trials(job, folder, stage_of_asked_cell, damaged)

    # Decide what becomes of the stored cells that this job does not ask for.
    unasked_ids = set(trials.cell_id_of.values()) - stage_of_asked_cell.keys()
    adds_no_cell = not new_cells and not job.space
    is_part_of_stored_job = adds_no_cell and bool(unasked_ids & former_ids)
    if is_part_of_stored_job:
        _keep_stored_job(manifest, stored)
    else:
        # A cell in which all trials failed is dropped, so that mended code may replace it.
        scored_ids = {trials.cell_id_of[trial_id] for trial_id in trials.scored}
        left_out_ids = unasked_ids & scored_ids
        conflict = _carry_over_cells(job, left_out_ids, outdated_ids, manifest, stored)
        if conflict is not None:
            candidates = new_cells or [cell.manifest_entry() for cell in job.cells]
            raise changed_settings_error(folder.location, conflict, candidates)

    kept, replaced = _kept_and_replaced(trials, manifest)
    warnings = _damage_warnings(damaged, kept)
    outdated_count = sum(trials.cell_id_of[trial_id] in newly_outdated_ids for trial_id in kept)
    if outdated_count:
        warnings.append(
            f"another revision of hsray's solver scored {counted(outdated_count, 'stored trial')}, "
            "so the job is computed anew. Those stay in the tables, with in_job false."
        )
    return Continuation(manifest, kept, trials.done, stored, replaced, trials.lost, warnings)


def record_versions(plan: Continuation, remaining: int) -> list[str]:
    """Record in the plan's manifest which versions of the packages made its trials.

    Args:
        plan: The continuation, whose manifest is changed in place.
        remaining: The number of trials that are still to run. With none, the stored versions stand.

    Returns:
        A warning if kept trials and new ones will come from different versions, and else nothing.
    """
    if plan.stored is None:
        return []
    manifest = plan.manifest
    stored_versions = plan.stored["versions"]
    current_versions = manifest["versions"]
    manifest["earlier_versions"] = plan.stored["earlier_versions"]
    if not remaining:
        manifest["versions"] = stored_versions
        return []
    if not plan.kept or stored_versions == current_versions:
        return []

    manifest["earlier_versions"] = [*plan.stored["earlier_versions"], stored_versions]
    changes = []
    for package, stored_version in stored_versions.items():
        current_version = current_versions.get(package)
        if current_version != stored_version:
            changes.append(f"{package} {stored_version} (now {current_version})")
    return [f"the stored trials were computed with {', '.join(changes)}."]


def _new_manifest(job: Job) -> dict[str, Any]:
    """Return the manifest that the job would give an empty folder."""
    stages = [
        {"ranking": asdict(ranking or Ranking()), "is_comparable": ranking is not None}
        for ranking in stage_rankings(job)
    ]
    versions = {"python": platform.python_version()}
    for package in _RECORDED_PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)

    manifest: dict[str, Any] = {
        "format_version": contents.FORMAT_VERSION,
        "sweep_id": uuid.uuid4().hex,
        "experiment": job.name,
        "planned_trials": job.trial_count,
        # The sweep as a whole is ranked as its last stage is.
        **stages[-1],
    }
    if job.stages:
        manifest["stages"] = stages
    manifest["versions"] = versions
    manifest["earlier_versions"] = []
    manifest["job"] = job.resolved()
    return manifest


def _outdated_cell_ids(folder: StoredSweep) -> set[str]:
    """Return the ids of the stored cells whose trials a lower `algorithm_revision` made."""
    if any(row["algorithm_revision"] > ALGORITHM_REVISION for row in folder.rows):
        raise InputError(f"{folder.location}: a later release of hsray wrote it. Upgrade hsray.")
    return {row["cell_id"] for row in folder.rows if row["algorithm_revision"] < ALGORITHM_REVISION}


def _adopt_stored_points(job: Job, manifest: dict[str, Any], stored: Mapping[str, Any]) -> None:
    """Copy the points that a search has chosen so far into `manifest`, with their cells."""
    described_job = manifest["job"]
    described_job["points"] = stored["job"].get("points", [])
    described_job["point_cells"] = stored["job"].get("point_cells", [])
    cells = []
    for point in described_job["points"]:
        # An invalid point has no cells.
        with suppress(InputError):
            cells += [cell.manifest_entry() for cell in job.chain_at(point)]
    # A cell that several points give is listed once: as the first describes it, at the last place.
    last_first = {cell["id"]: cell for cell in reversed(cells)}
    described_job["cells"] = list(reversed(last_first.values()))


def _sort_stored_trials(
    job: Job,
    folder: StoredSweep,
    stage_of_asked_cell: Mapping[str, int],
    damaged_trial_ids: Collection[str],
) -> _StoredTrials:
    """Sort the folder's trials into those that stay and those that the job runs again."""
    seeds: Collection[int] = job.seeds
    if not isinstance(seeds, range):
        # A range is quick to search as it is.
        seeds = set(seeds)

    trials = _StoredTrials()
    for row in folder.rows:
        trial_id = row["trial_id"]
        cell_id = row["cell_id"]
        status = row["status"]
        is_asked = cell_id in stage_of_asked_cell and row["seed"] in seeds
        must_run_in_full = status == "pruned" and not job.early_stopping
        if is_asked and (status == "failed" or must_run_in_full):
            continue
        if is_asked and trial_id in damaged_trial_ids:
            trials.lost.append((cell_id, row["seed"]))
            continue

        trials.cell_id_of[trial_id] = cell_id
        if status == "failed":
            trials.failed.append(trial_id)
            continue
        trials.scored[trial_id] = status
        if is_asked and stage_of_asked_cell[cell_id] == 0 and not job.space:
            trials.done.add(trial_id)
    return trials


def _keep_stored_job(manifest: dict[str, Any], stored: Mapping[str, Any]) -> None:
    """Let the stored job go on describing the folder, as the new job runs only a part of it.

    The new job gives only the keys that decide no cell's settings.
    """
    described_job = dict(stored["job"])
    for key in ("name", "seeds", "resources", "early_stopping", "asked"):
        if key in manifest["job"]:
            described_job[key] = manifest["job"][key]
    manifest["job"] = described_job
    for key in ("ranking", "is_comparable", "stages"):
        if key in stored:
            manifest[key] = stored[key]


def _carry_over_cells(
    job: Job,
    left_out_ids: Collection[str],
    outdated_ids: Collection[str],
    manifest: dict[str, Any],
    stored: Mapping[str, Any],
) -> dict[str, Any] | None:
    """Add to `manifest` the stored cells that have results, but that the job leaves out.

    Returns:
        The first cell that cannot stay beside the job's, as it is a first stage of other
        settings. None if all can stay.
    """
    left_out = [cell for cell in stored["job"]["cells"] if cell["id"] in left_out_ids]
    if not left_out:
        return None
    ids_of_any_budget = job.cell_ids_of_any_budget()
    for cell in left_out:
        is_of_later_stage = bool(cell.get("stage"))
        if cell["id"] in ids_of_any_budget:
            _keep_as_a_rival(cell, manifest, stored)
        elif is_of_later_stage or cell["id"] in outdated_ids:
            manifest["job"]["cells"].append(_marked_as_replaced(cell))
        else:
            return cell
    return None


def _keep_as_a_rival(
    cell: dict[str, Any], manifest: dict[str, Any], stored: Mapping[str, Any]
) -> None:
    """Keep a cell that another budget gave this job, so that its designs can still be the best."""
    described_job = manifest["job"]
    rival = dict(cell)
    rival.pop(contents.IN_JOB, None)
    is_label_taken = any(other["label"] == cell["label"] for other in described_job["cells"])
    if is_label_taken:
        rival["label"] = f"{cell['label']} ({cell['settings']['steps']} steps)"
    described_job["cells"].append(rival)

    # The other budget may have paid for more stages.
    stage_count = cell["stage"] + 1
    described_job["stages"] += stored["job"]["stages"][len(described_job["stages"]) : stage_count]
    manifest["stages"] += stored["stages"][len(manifest["stages"]) : stage_count]


def _marked_as_replaced(cell: dict[str, Any]) -> dict[str, Any]:
    """Return the cell with `in_job` false, and with a label that says so."""
    if not contents.is_in_job(cell):
        return cell
    return cell | {contents.IN_JOB: False, "label": f"{cell['label']}{REPLACED}{cell['id'][:5]})"}


def _kept_and_replaced(
    trials: _StoredTrials, manifest: Mapping[str, Any]
) -> tuple[dict[str, str], set[str]]:
    """Return `Continuation.kept` and `Continuation.replaced`, once the manifest has its cells."""
    cell_by_id = {cell["id"]: cell for cell in manifest["job"]["cells"]}
    kept = dict(trials.scored)
    for trial_id in trials.failed:
        # A failure stays on record as long as its cell does.
        if trials.cell_id_of[trial_id] in cell_by_id:
            kept[trial_id] = "failed"

    replaced = set()
    for trial_id in kept:
        cell = cell_by_id.get(trials.cell_id_of[trial_id], {})
        if not contents.is_in_job(cell):
            replaced.add(trial_id)
    return kept, replaced


def _damage_warnings(damaged: Mapping[str, str], kept: Mapping[str, str]) -> list[str]:
    """Say which trials lack a file, and whether this job restores them."""
    groups = defaultdict(list)
    for trial_id, lost_part in damaged.items():
        is_kept = trial_id in kept
        groups[lost_part, is_kept].append(trial_id)

    sentences = []
    for (lost_part, is_kept), trial_ids in groups.items():
        which = f"trial {trial_ids[0]}"
        if len(trial_ids) > 1:
            which += f" and of {len(trial_ids) - 1:,} more"
        if is_kept:
            remedy = "That cannot be restored, as this job does not ask for such a trial."
        else:
            remedy = "Each such trial is computed again."
        sentences.append(f"lost or damaged: the {lost_part} of {which}. {remedy}")
    return sentences
