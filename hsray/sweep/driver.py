"""Running a sweep from start to end."""

import os
import signal
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from hsray.errors import InputError
from hsray.spec import Job, load_job
from hsray.store import Results, layout, load
from hsray.store.follower import Follower
from hsray.store.lock import DriverLock
from hsray.store.storage import Storage, StorageError
from hsray.sweep import connection
from hsray.sweep.estimate import Needs, local_workers, needs_of
from hsray.sweep.ledger import Ledger
from hsray.sweep.loopback import LOOPBACK, QUIET, environment
from hsray.sweep.progress import Progress
from hsray.sweep.ray_log import logging_to

# Seconds between saves: when a trial has ended, and otherwise. In an object store each is a file.
_SAVE_SECONDS_ON_DISK = (2, 10)
_SAVE_SECONDS_IN_OBJECT_STORE = (10, 30)
_STOPPING_SECONDS = 5
_TUNE_SETTINGS = {
    # A user's code finds its relative paths where it would outside a sweep.
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
    "TUNE_RESULT_BUFFER_LENGTH": "1",
}


class Stopped(KeyboardInterrupt):
    """A signal stopped the sweep, and what was done is saved."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


def run(
    job: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Sequence[str] = (),
    address: str | None = None,
    mlflow: bool = True,
) -> Results:
    """Run or continue a sweep: a job file, or a mapping like one. `out` defaults to runs/<name>.

    `overrides` are `KEY=VALUE`, as for `--set`. The sweep runs on the Ray at `address`, else on
    one that this process is connected to, else on a private one. Failed trials raise nothing:
    see `status` and `error` in the trials table. Ctrl-C saves, then raises KeyboardInterrupt.
    """
    return run_job(load_job(job, overrides), out, address=address, mlflow=mlflow)


def run_job(
    job: Job, out: str | os.PathLike[str] | None, *, address: str | None, mlflow: bool
) -> Results:
    storage = Storage(Path("runs", job.name) if out is None else out)
    needs = needs_of(job)
    is_private = not (address or connection.is_ray_job() or connection.is_connected())
    workers = local_workers(job, needs) if is_private else None
    with ExitStack() as stack:
        progress = stack.enter_context(Progress())
        try:
            lock = stack.enter_context(DriverLock(storage))
            ledger = Ledger(job, storage, progress.say)
            ledger.save("running" if ledger.remaining else "complete")
        except StorageError as error:
            raise InputError(str(error)) from None
        done = ledger.planned - ledger.remaining
        progress.say(
            f"{job.name}: {ledger.remaining:,} trial(s) to run"
            + (f", {done:,} already done" if done else "")
            + f". Results go to {storage.location}"
        )
        follower = stack.enter_context(Follower(storage, progress.say)) if mlflow else None
        if ledger.remaining:
            sweep = _Sweep(job, needs, storage, lock, ledger, progress)
            try:
                sweep.run(address, workers and min(workers, ledger.remaining))
            except Stopped:
                if follower:
                    follower.finish(_STOPPING_SECONDS)
                raise
        if follower:
            follower.finish()
    return load(storage.location)


class _Sweep:
    def __init__(
        self,
        job: Job,
        needs: Needs,
        storage: Storage,
        lock: DriverLock,
        ledger: Ledger,
        progress: Progress,
    ) -> None:
        self._job, self._needs, self._storage = job, needs, storage
        self._lock, self._ledger, self._progress = lock, ledger, progress
        self._signal: int | None = None
        self._saved_time = time.monotonic()

    def run(self, address: str | None, private_workers: int | None) -> None:
        with ExitStack() as stack:
            stack.enter_context(self._catching_signals())
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="hsray-"))
            stack.enter_context(
                environment(QUIET | _TUNE_SETTINGS | (LOOPBACK if private_workers else {}))
            )
            from hsray.sweep.fan_out import FanOut

            stack.enter_context(logging_to(self._storage, Path(scratch)))
            needs = self._needs
            if private_workers:
                size = (private_workers * needs.cpus, private_workers * needs.memory_bytes + 2**30)
                stack.enter_context(connection.private_ray(*size))
            # Ray installs a handler of its own as it starts.
            stack.enter_context(self._catching_signals())
            manifest = layout.read_manifest(self._storage) or {}
            config = {"location": self._storage.location, "sweep_id": manifest["sweep_id"]}
            most_concurrent = private_workers or self._job.resources.max_concurrent
            fan_out = FanOut(self._ledger, needs, most_concurrent, config, scratch)
            try:
                while self._ledger.remaining and not self._signal:
                    fan_out.step()
                    self._save_if_due()
                    self._progress.show(self._ledger)
            except BaseException:
                with suppress(OSError, InputError):
                    self._save("stopped")
                raise
            self._save("stopped" if self._ledger.remaining else "complete")
        if self._signal and self._ledger.remaining:
            ledger = self._ledger
            raise Stopped(
                f"Stopped with {ledger.planned - ledger.remaining:,} of {ledger.planned:,} trials "
                f"saved in {self._storage.location}. Run the same command again to continue.",
                self._signal,
            )

    def _save_if_due(self) -> None:
        soon, late = (
            _SAVE_SECONDS_ON_DISK if self._storage.folder else _SAVE_SECONDS_IN_OBJECT_STORE
        )
        if time.monotonic() - self._saved_time > (
            soon if self._ledger.has_unsaved_trials else late
        ):
            self._save("running")

    def _save(self, state: str) -> None:
        self._saved_time = time.monotonic()
        self._lock.check()
        self._ledger.save(state)

    @contextmanager
    def _catching_signals(self) -> Iterator[None]:
        def note(number: int, _: object) -> None:
            self._signal = number

        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
