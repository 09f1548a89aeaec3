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
from hsray.spec.judging import shared_ranking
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
    #: How many of the job's trials are still to be run.
    remaining: int
    notices: list[str]


def continuation(job: Job, storage: Storage) -> Continuation:
    """Reads only. Refuses a job that would put its trials beside those of other settings."""
    stored = layout.read_manifest(storage)
    if stored is None:
        _refuse_foreign_tables(storage)
    manifest = _manifest(job) | {key: stored[key] for key in ("sweep_id", "experiment") if stored}
    table = PartedTable(storage, layout.TRIALS).read(["trial_id", "status", "cell_id", "seed"])
    if stored is None or table is None:
        return Continuation(manifest, {}, job.trial_count, [])

    cell_ids = {cell["id"] for cell in manifest["job"]["cells"]}
    seeds = job.seeds if isinstance(job.seeds, range) else set(job.seeds)
    kept, failed_elsewhere, cells_with_results, done = {}, {}, set(), 0
    rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
    for trial_id, status, cell, seed in rows:
        is_asked = cell in cell_ids and seed in seeds
        if is_asked and (status == "failed" or (status == "pruned" and not job.early_stopping)):
            continue
        if status == "failed":
            failed_elsewhere[trial_id] = cell
            continue
        kept[trial_id] = status
        cells_with_results.add(cell)
        done += is_asked
    stored_cells = {cell["id"]: cell for cell in stored["job"]["cells"]}
    if new_cells := [c for c in manifest["job"]["cells"] if c["id"] not in stored_cells]:
        if dropped := [c for k, c in stored_cells.items() if k in cells_with_results - cell_ids]:
            raise _changed(storage, dropped[0], new_cells)
    elif cells_with_results.union(failed_elsewhere.values()) - cell_ids:
        # The job runs a part of the stored grid, which goes on describing the folder.
        manifest["job"]["cells"] = stored["job"]["cells"]
        manifest |= {key: stored[key] for key in ("ranking", "is_comparable") if key in stored}
    # A cell in which all failed may be replaced, as by mended code. Other failures stay on record.
    described = {cell["id"] for cell in manifest["job"]["cells"]}
    kept |= {key: "failed" for key, cell in failed_elsewhere.items() if cell in described}
    manifest["planned_trials"] += len(kept) - done
    remaining = job.trial_count - done
    return Continuation(
        manifest, kept, remaining, _carry_versions(stored, manifest, kept, remaining)
    )


def _manifest(job: Job) -> dict[str, Any]:
    ranking = shared_ranking(job.cells)
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {
        "format_version": layout.FORMAT_VERSION,
        "sweep_id": uuid.uuid4().hex,
        "experiment": job.name,
        "planned_trials": job.trial_count,
        "ranking": asdict(ranking or Ranking()),
        "is_comparable": ranking is not None,
        "versions": versions,
        "earlier_versions": [],
        "job": job.resolved(),
    }


def _carry_versions(
    stored: Mapping[str, Any], manifest: dict[str, Any], kept: Mapping[str, str], remaining: int
) -> list[str]:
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
