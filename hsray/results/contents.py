"""What a results folder holds, and under which names. docs/results-format.md describes it."""

import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from hsray.errors import InputError
from hsray.problems.columns import TARGET_MARGINS, VERDICT, VERDICT_REASON
from hsray.results.storage import Storage
from hsray.results.upgrade import upgraded_manifest

FORMAT_VERSION = 2

MANIFEST = "sweep.json"
#: The file from which a run restores a manifest that is lost or damaged.
MANIFEST_COPY = ".sweep-copy.json"
PROGRESS = "progress.json"
TRIALS = "trials"
STEPS = "steps"
DESIGNS = "designs"
CHECKPOINTS = "checkpoints"
LOG = "logs/ray.log"
REPORT = "report.html"
MIRROR_DATABASE = "mlflow.db"
MIRROR_ARTIFACTS = "mlartifacts"
#: What a sweep may replace or delete. Its designs and checkpoints have names that no user's has.
OWN_FILES = (PROGRESS, REPORT, MIRROR_DATABASE)
OWN_FOLDERS = (TRIALS, STEPS, MIRROR_ARTIFACTS)

#: A key of a cell, and a column of its trials. It is false once the job has changed that stage.
IN_JOB = "in_job"
#: The further columns that hold text. Beside `TRIAL_COLUMNS`, all others of a trial hold numbers.
TEXT_COLUMNS = ("parent_id", TARGET_MARGINS)

#: The columns that every trials table starts with. The swept settings and the metrics follow.
TRIAL_COLUMNS = pa.schema(
    {
        "trial_id": pa.string(),
        "status": pa.string(),
        VERDICT: pa.string(),
        VERDICT_REASON: pa.string(),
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
#: The columns that every steps table starts with. The metrics follow.
STEP_COLUMNS = pa.schema({"trial_id": pa.string(), "step": pa.int64()})

# A manifest that lacks one of these keys is damaged.
_MANIFEST_KEYS = ("sweep_id", "experiment", "planned_trials", "ranking", "versions", "job")
_JOB_KEYS = ("name", "seeds")
_CELL_KEYS = ("id", "label", "swept", "settings")


class DamagedFile(InputError):
    """A file of a results folder is missing, or is not as hsray wrote it.

    Args:
        location: The file's path or URI.
        fault: What is wrong, in words that follow the file's name.
    """

    def __init__(self, location: str, fault: str = "is missing or damaged") -> None:
        super().__init__(f"{location}: {fault}. Run the sweep's job again to restore it.")


def is_in_job(cell: Mapping[str, Any]) -> bool:
    """Say whether a manifest's cell is still part of the job, or its stage has been changed."""
    return cell.get(IN_JOB, True)


def read_manifest(storage: Storage, name: str = MANIFEST) -> dict[str, Any] | None:
    """Read and upgrade the manifest, which describes a sweep's job, cells and ranking.

    Args:
        storage: The results folder.
        name: `MANIFEST`, or `MANIFEST_COPY`.

    Returns:
        The manifest, or None if the folder has no such file.

    Raises:
        DamagedFile: The file is not a whole manifest.
        InputError: Its format is newer than `FORMAT_VERSION`.
    """
    data = storage.read(name)
    if data is None:
        return None
    try:
        manifest = json.loads(data)
        is_too_new = manifest["format_version"] > FORMAT_VERSION
        if not is_too_new:
            _require_keys(manifest, _MANIFEST_KEYS)
            _require_keys(manifest["job"], _JOB_KEYS)
            for cell in manifest["job"]["cells"]:
                _require_keys(cell, _CELL_KEYS)
            return upgraded_manifest(manifest)
    except KeyError as error:
        raise DamagedFile(storage.location_of(name), f"is damaged, as it lacks {error}") from None
    except (ValueError, TypeError):
        fault = "is damaged, or was not written by hsray"
        raise DamagedFile(storage.location_of(name), fault) from None
    raise InputError(
        f"{storage.location}: has format {manifest['format_version']}, but this hsray reads up to "
        f"{FORMAT_VERSION}. Upgrade hsray."
    )


def _require_keys(value: Any, keys: tuple[str, ...]) -> None:
    """Raise `TypeError` if `value` is no JSON object, or `KeyError` for a key that it lacks."""
    if not isinstance(value, dict):
        raise TypeError("a JSON object was expected")
    for key in keys:
        if key not in value:
            raise KeyError(key)


def write_manifest(storage: Storage, manifest: Mapping[str, Any]) -> None:
    """Write the manifest and its copy into a results folder."""
    storage.write_json(MANIFEST, manifest)
    storage.write_json(MANIFEST_COPY, manifest)


def read_progress(storage: Storage) -> dict[str, Any]:
    """Return what the driver last wrote of its progress, or {} if that is lost or damaged."""
    try:
        progress = storage.read_json(PROGRESS)
    except InputError:
        return {}
    if not isinstance(progress, dict):
        return {}
    return progress
