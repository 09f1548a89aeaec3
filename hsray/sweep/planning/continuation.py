"""What a job may keep of the results that are already in its folder."""

import platform
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from operator import itemgetter
from typing import Any

from hsray.errors import InputError
from hsray.job import Job
from hsray.job.trial import Cell
from hsray.problems.ranking import Ranking
from hsray.results import contents
from hsray.results.stored import StoredSweep
from hsray.support.revision import ALGORITHM_REVISION
from hsray.support.words import counted
from hsray.sweep.planning.rankings import stage_rankings

_PACKAGES = ("hsray", "torch", "numpy", "scipy", "numba", "ceviche", "ray", "pyarrow", "mlflow")
_MOST_DIFFERENCES = 4


@dataclass(frozen=True)
class Continuation:
    """The manifest that a job gives its folder, and the stored trials that it keeps."""

    manifest: dict[str, Any]
    #: The stored trials that stay, with their status. All others of the job are to be run.
    kept: dict[str, str]
    #: Those of them that the job's first stage asks for.
    done: set[str]
    #: What was stored before, if anything.
    stored: dict[str, Any] | None
    #: The kept trials that are set aside: of another revision, or of a later stage that changed.
    replaced: set[str]
    #: The cell's id and the seed of each stored trial that is computed again, as a file is lost.
    lost: list[tuple[str, int]] = field(default_factory=list)
    #: Sentences on what is lost, and on what is set aside.
    warnings: list[str] = field(default_factory=list)


def continuation(job: Job, folder: StoredSweep) -> Continuation:
    """Reads only. Refuses a job that would put its first stage beside one of other settings."""
    stored = folder.manifest
    manifest = _manifest(job) | {key: stored[key] for key in ("sweep_id", "experiment") if stored}
    if stored is None:
        return Continuation(manifest, {}, set(), None, set())

    cells = manifest["job"]["cells"]
    outdated = _outdated_cell_ids(folder)
    former = {cell["id"] for cell in stored["job"]["cells"] if contents.is_in_job(cell)}
    if job.space and not former & outdated:
        # The stored points stand, so their cells are the job's.
        manifest["job"] |= {key: stored["job"].get(key, []) for key in ("points", "point_cells")}
        for point in manifest["job"]["points"]:
            with suppress(InputError):
                cells += (cell.described() for cell in job.chain_at(point))
        cells[:] = {cell["id"]: cell for cell in reversed(cells)}.values()
        cells.reverse()
    stages = {cell["id"]: cell.get("stage", 0) for cell in cells}
    seeds = job.seeds if isinstance(job.seeds, range) else set(job.seeds)
    kept, failed_elsewhere, cell_ids, done = {}, {}, {}, set()
    lacking = folder.lacks(folder.rows)
    lost = []
    for row in folder.rows:
        trial_id, status, cell, seed = itemgetter("trial_id", "status", "cell_id", "seed")(row)
        is_asked = cell in stages and seed in seeds
        if is_asked and (status == "failed" or (status == "pruned" and not job.early_stopping)):
            continue
        if is_asked and trial_id in lacking:
            lost.append((cell, seed))
            continue
        cell_ids[trial_id] = cell
        if status == "failed":
            failed_elsewhere[trial_id] = cell
            continue
        kept[trial_id] = status
        if is_asked and stages[cell] == 0 and not job.space:
            done.add(trial_id)

    left_out = {cell_ids[trial_id] for trial_id in kept} - {*stages}
    new_cells = [cell for cell in cells if cell["id"] not in former]
    if not (new_cells or job.space) and former & (
        {*failed_elsewhere.values()} - {*stages} | left_out
    ):
        # The job runs a part of the stored one, which goes on describing the folder.
        keys = ("name", "seeds", "resources", "early_stopping", "asked")
        service = {key: manifest["job"][key] for key in keys if key in manifest["job"]}
        manifest["job"] = stored["job"] | service
        manifest |= {k: stored[k] for k in ("ranking", "is_comparable", "stages") if k in stored}
    else:
        others = [cell for cell in stored["job"]["cells"] if cell["id"] in left_out]
        of_any_budget = job.cell_ids_of_any_budget() if others else set()
        for cell in others:
            if cell["id"] in of_any_budget:
                _keep_as_a_rival(cell, manifest, stored)
            elif cell.get("stage") or cell["id"] in outdated:
                cells.append(_replaced(cell))
            else:
                raise _changed(
                    folder.location, cell, new_cells or [*map(Cell.described, job.cells)]
                )
    # A cell in which all failed may be replaced, as by mended code. Other failures stay on record.
    described = {cell["id"]: cell for cell in manifest["job"]["cells"]}
    kept |= {key: "failed" for key, cell in failed_elsewhere.items() if cell in described}
    replaced = {key for key in kept if not contents.is_in_job(described.get(cell_ids[key], {}))}
    warnings = _losses(lacking, kept)
    if count := sum(cell_ids[trial_id] in former & outdated for trial_id in kept):
        warnings.append(
            f"another revision of hsray's solver scored {counted(count, 'stored trial')}, so the "
            "job is computed anew. Those stay in the tables, with in_job false."
        )
    return Continuation(manifest, kept, done, stored, replaced, lost, warnings)


