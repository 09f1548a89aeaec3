"""The Ray that a sweep runs on: a private one, or a cluster's."""

import logging
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hsray.sweep.loopback import LOOPBACK, QUIET, environment, head_environment

# Ray reads its token once per process, so all private Rays of a process share one.
_PRIVATE_TOKEN = secrets.token_hex(32)
# Reports are small, and designs go straight to storage.
_OBJECT_STORE_BYTES = 100 * 2**20
# Ray adds 68 bytes to make a socket's path, which must fit in 103 on macOS.
_LONGEST_TEMP_FOLDER = 20
_log = logging.getLogger(__name__)


def is_ray_job() -> bool:
    """Whether Ray's Jobs API started this process."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def is_connected() -> bool:
    """Whether the caller has started Ray."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def private_ray(cpus: int, memory_bytes: int) -> Iterator[None]:
    """A Ray on loopback for this process alone, which ends with it."""
    is_short = len(tempfile.gettempdir()) <= _LONGEST_TEMP_FOLDER
    folder = Path(tempfile.mkdtemp(prefix="hsray-", dir=None if is_short else "/tmp"))
    real_home = str(Path.home())
    settings = {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or _PRIVATE_TOKEN,
        # Tune's workers have their own environment, so those started ahead would go unused.
        "RAY_enable_worker_prestart": "0",
        "RAY_prestart_worker_first_driver": "0",
        "RAY_enable_metrics_collection": "0",
        "RAY_task_events_report_interval_ms": "0",
    }
    with environment(QUIET | LOOPBACK | settings):
        import ray

        # The caller may have imported Ray before the variable was set.
        was_open, ray._private.ray_constants.ENABLE_RAY_CLUSTER = (
            ray._private.ray_constants.ENABLE_RAY_CLUSTER,
            False,
        )
        try:
            with environment(head_environment(folder)):
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    _memory=memory_bytes,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    include_dashboard=False,
                    log_to_driver=False,
                    configure_logging=False,
                    runtime_env={"env_vars": {"HOME": real_home}},
                    _temp_dir=str(folder),
                )
            yield
        finally:
            ray.shutdown()
            ray._private.ray_constants.ENABLE_RAY_CLUSTER = was_open
            _keep_output(folder / "session_latest" / "logs")
            shutil.rmtree(folder, ignore_errors=True)


def _keep_output(logs: Path) -> None:
    """Copy what workers printed, and what Ray's processes complained of, into the sweep's log."""
    for path in sorted([*logs.glob("worker-*.out"), *logs.glob("*.err")]):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 2**20))
            lines = file.read().decode(errors="replace").splitlines()
        if printed := [line for line in lines if not line.startswith((":job_id:", ":actor_name:"))]:
            _log.info("Output in %s:\n%s", path.name, "\n".join(printed))
