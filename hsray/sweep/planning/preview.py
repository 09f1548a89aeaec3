"""`hsray.plan`: what a job would run and what that would take, found without running it."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hsray.errors import InputError
from hsray.formats.text import user_path
from hsray.job import Job, load_job
from hsray.results.reuse import other_sweeps
from hsray.results.storage import Storage
from hsray.results.stored import StoredSweep
from hsray.support.new_files import new_file
from hsray.sweep.planning.estimate import local_workers, needs_of
from hsray.sweep.planning.sweep_plan import SweepPlan


@dataclass(frozen=True)
class Plan:
    """A job's trials, and an estimate of what all of them need, done or not."""

    job: Job = field(repr=False)
    #: The results folder.
    out: str
    #: The number of trials over all stages, if none fails.
    trials: int
    #: The number of trials that the results folder holds already.
    done: int
    #: The number of trials that will be taken from other folders.
    reused: int
    #: Those folders. It is empty if the results folder cannot be continued.
    reused_from: list[str]
    #: The time on one core.
    core_seconds: float
    #: The time on this machine, or None if the job cannot run here.
    seconds: float | None
    #: How many trials this machine would run at once.
    workers: int
    #: Why the job cannot run on this machine, or None if it can.
    refusal: str | None
    #: The memory of each worker.
    memory_bytes: int
    #: The size of the results, with MLflow's database.
    disk_bytes: int
    folder_warnings: list[str]
    job_warnings: list[str]

    @property
    def to_run(self) -> int:
        """The number of trials that are neither done nor reused."""
        return self.trials - self.done - self.reused

    @property
    def warnings(self) -> list[str]:
        """All that the user should know of the results folder and of the job."""
        return self.folder_warnings + self.job_warnings


def plan(
    job: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Sequence[str] = (),
    reuse: Sequence[str | os.PathLike[str]] | str | os.PathLike[str] = (),
    write: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> Plan:
    """Check a job, count its trials and estimate what they need, as `hsray plan` does.

    Args:
        job: A job file, or a mapping like one.
        out: The results folder or URI. By default `runs/NAME`.
        overrides: Changes to the job, each as `KEY=VALUE`, as for `--set`.
        reuse: Other results folders, from which finished trials would be taken.
        write: A file to write the job to, with its budget as stages.
        force: Whether `write` may replace a file.

    Returns:
        A `Plan`, with the counts `trials`, `done`, `reused` and `to_run`, and with `warnings`. Its
        estimates are for all trials: `core_seconds`, `seconds` on this machine's `workers`,
        `memory_bytes` for each worker, and `disk_bytes`. If the job cannot run here, `seconds` is
        None and `refusal` says why.
    """
    loaded = load_job(job, overrides)
    if write and loaded.files and user_path(write).absolute().parent != _folder_of(job):
        raise InputError("--write: the job names other files, so write it beside the job.")
    planned = plan_of(loaded, out, reuse)
    if write:
        with new_file(user_path(write), force) as draft:
            draft.write_text(loaded.as_yaml(), encoding="utf-8")
    return planned


def plan_of(
    job: Job,
    out: str | os.PathLike[str] | None = None,
    reuse: Sequence[str | os.PathLike[str]] | str | os.PathLike[str] = (),
) -> Plan:
    """Return the plan of a job that is loaded already. `out` and `reuse` are as for `plan`."""
    needs = needs_of(job)
    job_warnings = job.warnings()
    workers = 0
    seconds = None
    refusal = None
    try:
        workers = min(local_workers(job, needs), job.trial_count)
    except InputError as error:
        refusal = str(error)
    else:
        workers = _workers_kept_busy(job, workers, job_warnings)
        seconds = needs.seconds_on(workers)

    if isinstance(reuse, str | os.PathLike):
        reuse = [reuse]
    others = other_sweeps(reuse)
    if out is None:
        out = Path("runs", job.name)
    storage = Storage(out)
    try:
        sweep_plan = SweepPlan(job, StoredSweep(storage), lambda _: None, others)
        done, reused = sweep_plan.look_ahead()
        reused_from = [os.fspath(folder) for folder in reuse]
        folder_warnings = sweep_plan.warnings
    except (InputError, OSError) as error:
        done = 0
        reused = 0
        reused_from = []
        folder_warnings = [str(error)]

    return Plan(
        job=job,
        out=storage.location,
        trials=job.trial_count,
        done=done,
        reused=reused,
        reused_from=reused_from,
        core_seconds=needs.core_seconds,
        seconds=seconds,
        workers=workers,
        refusal=refusal,
        memory_bytes=needs.memory_bytes,
        disk_bytes=needs.disk_bytes,
        folder_warnings=folder_warnings,
        job_warnings=job_warnings,
    )


def _folder_of(job: str | os.PathLike[str] | Mapping[str, Any]) -> Path:
    """Return the folder from which a job's relative paths start."""
    if isinstance(job, Mapping):
        return Path.cwd()
    return user_path(job).absolute().parent


def _workers_kept_busy(job: Job, workers: int, warnings: list[str]) -> int:
    """Return how many of the workers have work, and add to `warnings` if a search idles some."""
    if not job.space:
        return workers
    parallel = job.space.search.parallel
    busy = parallel * len(job.seeds)
    if busy >= workers:
        return workers
    enough = math.ceil(2 * workers / len(job.seeds))
    warnings.append(
        f"search.parallel = {parallel} keeps only {busy} of {workers} workers busy. "
        f"{enough} would keep all."
    )
    return busy
