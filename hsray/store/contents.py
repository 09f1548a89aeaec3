"""What a results folder holds, and under which names. docs/results-format.md describes it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pyarrow as pa

from hsray.errors import InputError
from hsray.ranking import Ranking
from hsray.store.storage import Storage

FORMAT_VERSION = 1

MANIFEST = "sweep.json"
PROGRESS = "progress.json"
TRIALS = "trials"
STEPS = "steps"
DESIGNS = "designs"
CHECKPOINTS = "checkpoints"
LOG = "logs/ray.log"

#: False in a cell, and in its trials' rows, once the job has changed that stage.
IN_JOB = "in_job"
#: What follows the label of such a cell, before the start of its id.
REPLACED = " (replaced, "
#: The columns that a job with stages adds.
LINEAGE = ("stage", "parent_id")

#: The swept settings and the metrics follow these.
TRIAL_COLUMNS = pa.schema(
    {
        "trial_id": pa.string(),
        "status": pa.string(),
        "error": pa.string(),
        "warnings": pa.string(),
        "cell": pa.string(),
        "cell_id": pa.string(),
        "problem": pa.string(),
        "projection": pa.string(),
        "beta": pa.float64(),
        "sigma": pa.float64(),
        "seed": pa.int64(),
        "last_step": pa.int64(),
        "seconds": pa.float64(),
        "cpu_seconds": pa.float64(),
        "algorithm_revision": pa.int64(),
        "node": pa.string(),
        "ended_at": pa.timestamp("ms", "UTC"),
    }
)
STEP_COLUMNS = pa.schema({"trial_id": pa.string(), "step": pa.int64()})


def is_in_job(cell: Mapping[str, Any]) -> bool:
    return cell.get(IN_JOB, True)


def read_manifest(storage: Storage) -> dict[str, Any] | None:
    """None if the folder holds no sweep."""
    manifest = storage.read_json(MANIFEST)
    if manifest is None:
        return None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{storage.location_of(MANIFEST)}: was not written by hsray.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{storage.location}: has format {version}, but this hsray reads up to "
            f"{FORMAT_VERSION}. Upgrade hsray."
        )
    return manifest if "is_comparable" in manifest else _with_todays_ranking(manifest)


def _with_todays_ranking(manifest: dict[str, Any]) -> dict[str, Any]:
    """Release 00569fc ignored `robust`, and ranked cells that differ in their aim by their loss."""
    cells = [cell["settings"] for cell in manifest["job"]["cells"]]
    ranking = Ranking(**manifest["ranking"])
    objectives = {cell["problem"].get("objective") for cell in cells}
    if len(objectives) > 1 and None not in objectives:
        ranking = Ranking("margin" if "windows" in objectives else "worst_transmission", True)
    if any(cell["robust"] for cell in cells):
        ranking = ranking.under_etch_error()
    return manifest | {"ranking": asdict(ranking), "is_comparable": True}
