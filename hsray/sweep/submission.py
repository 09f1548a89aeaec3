"""Submit, follow and stop sweeps as jobs of a Ray cluster, through its Jobs API."""

import logging
import os
import re
import secrets
import shlex
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Self

from ray.exceptions import AuthenticationError
from ray.job_submission import JobDetails

from hsray.errors import InputError
from hsray.results.mirror.tracking import without_secrets
from hsray.results.storage import Storage
from hsray.support.words import printable
from hsray.sweep.connection import TOKEN_ADVICE, check_ray_version
from hsray.sweep.jobs_client import JobsClient
from hsray.sweep.loopback import environment
from hsray.sweep.shipping import runtime_environment

if TYPE_CHECKING:
    from hsray.job import Job

_DEFAULT_ADDRESS = "http://127.0.0.1:8265"
# Ray's limit on an upload.
_MOST_BUNDLE_BYTES = 100 * 2**20
# Between SIGTERM and SIGKILL. Ray's own 3 s are too few to save to an object store.
_STOP_SECONDS = 60
_POLL_SECONDS = 2
_LAST_LINES = 12
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_PROGRESS_LINE = re.compile(r"[\d,]+/[\d,]+ trials")


@dataclass(frozen=True)
class SubmittedSweep:
    """A sweep as the Jobs API of its cluster reports it."""

    job_id: str
    #: PENDING, RUNNING, SUCCEEDED, FAILED or STOPPED.
    state: str
    #: The results folder. It is None for a job that `hsray submit` did not start.
    out: str | None
    started: datetime
    #: The driver's exit code once it has ended, which is negative if a signal killed it.
    exit_code: int | None
    #: Ray's own account of the state.
    message: str

    @classmethod
    def from_details(cls, job: JobDetails) -> Self:
        """Describe a sweep by Ray's details of its job."""
        start_time_ms = job.start_time or 0
        metadata = job.metadata or {}
        return cls(
            job_id=str(job.submission_id),
            state=job.status.value,
            out=metadata.get("hsray_out"),
            started=datetime.fromtimestamp(start_time_ms / 1000),
            exit_code=job.driver_exit_code,
            message=job.message or "",
        )

    @property
    def has_ended(self) -> bool:
        """Whether the job has succeeded, failed or been stopped."""
        return self.state not in ("PENDING", "RUNNING")

    def headline(self) -> str:
        """Return one line with the id, the state, the start time and the results folder."""
        return f"{self.job_id}  {self.state:9}  {self.started:%Y-%m-%d %H:%M}  {self.out or ''}"


