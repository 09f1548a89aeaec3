"""What a job may keep of the results that are already in its folder."""

import platform
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from hsray.errors import InputError
from hsray.ranking import Ranking
from hsray.spec import Job
from hsray.spec.dotted import flatten
from hsray.spec.judging import stage_rankings
from hsray.store import layout
from hsray.store.storage import Storage
from hsray.store.tables import PartedTable

_PACKAGES = ("hsray", "torch", "numpy", "scipy", "numba", "ceviche", "ray", "pyarrow", "mlflow")
_MOST_DIFFERENCES = 4


@dataclass(frozen=True)
class Continuation:
    manifest: dict[str, Any]
    #: The stored trials that stay, with their status. All others of the job are to be run.
    kept: dict[str, str]
    #: Those of them that the job's first stage asks for.
    done: set[str]
    #: What was stored before, if anything.
    stored: dict[str, Any] | None


def continuation(job: Job, storage: Storage) -> Continuation:
    """Reads only. Refuses a job that would put its trials beside those of other settings."""
    stored = layout.read_manifest(storage)
    if stored is None:
        _refuse_foreign_tables(storage)
    manifest = _manifest(job) | {key: stored[key] for key in ("sweep_id", "experiment") if stored}
    table = PartedTable(storage, layout.TRIALS).read(["trial_id", "status", "cell_id", "seed"])
    if stored is None or table is None:
        return Continuation(manifest, {}, set(), None)

    cells = manifest["job"]["cells"]
    if job.space:
        # The stored points stand, so their cells are the job's.
        manifest["job"] |= {key: stored["job"].get(key, []) for key in ("points", "point_cells")}
        for point in manifest["job"]["points"]:
            with suppress(InputError):
                cells += (cell.described() for cell in job.chain_at(point))
        cells[:] = {cell["id"]: cell for cell in reversed(cells)}.values()
        cells.reverse()
    stages = {cell["id"]: cell.get("stage", 0) for cell in cells}
    seeds = job.seeds if isinstance(job.seeds, range) else set(job.seeds)
    kept, failed_elsewhere, cells_with_results, done = {}, {}, set(), set()
    rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
    for trial_id, status, cell, seed in rows:
        is_asked = cell in stages and seed in seeds
        if is_asked and (status == "failed" or (status == "pruned" and not job.early_stopping)):
            continue
        if status == "failed":
            failed_elsewhere[trial_id] = cell
            continue
        kept[trial_id] = status
        cells_with_results.add(cell)
        if is_asked and stages[cell] == 0 and not job.space:
            done.add(trial_id)
    stored_cells = {cell["id"]: cell for cell in stored["job"]["cells"]}
    dropped = [cell for key, cell in stored_cells.items() if key in cells_with_results - {*stages}]
    if (new_cells := [cell for cell in cells if cell["id"] not in stored_cells]) or job.space:
        if dropped:
            raise _changed(storage, dropped[0], new_cells or [c.described() for c in job.cells])
    elif dropped or {*failed_elsewhere.values()} - {*stages}:
        # The job runs a part of the stored one, which goes on describing the folder.
        service = {
            key: manifest["job"][key] for key in ("name", "seeds", "resources", "early_stopping")
        }
        manifest["job"] = stored["job"] | service
        manifest |= {k: stored[k] for k in ("ranking", "is_comparable", "stages") if k in stored}
    # A cell in which all failed may be replaced, as by mended code. Other failures stay on record.
    described = {cell["id"] for cell in manifest["job"]["cells"]}
    kept |= {key: "failed" for key, cell in failed_elsewhere.items() if cell in described}
    return Continuation(manifest, kept, done, stored)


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
        "format_version": layout.FORMAT_VERSION,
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


def _refuse_foreign_tables(storage: Storage) -> None:
    for name in (layout.TRIALS, layout.STEPS):
        if storage.listing(name):
            raise InputError(
                f"{storage.location}: has files in {name}/, but no {layout.MANIFEST}, so they are "
                "not a sweep that hsray can continue. Give another --out."
            )


def _changed(storage: Storage, old: Mapping[str, Any], new: list[dict[str, Any]]) -> InputError:
    def differences(cell: Mapping[str, Any]) -> list[str]:
        before, after = flatten(old["settings"]), flatten(cell["settings"])
        # A key that only one side has came with a later release, or with the mapping above it.
        keys = (key for key in before if before[key] != after.get(key))
        return [f"{k} was {before.get(k)!r:.40} and is now {after.get(k)!r:.40}" for k in keys]

    nearest = min(map(differences, new), key=len) or [
        "a start design's content, or a setting that is new"
    ]
    return InputError(
        f"{storage.location}: holds results of other settings: "
        f"{'; '.join(nearest[:_MOST_DIFFERENCES])}.\n"
        "Give another --out, or keep the old settings in the grid beside the new ones."
    )