def _outdated_cell_ids(folder: StoredSweep) -> set[str]:
    """Return the ids of the stored cells whose trials a lower `algorithm_revision` made."""
    if any(row["algorithm_revision"] > ALGORITHM_REVISION for row in folder.rows):
        raise InputError(f"{folder.location}: a later release of hsray wrote it. Upgrade hsray.")
    return {row["cell_id"] for row in folder.rows if row["algorithm_revision"] < ALGORITHM_REVISION}


def _losses(lacking: Mapping[str, str], kept: Mapping[str, str]) -> list[str]:
    """Say which trials lack a file, and whether this job restores them."""
    groups = defaultdict(list)
    for trial_id, what in lacking.items():
        groups[what, trial_id in kept].append(trial_id)
    sentences = []
    for (what, is_kept), trial_ids in groups.items():
        which = f"trial {trial_ids[0]}"
        if len(trial_ids) > 1:
            which += f" and of {len(trial_ids) - 1:,} more"
        remedy = "Each such trial is computed again."
        if is_kept:
            remedy = "That cannot be restored, as this job does not ask for such a trial."
        sentences.append(f"lost or damaged: the {what} of {which}. {remedy}")
    return sentences


def _keep_as_a_rival(
    cell: dict[str, Any], manifest: dict[str, Any], stored: Mapping[str, Any]
) -> None:
    """Keep a cell that another budget gave this job, so that its designs can still be the best."""
    job = manifest["job"]
    if any(other["label"] == cell["label"] for other in job["cells"]):
        cell = cell | {"label": f"{cell['label']} ({cell['settings']['steps']} steps)"}
    job["cells"].append({key: value for key, value in cell.items() if key != contents.IN_JOB})
    # The other budget may have paid for more stages.
    job["stages"] += stored["job"]["stages"][len(job["stages"]) : cell["stage"] + 1]
    manifest["stages"] += stored["stages"][len(manifest["stages"]) : cell["stage"] + 1]


def _replaced(cell: dict[str, Any]) -> dict[str, Any]:
    if not contents.is_in_job(cell):
        return cell
    return cell | {
        contents.IN_JOB: False,
        "label": f"{cell['label']}{contents.REPLACED}{cell['id'][:5]})",
    }


def _manifest(job: Job) -> dict[str, Any]:
    stages = [
        {"ranking": asdict(ranking or Ranking()), "is_comparable": ranking is not None}
        for ranking in stage_rankings(job)
    ]
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {
        "format_version": contents.FORMAT_VERSION,
        "sweep_id": uuid.uuid4().hex,
        "experiment": job.name,
        "planned_trials": job.trial_count,
        **stages[-1],
        **({"stages": stages} if job.stages else {}),
        "versions": versions,
        "earlier_versions": [],
        "job": job.resolved(),
    }


def carry_versions(plan: Continuation, remaining: int) -> list[str]:
    """Record in the plan's manifest which packages made its trials, and say if they changed."""
    manifest, kept, stored = plan.manifest, plan.kept, plan.stored
    if stored is None:
        return []
    before, now = stored["versions"], manifest["versions"]
    manifest["earlier_versions"] = stored["earlier_versions"]
    if not remaining:
        manifest["versions"] = before
    if not remaining or not kept or before == now:
        return []
    manifest["earlier_versions"] = [*stored["earlier_versions"], before]
    changes = (f"{k} {v} (now {now.get(k)})" for k, v in before.items() if now.get(k) != v)
    return [f"the stored trials were computed with {', '.join(changes)}."]


def _changed(location: str, old: Mapping[str, Any], new: list[dict[str, Any]]) -> InputError:
    """Of a first stage's cell."""

    def differences(cell: Mapping[str, Any]) -> list[str]:
        return list(_differences(old["settings"], cell["settings"], ""))

    nearest = min((differences(cell) for cell in new if not cell.get("stage")), key=len, default=[])
    listed = "; ".join(nearest[:_MOST_DIFFERENCES]) or "a start design's content has changed"
    if "stage" in old:
        listed, advice = f"in stages.0, {listed}", "Give another --out, or undo that change."
    else:
        advice = "Give another --out, or keep the old settings in the grid beside the new ones."
    return InputError(f"{location}: holds results of other settings: {listed}.\n{advice}")


def _differences(before: Any, after: Any, key: str) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before:
            yield from _differences(before[name], after.get(name), f"{key}.{name}".lstrip("."))
    elif before != after:
        yield f"{key} was {before!r:.40} and is now {after!r:.40}"
