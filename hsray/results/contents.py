"""What a results folder holds, and under which names. docs/results-format.md describes it."""

import json
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import pyarrow as pa

from hsray.errors import InputError
from hsray.problems.columns import TARGET_MARGINS, VERDICT, VERDICT_REASON
from hsray.results.storage import Storage
from hsray.results.upgrade import upgraded_manifest

FORMAT_VERSION = 2

MANIFEST = "sweep.json"
#: From this, a run restores a manifest that is lost or damaged.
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

#: False in a cell, and in its trials' rows, once the job has changed that stage.
IN_JOB = "in_job"
#: What follows the label of such a cell, before the start of its id.
REPLACED = " (replaced, "
#: Beside `TRIAL_COLUMNS`, a trial may have these that hold text. All its others hold numbers.
TEXT_COLUMNS = ("parent_id", TARGET_MARGINS)

#: The swept settings and the metrics follow these.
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
STEP_COLUMNS = pa.schema({"trial_id": pa.string(), "step": pa.int64()})


_MANIFEST_KEYS = ("sweep_id", "experiment", "planned_trials", "ranking", "versions", "job")
_CELL_KEYS = ("id", "label", "swept", "settings")


class DamagedFile(InputError):
    """A file of a results folder is missing, or is not as hsray wrote it."""

    def __init__(self, location: str, fault: str = "is missing or damaged") -> None:
        super().__init__(f"{location}: {fault}. Run the sweep's job again to restore it.")


def is_in_job(cell: Mapping[str, Any]) -> bool:
    return cell.get(IN_JOB, True)


def read_manifest(storage: Storage, name: str = MANIFEST) -> dict[str, Any] | None:
    """Read and upgrade the manifest. It is None if the folder holds none."""
    if (data := storage.read(name)) is None:
        return None
    try:
        manifest = json.loads(data)
        is_newer = manifest["format_version"] > FORMAT_VERSION
        if not is_newer:
            itemgetter(*_MANIFEST_KEYS)(manifest)
            itemgetter("name", "seeds")(manifest["job"])
            for cell in manifest["job"]["cells"]:
                itemgetter(*_CELL_KEYS)(cell)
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


def write_manifest(storage: Storage, manifest: Mapping[str, Any]) -> None:
    storage.write_json(MANIFEST, manifest)
    storage.write_json(MANIFEST_COPY, manifest)


def read_progress(storage: Storage) -> dict[str, Any]:
    """Read what the driver last wrote of itself. It is empty if that is lost or damaged."""
    try:
        progress = storage.read_json(PROGRESS)
    except InputError:
        return {}
    return progress if isinstance(progress, dict) else {}
