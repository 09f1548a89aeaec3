"""Sweeps as jobs of a Ray cluster, through its Jobs API."""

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
from typing import TYPE_CHECKING, Any, Self

import requests
from ray.exceptions import AuthenticationError
from ray.job_submission import JobDetails, JobSubmissionClient

from hsray.errors import InputError
from hsray.results.mirror.tracking import without_secrets
from hsray.results.storage import Storage
from hsray.support.words import printable
from hsray.sweep.connection import TOKEN_ADVICE, check_ray_version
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
    out: str | None
    started: datetime
    exit_code: int | None
    message: str

    @classmethod
    def of(cls, job: JobDetails) -> Self:
        started = datetime.fromtimestamp((job.start_time or 0) / 1000)
        out, message = (job.metadata or {}).get("hsray_out"), job.message or ""
        return cls(
            str(job.submission_id), job.status.value, out, started, job.driver_exit_code, message
        )

    @property
    def has_ended(self) -> bool:
        return self.state not in ("PENDING", "RUNNING")

    def headline(self) -> str:
        return f"{self.job_id}  {self.state:9}  {self.started:%Y-%m-%d %H:%M}  {self.out or ''}"


class _Client(JobSubmissionClient):
    def ray_version(self) -> str:
        return str(self._do_request("GET", "/api/version").json()["ray_version"])

    def _do_request(self, method: str, endpoint: str, **options: Any) -> requests.Response:
        # Ray would wait for ever on a tunnel that has gone silent.
        options.setdefault("timeout", (10, 30 if method == "GET" else 300))
        return super()._do_request(method, endpoint, **options)


class Cluster:
    """A Ray cluster, reached through its Jobs API."""

    def __init__(self, address: str | None) -> None:
        address = address or os.environ.get("RAY_API_SERVER_ADDRESS")
        if not address and os.environ.get("RAY_ADDRESS", "").startswith("http"):
            address = os.environ["RAY_ADDRESS"]
        address = (address or _DEFAULT_ADDRESS).strip().partition("#")[0].rstrip("/")
        self._address = address if "://" in address else f"http://{address}"
        if address == "auto" or not self._address.startswith(("http://", "https://")):
            raise InputError(f"--address: should be the Jobs API's URL, like {_DEFAULT_ADDRESS}.")
        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        logging.getLogger("ray").setLevel(logging.ERROR)
        # In Ray, the variable overrides the argument.
        with self._explained(), environment({"RAY_API_SERVER_ADDRESS": self._address}):
            self._client = _Client(self._address)

    def __str__(self) -> str:
        return without_secrets(self._address)

    def submit(
        self, job: "Job", out: str | None, mlflow: bool, reuse: Sequence[str]
    ) -> SubmittedSweep:
        location = Storage(Path("runs", job.name) if out is None else out).location
        with self._explained():
            version = self._client.ray_version()
        check_ray_version(version, str(self))
        for rival in self.sweeps():
            if rival.out == location and not rival.has_ended:
                raise InputError(
                    f"{location}: another sweep is running there ({rival.job_id}). "
                    "Wait for it, stop it, or give another --out."
                )
        name = re.sub(r"[^A-Za-z0-9_]+", "-", job.name).strip("-")[:40] or "sweep"
        job_id = f"{name}-{secrets.token_hex(3)}"
        with tempfile.TemporaryDirectory(prefix="hsray-") as staging:
            bundle = Path(staging, "job")
            job_file = job.bundle(bundle)
            if sum(file.stat().st_size for file in bundle.rglob("*")) > _MOST_BUNDLE_BYTES:
                raise InputError("the job's files are larger than Ray's limit of 100 MB.")
            runtime = runtime_environment(Path(staging), mlflow)
            runtime["working_dir"] = str(bundle)
            runtime["env_vars"]["RAY_JOB_STOP_WAIT_TIME_S"] = str(_STOP_SECONDS)
            command = ["python", "-P", "-m", "hsray", "run", job_file.name, f"--out={location}"]
            command += (f"--reuse={Storage(folder).location}" for folder in reuse)
            if not mlflow:
                command.append("--no-mlflow")
            with self._explained(), environment({"RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1"}):
                self._client.submit_job(
                    entrypoint=shlex.join(["exec", *command]),
                    submission_id=job_id,
                    runtime_env=runtime,
                    metadata={"hsray_out": location},
                )
        return self.sweep(job_id)

    def sweeps(self) -> list[SubmittedSweep]:
        """Those that `submit` started, oldest first."""
        with self._explained():
            jobs = [SubmittedSweep.of(job) for job in self._client.list_jobs() if job.submission_id]
        return sorted((job for job in jobs if job.out), key=lambda job: job.started)

    def sweep(self, job_id: str) -> SubmittedSweep:
        with self._explained(job_id):
            if not re.fullmatch(r"\w[\w.-]*", job_id):
                raise RuntimeError("status code 404")
            return SubmittedSweep.of(self._client.get_job_info(job_id))

    def describe(self, sweep: SubmittedSweep) -> str:
        """Its state, with its latest progress or its last words."""
        lines = [] if sweep.state == "PENDING" else self._log(sweep.job_id).splitlines()
        if sweep.has_ended:
            lines = [line for line in lines if not _PROGRESS_LINE.match(line)][-_LAST_LINES:]
        else:
            lines = [line for line in lines if _PROGRESS_LINE.match(line)][-1:]
        if sweep.state == "FAILED" and (sweep.exit_code or -1) < 0:
            lines += [sweep.message.partition("\n")[0], "Submit the job again to continue."]
        return "\n".join([sweep.headline(), *lines])

    def output(self, job_id: str, follow: bool) -> Iterator[str]:
        shown = 0
        while True:
            sweep = self.sweep(job_id)
            text = "" if sweep.state == "PENDING" else self._log(job_id)
            yield text[shown:]
            shown = max(shown, len(text))
            if sweep.has_ended or not follow:
                return
            time.sleep(_POLL_SECONDS)

    def stop(self, job_id: str) -> SubmittedSweep:
        """Returns once the sweep has saved and ended."""
        deadline = time.monotonic() + 2 * _STOP_SECONDS
        sweep = self.sweep(job_id)
        with self._explained(job_id):
            self._client.stop_job(job_id)
        while not sweep.has_ended and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS / 4)
            sweep = self.sweep(job_id)
        return sweep

    def _log(self, job_id: str) -> str:
        with self._explained(job_id):
            return printable(_COLOURS.sub("", self._client.get_job_logs(job_id)).expandtabs())

    @contextmanager
    def _explained(self, job_id: str | None = None) -> Iterator[None]:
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
                raise InputError(f"{self}: has no job {job_id!r}. See `hsray status`.") from None
            raise InputError(f"{self}: {without_secrets(str(error))[:2000]}") from None
