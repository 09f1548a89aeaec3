"""Run a sweep from start to end. The process that does so is the sweep's driver."""

import os
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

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


class _SaveIntervals(NamedTuple):
    """The seconds between two saves: when a trial has ended since the last one, and otherwise."""

    with_new_trials_s: float
    otherwise_s: float


_ON_DISK = _SaveIntervals(with_new_trials_s=2, otherwise_s=10)
# In an object store, each save adds a file.
_IN_OBJECT_STORE = _SaveIntervals(with_new_trials_s=10, otherwise_s=30)
# How long a stopped sweep waits for its mirror in MLflow to catch up.
_MIRROR_WAIT_SECONDS = 5
_TUNE_VARIABLES = {
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
    "TUNE_RESULT_BUFFER_LENGTH": "1",
}


class Stopped(KeyboardInterrupt):
    """A signal stopped the sweep, and what was done is saved.

    Attributes:
        signal_number: The number of that signal.
    """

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
    """Run or continue a sweep.

    Failed trials raise nothing: see `status` and `error` in the trials table. Ctrl-C saves, then
    raises KeyboardInterrupt.

    Args:
        job: A job file, or a mapping like one.
        out: The results folder, as a path or a URI. It defaults to runs/<name>.
        overrides: Changes to the job, each `KEY=VALUE` as for `--set`.
        address: The Ray to run on. By default it is the one that this process is connected to,
            else a private one.
        mlflow: Whether to mirror the results to MLflow.
        reuse: Other results folders, from which finished trials are taken.

    Returns:
        All that the results folder holds at the end.
    """
    loaded_job = load_job(job, overrides)
    others = other_sweeps(reuse)
    if out is None:
        out = Path("runs", loaded_job.name)
    storage = Storage(out)
    _run_job(loaded_job, storage, address=address, mlflow=mlflow, others=others)
    return load(storage.location)


def _run_job(
    job: Job, storage: Storage, *, address: str | None, mlflow: bool, others: Sequence[OtherSweep]
) -> None:
    """Lock the results folder, and run the trials that it lacks."""
    connection.check_destination(address, storage)
    needs = needs_of(job)
    is_on_cluster = address or connection.is_ray_job() or connection.is_connected()
    private_workers = None
    if not is_on_cluster:
        private_workers = local_workers(job, needs)
    with ExitStack() as stack:
        progress = stack.enter_context(Progress())
        try:
            # A folder that is someone else's is refused before a lock is written into it.
            StoredSweep(storage)
            lock = stack.enter_context(FolderLock(storage))
            plan = SweepPlan(job, StoredSweep(storage), progress.say, others)
            ledger = Ledger(plan, storage, progress.say)
            if ledger.remaining:
                ledger.save("running")
            else:
                ledger.save("complete")
        except StorageError as error:
            raise InputError(str(error)) from None
        progress.say(_opening_message(job, ledger, storage))
        mirror = None
        if mlflow:
            mirror = stack.enter_context(Follower(storage, progress.say))
        if ledger.remaining:
            if private_workers:
                private_workers = min(private_workers, ledger.remaining)
            reused_at_start = ledger.reused
            try:
                _Sweep(job, needs, storage, lock, ledger, progress, private_workers).run(address)
            except Stopped:
                if mirror:
                    mirror.finish(_MIRROR_WAIT_SECONDS)
                raise
            if ledger.reused > reused_at_start:
                progress.say(f"In all, {counted(ledger.reused, 'trial')} came from other folders.")
        if mirror:
            mirror.finish()


def _opening_message(job: Job, ledger: Ledger, storage: Storage) -> str:
    parts = [f"{ledger.remaining:,} trial(s) to run"]
    already_done = ledger.ended - ledger.reused
    if already_done:
        parts.append(f"{already_done:,} already done")
    if ledger.reused:
        parts.append(f"{ledger.reused:,} reused")
    return f"{job.name}: {', '.join(parts)}. Results go to {storage.location}"


