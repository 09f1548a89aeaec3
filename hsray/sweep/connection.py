"""Start or join the Ray that a sweep runs on: a private one, or a cluster's.

Ray is imported only within functions, as some of its variables must be set before that.
"""

import logging
import os
import re
import secrets
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tenacity

from hsray.errors import InputError
from hsray.results import contents
from hsray.results.storage import Storage
from hsray.sweep.loopback import LOOPBACK, QUIET, environment, head_environment
from hsray.sweep.scratch import RAY_FOLDER, end_ray_in, scratch_folder
from hsray.sweep.shipping import runtime_environment

#: The oldest and the newest release of Ray that hsray is tested with, as in pyproject.toml.
OLDEST_RAY = (2, 55)
NEWEST_RAY = (2, 61)
TOKEN_ADVICE = (
    "Put the cluster's token into ~/.ray/auth_token, or name its file in RAY_AUTH_TOKEN_PATH. "
    "With a Ray before 2.61, also set RAY_AUTH_MODE=token."
)
#: The variables of a private Ray. Some count only if they are set before Ray is imported.
PRIVATE_VARIABLES = {
    **QUIET,
    **LOOPBACK,
    "RAY_AUTH_MODE": "token",
    # This takes the place of the file that Ray would write into the user's home.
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
# Only the end of what a process printed is copied to the sweep's log.
_MOST_OUTPUT_BYTES = 2**20
# Ray begins a worker's output with such lines.
_RAY_MARKERS = (":job_id:", ":actor_name:")

_log = logging.getLogger(__name__)


def check_ray_version(version: str, owner: str) -> None:
    """Refuse a release of Ray whose internals may differ from those that hsray uses.

    Args:
        version: A version of Ray, like "2.61.0".
        owner: What runs it, for the message: this machine, or a cluster's address.
    """
    major_and_minor = tuple(int(number) for number in re.findall("[0-9]{1,9}", version)[:2])
    if not OLDEST_RAY <= major_and_minor <= NEWEST_RAY:
        supported = "{}.{} to {}.{}".format(*OLDEST_RAY, *NEWEST_RAY)
        raise InputError(
            f"{owner} runs Ray {version:.40}, but hsray uses the internals of Ray {supported}. "
            "Use one of those versions, the same on every node."
        )


def is_ray_job() -> bool:
    """Say whether Ray's Jobs API started this process."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def is_connected() -> bool:
    """Say whether the caller has started or joined a Ray."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def check_destination(address: str | None, storage: Storage) -> None:
    """Refuse at once what Ray would take minutes over, or get wrong without a word.

    Args:
        address: The head's HOST:PORT, "auto", or None. A head must answer at a HOST:PORT.
        storage: The results folder, which must outlive a Ray job.
    """
    if storage.folder and is_ray_job() and "runtime_resources" in storage.folder.parts:
        raise InputError(
            "--out: a Ray job's working folder is temporary, and the results would be lost. "
            "Give an absolute path that all nodes share, or a URI."
        )
    if address in (None, "auto"):
        return
    host, _, port = str(address).rpartition(":")
    is_port = port.isdecimal() and int(port) <= 65535
    if "://" in host or not is_port:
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
    """Join a cluster for the block. A connection that the caller has made is used, and kept.

    Args:
        address: The head's HOST:PORT or "auto". None means the cluster that runs this Ray job.
        staging_folder: A private folder, from which hsray's code is uploaded.
    """
    import ray

    if ray.is_initialized():
        yield
        return
    # A job's code has travelled already.
    runtime = None
    if not is_ray_job():
        runtime = runtime_environment(staging_folder, with_mlflow=False)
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
    """Start a Ray on loopback for this process alone. It ends with the block, or with the process.

    Args:
        cpus: The cores that its workers may hold together.
        memory_bytes: The memory that its workers may hold together.

    Raises:
        OSError: If Ray fails to start several times.
    """
    parent = None
    if len(tempfile.gettempdir()) > _LONGEST_TEMP_FOLDER:
        parent = "/tmp"
    with scratch_folder(parent) as folder, environment(PRIVATE_VARIABLES):
        from hsray.sweep import ray_internals

        with ray_internals.loopback_and_own_token():
            try:
                try:
                    _start_private_ray(folder, cpus, memory_bytes)
                except Exception as error:
                    raise OSError(f"Ray did not start (see {contents.LOG}): {error}") from None
                ray_internals.end_cluster_services()
                yield
            finally:
                _end_private_ray(folder)
                _copy_output_to_log(folder / RAY_FOLDER / "session_latest" / "logs")


# On a busy machine, Ray gives up on its own processes before they are ready.
@tenacity.retry(stop=tenacity.stop_after_attempt(_START_ATTEMPTS), reraise=True)
def _start_private_ray(folder: Path, cpus: int, memory_bytes: int) -> None:
    """Start Ray with its session in `folder`. An attempt that fails leaves no process behind."""
    import ray

    real_home = str(Path.home())
    try:
        with environment(head_environment(folder)), _away_from_users_code(folder):
            # Ray documents the two keywords that begin with an underscore.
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
    except Exception:
        _log.exception("Ray did not start.")
        _end_private_ray(folder)
        raise


def _end_private_ray(folder: Path) -> None:
    """Shut Ray down, and kill those of its processes that are left."""
    import ray

    ray.shutdown()
    end_ray_in(folder)


@contextmanager
def _away_from_users_code(private_folder: Path) -> Iterator[None]:
    """Work in an empty folder, as Ray puts the current one first on every worker's import path."""
    empty_folder = private_folder / "empty"
    empty_folder.mkdir(exist_ok=True)
    # A relative entry would mean something else there.
    entries = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    absolute_entries = [os.path.abspath(entry) for entry in entries if entry]
    changes = {}
    if absolute_entries:
        changes["PYTHONPATH"] = os.pathsep.join(absolute_entries)
    working_folder = os.getcwd()
    os.chdir(empty_folder)
    try:
        with environment(changes):
            yield
    finally:
        _return_to(working_folder)


@tenacity.retry(
    retry=tenacity.retry_if_exception_type(FileNotFoundError),
    wait=tenacity.wait_fixed(0.5),
    stop=tenacity.stop_after_delay(10),
    reraise=True,
)
def _return_to(working_folder: str) -> None:
    """Go back to the working folder, which may be missing for a moment.

    When a job's driver connects, each node deletes the job's folder and unpacks it again. Nodes on
    the driver's machine share that folder with it.
    """
    os.chdir(working_folder)


def _copy_output_to_log(ray_logs: Path) -> None:
    """Copy what workers printed, and what Ray's processes complained of, into the sweep's log."""
    for path in sorted([*ray_logs.glob("worker-*.out"), *ray_logs.glob("*.err")]):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - _MOST_OUTPUT_BYTES))
            lines = file.read().decode(errors="replace").splitlines()
        printed = [line for line in lines if not line.startswith(_RAY_MARKERS)]
        if printed:
            _log.info("Output in %s:\n%s", path.name, "\n".join(printed))
