"""Running a sweep from start to end."""

import os
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any

from hsray.errors import InputError
from hsray.job import Job, load_job
from hsray.results import Results, load
from hsray.results.lock import FolderLock
from hsray.results.mirror.follower import Follower
from hsray.results.reuse import OtherSweep, other_sweeps
from hsray.results.storage import Storage, StorageError
from hsray.results.stored import StoredSweep
from hsray.support.words import counted
from hsray.sweep import connection, signals
from hsray.sweep.ledger import Ledger
from hsray.sweep.loopback import QUIET, environment
from hsray.sweep.planning.estimate import Needs, local_workers, needs_of, usable_cores
from hsray.sweep.planning.sweep_plan import SweepPlan
from hsray.sweep.progress import Progress
from hsray.sweep.ray_log import logging_to
from hsray.sweep.scratch import scratch_folder

# Seconds between saves: when a trial has ended, and otherwise. In an object store each is a file.
_SAVE_SECONDS_ON_DISK = (2, 10)
_SAVE_SECONDS_IN_OBJECT_STORE = (10, 30)
_STOPPING_SECONDS = 5
_TUNE_SETTINGS = {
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
    reuse: Sequence[str | os.PathLike[str]] | str | os.PathLike[str] = (),
) -> Results:
    """Run or continue a sweep: a job file, or a mapping like one. `out` defaults to runs/<name>.

    `overrides` are `KEY=VALUE`, as for `--set`. The sweep runs on the Ray at `address`, else on
    one that this process is connected to, else on a private one. Failed trials raise nothing:
    see `status` and `error` in the trials table. Ctrl-C saves, then raises KeyboardInterrupt.
    `reuse` names other results folders, from which finished trials are taken.
    """
    return run_job(
        load_job(job, overrides), out, address=address, mlflow=mlflow, others=other_sweeps(reuse)
    )


def run_job(
    job: Job,
    out: str | os.PathLike[str] | None,
    *,
    address: str | None,
    mlflow: bool,
    others: Sequence[OtherSweep],
) -> Results:
    storage = Storage(Path("runs", job.name) if out is None else out)
    connection.check_destination(address, storage)
    needs = needs_of(job)
    is_private = not (address or connection.is_ray_job() or connection.is_connected())
    workers = local_workers(job, needs) if is_private else None
    with ExitStack() as stack:
        progress = stack.enter_context(Progress())
        try:
            # A folder that is someone else's is refused before a lock is written into it.
            StoredSweep(storage)
            lock = stack.enter_context(FolderLock(storage))
            plan = SweepPlan(job, StoredSweep(storage), progress.say, others)
            ledger = Ledger(plan, storage, progress.say)
            ledger.save("running" if ledger.remaining else "complete")
        except StorageError as error:
            raise InputError(str(error)) from None
        done, reused = ledger.planned - ledger.remaining - ledger.reused, ledger.reused
        progress.say(
            f"{job.name}: {ledger.remaining:,} trial(s) to run"
            + (f", {done:,} already done" if done else "")
            + (f", {reused:,} reused" if reused else "")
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
            if ledger.reused > reused:
                progress.say(f"In all, {counted(ledger.reused, 'trial')} came from other folders.")
        if follower:
            follower.finish()
    return load(storage.location)


class _Sweep:
    def __init__(
        self,
        job: Job,
        needs: Needs,
        storage: Storage,
        lock: FolderLock,
        ledger: Ledger,
        progress: Progress,
    ) -> None:
        self._job, self._needs, self._storage = job, needs, storage
        self._lock, self._ledger, self._progress = lock, ledger, progress
        self._signal: int | None = None
        self._has_begun = False
        self._saving = threading.Lock()
        self._saved_time = time.monotonic()

    def run(self, address: str | None, private_workers: int | None) -> None:
        settings = _TUNE_SETTINGS | (connection.PRIVATE if private_workers else QUIET)
        with (
            signals.catching(self._note),
            nullcontext() if private_workers else signals.watchdog(self._abandon_ray),
            environment(settings),
            scratch_folder() as scratch,
        ):
            if private_workers:
                session = connection.private_ray(
                    private_workers * self._needs.cpus, private_workers * self._needs.memory_bytes
                )
            else:
                session = connection.cluster_ray(address, scratch)
            try:
                import ray.tune  # It sets up its logging as it loads.

                connection.check_ray_version(ray.__version__, "this machine")
                # Ray installs a signal handler of its own as it starts.
                with logging_to(self._storage, scratch), session, signals.catching(self._note):
                    self._run_trials(private_workers, str(scratch))
            except BaseException:
                with suppress(OSError, InputError):
                    self._save("stopped")
                raise
        if self._signal and self._ledger.remaining:
            raise Stopped(self._farewell(), self._signal)

    def _run_trials(self, private_workers: int | None, scratch: str) -> None:
        from hsray.sweep.fan_out import FanOut
        from hsray.sweep.nodes import check_nodes

        needs, ledger = self._needs, self._ledger
        config = {"location": self._storage.location, "sweep_id": ledger.sweep_id}
        if not private_workers and not check_nodes(needs, **config):
            self._progress.say(
                f"No node has {needs.cpus} core(s), {needs.gpus:g} GPU(s) and "
                f"{needs.memory_bytes / 1e9:.1f} GB for a trial. Waiting for one to join."
            )
        self._storage.outlast_outages()
        most_concurrent = private_workers or self._job.resources.max_concurrent
        own_cores = usable_cores(self._job) if private_workers else None
        # A user's code finds its relative paths where it would outside a sweep.
        config["folder"] = os.getcwd() if private_workers else ""
        fan_out = FanOut(ledger, needs, most_concurrent, config, scratch, own_cores)
        self._has_begun = True
        try:
            while ledger.remaining and not self._signal:
                fan_out.step()
                self._save_if_due()
                self._progress.show(ledger, needs.trial_seconds)
            self._save("stopped" if ledger.remaining else "complete")
        finally:
            fan_out.release_workers()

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
        with self._saving:
            self._lock.check()
            self._ledger.save(state)

    def _note(self, signal_number: int) -> None:
        self._storage.outlast_outages(False)
        is_first, self._signal = self._signal is None, signal_number
        if is_first and not self._has_begun and signals.is_main_thread():
            # Ray may take half a minute to start, and nothing would be lost.
            raise Stopped(self._farewell(), signal_number)

    def _abandon_ray(self, signal_number: int) -> None:
        self._note(signal_number)
        with suppress(OSError, InputError):
            self._save("stopped" if self._ledger.remaining else "complete")
            self._lock.__exit__()
            self._progress.say(f"Ray does not answer. {self._farewell()}")
        os._exit(128 + signal_number)

    def _farewell(self) -> str:
        ledger = self._ledger
        return (
            f"Stopped with {ledger.planned - ledger.remaining:,} of {ledger.planned:,} trials "
            f"saved in {self._storage.location}. To continue, "
            + ("submit the job again." if connection.is_ray_job() else "run it again.")
        )
