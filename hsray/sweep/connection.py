"""The Ray that a sweep runs on: a private one, or a cluster's."""

import logging
import os
import secrets
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

from hsray.errors import InputError
from hsray.results import contents
from hsray.results.storage import Storage
from hsray.sweep.loopback import LOOPBACK, QUIET, environment, head_environment
from hsray.sweep.scratch import RAY_FOLDER, end_ray_in, scratch_folder
from hsray.sweep.shipping import runtime_environment

#: As in pyproject.toml.
RAY_VERSION = "2.61"
TOKEN_ADVICE = (
    "Put the cluster's token into ~/.ray/auth_token, or name its file in RAY_AUTH_TOKEN_PATH."
)
#: The variables of a private Ray. Some count only if they are set before Ray is imported.
PRIVATE = {
    **QUIET,
    **LOOPBACK,
    "RAY_AUTH_MODE": "token",
    # In place of the file that Ray would write into the user's home.
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
    # Tune's workers have their own environment, so those started ahead would go unused.
    "RAY_enable_worker_prestart": "0",
    "RAY_prestart_worker_first_driver": "0",
    "RAY_worker_register_timeout_seconds": "300",
    # At Ray's own 15, a busy machine starves the workers.
    "RAY_worker_niceness": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}
# Reports are small, and designs go straight to storage.
_OBJECT_STORE_BYTES = 100 * 2**20
# Ray adds 68 bytes to its folder to make a socket's path, which must fit in 103 on macOS.
_LONGEST_TEMP_FOLDER = 18
_START_ATTEMPTS = 3
_log = logging.getLogger(__name__)


def check_ray_version(found: str, owner: str) -> None:
    if found.split(".")[:2] != RAY_VERSION.split("."):
        raise InputError(
            f"{owner} runs Ray {found:.40}, but hsray uses the internals of Ray {RAY_VERSION}. "
            "Use that version on every node."
        )


def is_ray_job() -> bool:
    """Whether Ray's Jobs API started this process."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def is_connected() -> bool:
    """Whether the caller has started Ray."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def check_destination(address: str | None, storage: Storage) -> None:
    """Refuse at once what Ray would take minutes over, or get wrong without a word."""
    if storage.folder and is_ray_job() and "runtime_resources" in storage.folder.parts:
        raise InputError(
            "--out: a Ray job's working folder is temporary, and the results would be lost. "
            "Give an absolute path that all nodes share, or a URI."
        )
    if address in (None, "auto"):
        return
    host, _, port = str(address).rpartition(":")
    if "://" in host or not port.isdecimal() or int(port) > 65535:
        raise InputError(
            "--address: should be auto, or the head's HOST:PORT, on a machine of the cluster. "
            "From elsewhere, use `hsray submit --address http://…`."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except OSError as error:
        raise InputError(f"--address: no Ray head at {address}: {error}.") from None


@contextmanager
def cluster_ray(address: str | None, staging_folder: Path) -> Iterator[None]:
    """Join the cluster at `address`, or the one that runs this job. Keeps a caller's connection."""
    import ray

    if ray.is_initialized():
        yield
        return
    # A job's code has travelled already.
    runtime = None if is_ray_job() else runtime_environment(staging_folder, with_mlflow=False)
    try:
        try:
            with _away_from_users_code(staging_folder):
                ray.init(address, runtime_env=runtime, log_to_driver=False, configure_logging=False)
        except ray.exceptions.AuthenticationError:
            raise InputError(f"--address: the token is missing or wrong. {TOKEN_ADVICE}") from None
        except (ConnectionError, RuntimeError) as error:
            raise InputError(f"--address: cannot join the cluster: {error}") from None
        yield
    finally:
        ray.shutdown()


@contextmanager
def private_ray(cpus: int, memory_bytes: int) -> Iterator[None]:
    """A Ray on loopback for this process alone, which ends with it."""
    is_short = len(tempfile.gettempdir()) <= _LONGEST_TEMP_FOLDER
    with scratch_folder(None if is_short else "/tmp") as folder, environment(PRIVATE):
        import ray

        # The caller may have imported Ray earlier, and used a cluster's token with it.
        constants = ray._private.ray_constants
        tokens = ray._raylet.AuthenticationTokenLoader  # type: ignore[attr-defined]
        was_open, constants.ENABLE_RAY_CLUSTER = constants.ENABLE_RAY_CLUSTER, False
        tokens.instance().reset_cache()
        try:
            _start(folder, cpus, memory_bytes)
            # These serve a cluster. Idle, they would take 1 % of a core and 300 MB.
            node: Any = ray._private.worker._global_node
            for kill in (node.kill_log_monitor, node.kill_monitor, node.kill_dashboard):
                kill(check_alive=False)
            yield
        finally:
            ray.shutdown()
            end_ray_in(folder)
            constants.ENABLE_RAY_CLUSTER = was_open
            tokens.instance().reset_cache()
            _keep_output(folder / RAY_FOLDER / "session_latest" / "logs")


def _start(folder: Path, cpus: int, memory_bytes: int) -> None:
    import ray

    real_home = str(Path.home())
    # On a busy machine, Ray gives up on its own processes before they are ready.
    for _ in range(_START_ATTEMPTS):
        try:
            with environment(head_environment(folder)), _away_from_users_code(folder):
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    _memory=memory_bytes + 2**30,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    include_dashboard=False,
                    log_to_driver=False,
                    configure_logging=False,
                    runtime_env={"env_vars": {"HOME": real_home}},
                    _temp_dir=str(folder / RAY_FOLDER),
                )
            return
        except Exception as error:
            cause = error
            _log.exception("Ray did not start.")
            ray.shutdown()
            end_ray_in(folder)
    raise OSError(f"Ray did not start (see {contents.LOG}): {cause}")


@contextmanager
def _away_from_users_code(private_folder: Path) -> Iterator[None]:
    """Start Ray from an empty folder, as it puts the current one first on every worker's path."""
    empty = private_folder / "empty"
    empty.mkdir(exist_ok=True)
    paths = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    absolute = os.pathsep.join(map(os.path.abspath, paths))
    with environment({"PYTHONPATH": absolute} if absolute else {}), chdir(empty):
        yield


def _keep_output(logs: Path) -> None:
    """Copy what workers printed, and what Ray's processes complained of, into the sweep's log."""
    for path in sorted([*logs.glob("worker-*.out"), *logs.glob("*.err")]):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 2**20))
            lines = file.read().decode(errors="replace").splitlines()
        if printed := [line for line in lines if not line.startswith((":job_id:", ":actor_name:"))]:
            _log.info("Output in %s:\n%s", path.name, "\n".join(printed))