class _Sweep:
    """The part of a sweep that needs Ray: it runs the ledger's trials, saves, and heeds signals.

    `private_workers` is the number of workers of a private Ray, or None on a cluster.
    """

    def __init__(
        self,
        job: Job,
        needs: Needs,
        storage: Storage,
        lock: FolderLock,
        ledger: Ledger,
        progress: Progress,
        private_workers: int | None,
    ) -> None:
        self._job = job
        self._needs = needs
        self._storage = storage
        self._lock = lock
        self._ledger = ledger
        self._progress = progress
        self._private_workers = private_workers
        #: The number of the latest signal that asked the sweep to stop.
        self._stop_signal: int | None = None
        self._has_begun_trials = False
        #: The watchdog's thread may save too.
        self._saving = threading.Lock()
        self._saved_time = time.monotonic()

    def run(self, address: str | None) -> None:
        """Run the remaining trials, or raise `Stopped` if a signal comes first."""
        with ExitStack() as stack:
            stack.enter_context(signals.catching(self._on_signal))
            if self._private_workers:
                stack.enter_context(environment(_TUNE_VARIABLES | connection.PRIVATE_VARIABLES))
            else:
                stack.enter_context(signals.watchdog(self._abandon_ray))
                stack.enter_context(environment(_TUNE_VARIABLES | QUIET))
            scratch = stack.enter_context(scratch_folder())
            try:
                self._run_on_ray(address, scratch)
            except BaseException:
                with suppress(OSError, InputError):
                    self._save("stopped")
                raise
        if self._stop_signal and self._ledger.remaining:
            raise Stopped(self._stop_message(), self._stop_signal)

    def _run_on_ray(self, address: str | None, scratch: Path) -> None:
        # Tune sets up its logging as it loads, so it must load before that is redirected.
        import ray.tune

        connection.check_ray_version(ray.__version__, "this machine")
        with (
            logging_to(self._storage, scratch),
            self._ray_session(address, scratch),
            # Ray installs a signal handler of its own as it starts.
            signals.catching(self._on_signal),
        ):
            self._run_trials(scratch)

    def _ray_session(self, address: str | None, scratch: Path) -> AbstractContextManager[None]:
        if self._private_workers:
            cpus = self._private_workers * self._needs.cpus
            memory_bytes = self._private_workers * self._needs.memory_bytes
            return connection.private_ray(cpus, memory_bytes)
        return connection.cluster_ray(address, scratch)

    def _run_trials(self, scratch: Path) -> None:
        from hsray.sweep.fan_out import FanOut

        if self._private_workers:
            most_concurrent: int | None = self._private_workers
            local_cores = usable_cores(self._job)
            # A user's code finds its relative paths where it would outside a sweep.
            working_folder = os.getcwd()
        else:
            self._check_cluster()
            most_concurrent = self._job.resources.max_concurrent
            local_cores = None
            working_folder = ""
        self._storage.outlast_outages()
        worker_config = {
            "location": self._storage.location,
            "sweep_id": self._ledger.sweep_id,
            "folder": working_folder,
            "threads": self._needs.cpus,
        }
        fan_out = FanOut(
            self._ledger, self._needs, most_concurrent, worker_config, scratch, local_cores
        )
        self._has_begun_trials = True
        try:
            while self._ledger.remaining and not self._stop_signal:
                fan_out.step()
                self._save_if_due()
                self._progress.show(self._ledger, self._needs.trial_seconds)
            self._save_at_end()
        finally:
            fan_out.release_workers()

    def _check_cluster(self) -> None:
        """Refuse a cluster with an unfit node, and say so if no node is large enough."""
        from hsray.sweep.nodes import check_nodes

        needs = self._needs
        if check_nodes(needs, self._storage.location, self._ledger.sweep_id) == 0:
            self._progress.say(
                f"No node has {needs.cpus} core(s), {needs.gpus:g} GPU(s) and "
                f"{needs.memory_bytes / 1e9:.1f} GB for a trial. Waiting for one to join."
            )

    def _save_if_due(self) -> None:
        intervals = _IN_OBJECT_STORE
        if self._storage.folder:
            intervals = _ON_DISK
        interval_s = intervals.otherwise_s
        if self._ledger.has_unsaved_trials:
            interval_s = intervals.with_new_trials_s
        if time.monotonic() - self._saved_time > interval_s:
            self._save("running")

    def _save_at_end(self) -> None:
        if self._ledger.remaining:
            self._save("stopped")
        else:
            self._save("complete")

    def _save(self, state: str) -> None:
        self._saved_time = time.monotonic()
        with self._saving:
            self._lock.check()
            self._ledger.save(state)

    def _on_signal(self, signal_number: int) -> None:
        """Ask the loop over the trials to end. Before that loop has begun, stop at once."""
        self._storage.outlast_outages(False)
        is_first_signal = self._stop_signal is None
        self._stop_signal = signal_number
        if is_first_signal and not self._has_begun_trials and signals.is_main_thread():
            # Ray may take half a minute to start, and nothing would be lost.
            raise Stopped(self._stop_message(), signal_number)

    def _abandon_ray(self, signal_number: int) -> None:
        """Save and exit from the watchdog's thread, as the main one is stuck in a call to Ray."""
        self._on_signal(signal_number)
        with suppress(OSError, InputError):
            self._save_at_end()
            self._lock.__exit__()
            self._progress.say(f"Ray does not answer. {self._stop_message()}")
        os._exit(128 + signal_number)

    def _stop_message(self) -> str:
        advice = "run it again"
        if connection.is_ray_job():
            advice = "submit the job again"
        return (
            f"Stopped with {self._ledger.ended:,} of {self._ledger.planned:,} trials "
            f"saved in {self._storage.location}. To continue, {advice}."
        )
