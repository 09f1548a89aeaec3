"""What a results folder holds, and under which names. docs/results-format.md describes it."""

from typing import Any

import pyarrow as pa

from hsray.errors import InputError
from hsray.store.storage import Storage

FORMAT_VERSION = 1

MANIFEST = "sweep.json"
PROGRESS = "progress.json"
TRIALS = "trials"
STEPS = "steps"
DESIGNS = "designs"
CHECKPOINTS = "checkpoints"
LOG = "logs/ray.log"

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
        "node": pa.string(),
        "ended_at": pa.timestamp("ms", "UTC"),
    }
)
STEP_COLUMNS = pa.schema({"trial_id": pa.string(), "step": pa.int64()})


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
    return manifest