class Cluster:
    """A Ray cluster, reached through its Jobs API.

    Each method raises an `InputError` that names the fix if the cluster refuses or is silent.

    Args:
        address: The URL of the Jobs API. The default is `RAY_API_SERVER_ADDRESS`, else
            `RAY_ADDRESS` if that is a URL, else port 8265 of this machine.
    """

    def __init__(self, address: str | None) -> None:
        self._address = _jobs_api_url(address)
        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        logging.getLogger("ray").setLevel(logging.ERROR)
        # In Ray, the variable overrides the argument.
        with self._explaining_errors(), environment({"RAY_API_SERVER_ADDRESS": self._address}):
            self._client = JobsClient(self._address)

    def __str__(self) -> str:
        return without_secrets(self._address)

    def submit(
        self, job: "Job", out: str | None, mlflow: bool, reuse: Sequence[str]
    ) -> SubmittedSweep:
        """Upload a job with its files and hsray's code, and start `hsray run` on the cluster.

        Args:
            job: The sweep to run or continue.
            out: A results folder that all nodes share, as a path or a URI. None means runs/<name>.
            mlflow: Whether to mirror the results to MLflow.
            reuse: Other results folders, from which finished trials are taken.

        Returns:
            The sweep just after its submission. It goes on without this process.
        """
        if out is None:
            location = Storage(Path("runs", job.name)).location
        else:
            location = Storage(out).location
        with self._explaining_errors():
            version = self._client.ray_version()
        check_ray_version(version, str(self))
        self._refuse_folder_in_use(location)
        job_id = _new_job_id(job.name)
        with tempfile.TemporaryDirectory(prefix="hsray-") as staging:
            bundle = Path(staging, "job")
            job_file = job.bundle(bundle)
            bundle_bytes = sum(file.stat().st_size for file in bundle.rglob("*"))
            if bundle_bytes > _MOST_BUNDLE_BYTES:
                raise InputError("the job's files are larger than Ray's limit of 100 MB.")
            runtime = runtime_environment(Path(staging), with_mlflow=mlflow)
            runtime["working_dir"] = str(bundle)
            runtime["env_vars"]["RAY_JOB_STOP_WAIT_TIME_S"] = str(_STOP_SECONDS)
            entrypoint = _run_command(job_file.name, location, mlflow, reuse)
            # Ray would silently leave out the files that a .gitignore names.
            with self._explaining_errors(), environment({"RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1"}):
                self._client.submit_job(
                    entrypoint=entrypoint,
                    submission_id=job_id,
                    runtime_env=runtime,
                    metadata={"hsray_out": location},
                )
        return self.sweep(job_id)

    def sweeps(self) -> list[SubmittedSweep]:
        """List the sweeps that `submit` has started on this cluster, oldest first."""
        with self._explaining_errors():
            submitted = [job for job in self._client.list_jobs() if job.submission_id]
            jobs = [SubmittedSweep.from_details(job) for job in submitted]
        ours = [job for job in jobs if job.out]
        return sorted(ours, key=lambda job: job.started)

    def sweep(self, job_id: str) -> SubmittedSweep:
        """Fetch the present state of the sweep with this id."""
        # The id becomes a part of a URL.
        if not re.fullmatch(r"\w[\w.-]*", job_id):
            raise self._no_such_job(job_id)
        with self._explaining_errors(job_id):
            return SubmittedSweep.from_details(self._client.get_job_info(job_id))

    def describe(self, sweep: SubmittedSweep) -> str:
        """Return a sweep's headline, and its latest progress or, once it has ended, last lines."""
        lines = self._log(sweep).splitlines()
        if sweep.has_ended:
            messages = [line for line in lines if not _PROGRESS_LINE.match(line)]
            shown = messages[-_LAST_LINES:]
        else:
            progress_lines = [line for line in lines if _PROGRESS_LINE.match(line)]
            shown = progress_lines[-1:]
        exited_with_error = sweep.exit_code is not None and sweep.exit_code > 0
        if sweep.state == "FAILED" and not exited_with_error:
            # The driver was killed or never began, so only Ray can say why.
            ray_reason = sweep.message.partition("\n")[0]
            shown += [ray_reason, "Submit the job again to continue."]
        return "\n".join([sweep.headline(), *shown])

    def output(self, job_id: str, follow: bool) -> Iterator[str]:
        """Read what a sweep has printed.

        Args:
            job_id: The sweep's id.
            follow: Whether to go on reading until the sweep ends.

        Yields:
            The output so far, and then each piece that is new.
        """
        shown_length = 0
        while True:
            sweep = self.sweep(job_id)
            text = self._log(sweep)
            yield text[shown_length:]
            shown_length = max(shown_length, len(text))
            if sweep.has_ended or not follow:
                return
            time.sleep(_POLL_SECONDS)

    def stop(self, job_id: str) -> SubmittedSweep:
        """Stop a sweep, wait up to two minutes for it to save and end, and return its state."""
        deadline = time.monotonic() + 2 * _STOP_SECONDS
        sweep = self.sweep(job_id)
        with self._explaining_errors(job_id):
            self._client.stop_job(job_id)
        while not sweep.has_ended and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS / 4)
            sweep = self.sweep(job_id)
        return sweep

    def _refuse_folder_in_use(self, location: str) -> None:
        for other in self.sweeps():
            if other.out == location and not other.has_ended:
                raise InputError(
                    f"{location}: another sweep is running there ({other.job_id}). "
                    "Wait for it, stop it, or give another --out."
                )

    def _log(self, sweep: SubmittedSweep) -> str:
        """Fetch all that a sweep has printed, with nothing in it that could drive a terminal."""
        if sweep.state == "PENDING":
            return ""
        with self._explaining_errors(sweep.job_id):
            text = self._client.get_job_logs(sweep.job_id)
        colourless = _COLOURS.sub("", text)
        return printable(colourless.expandtabs())

    def _no_such_job(self, job_id: str) -> InputError:
        return InputError(f"{self}: has no job {job_id!r}. See `hsray status`.")

    @contextmanager
    def _explaining_errors(self, job_id: str | None = None) -> Iterator[None]:
        """Turn the errors of Ray's client into messages that name the fix."""
        try:
            yield
        except AuthenticationError:
            raise InputError(f"{self}: the token is missing or wrong. {TOKEN_ADVICE}") from None
        except InputError:
            raise
        except (OSError, KeyError, ValueError):
            raise InputError(
                f"{self}: no Ray Jobs API answers there. It listens on the head's localhost, "
                "usually on port 8265: reach it through a tunnel or a port forward."
            ) from None
        except RuntimeError as error:
            if job_id is not None and "status code 404" in str(error):
                raise self._no_such_job(job_id) from None
            raise InputError(f"{self}: {without_secrets(str(error))[:2000]}") from None


def _jobs_api_url(address: str | None) -> str:
    """Return the URL of the Jobs API, from the option, the environment or the default."""
    address = address or os.environ.get("RAY_API_SERVER_ADDRESS")
    if not address and os.environ.get("RAY_ADDRESS", "").startswith("http"):
        address = os.environ["RAY_ADDRESS"]
    address = (address or _DEFAULT_ADDRESS).strip()
    # An address that is copied from the dashboard ends like "/#/jobs".
    address = address.partition("#")[0].rstrip("/")
    url = address
    if "://" not in address:
        url = f"http://{address}"
    if address == "auto" or not url.startswith(("http://", "https://")):
        raise InputError(f"--address: should be the Jobs API's URL, like {_DEFAULT_ADDRESS}.")
    return url


def _new_job_id(job_name: str) -> str:
    """Make an id of the plain characters of the job's name and a random ending."""
    plain_name = re.sub(r"[^A-Za-z0-9_]+", "-", job_name).strip("-")
    prefix = plain_name[:40] or "sweep"
    return f"{prefix}-{secrets.token_hex(3)}"


def _run_command(job_file_name: str, location: str, mlflow: bool, reuse: Sequence[str]) -> str:
    """Return the shell command that runs the sweep on the cluster."""
    words = ["exec", "python", "-P", "-m", "hsray", "run", job_file_name, f"--out={location}"]
    for folder in reuse:
        words.append(f"--reuse={Storage(folder).location}")
    if not mlflow:
        words.append("--no-mlflow")
    return shlex.join(words)
