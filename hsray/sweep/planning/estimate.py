"""What a job needs: from Ray for each trial, and in time and disk as a whole."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hsray.errors import InputError
from hsray.job import Cell, Job
from hsray.job.budget import stage_seconds
from hsray.problems.problem import Problem
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.registry import build_problem
from hsray.support.cores import local_cores, local_memory_bytes

#: What a worker may hold in the set-up of problems that it is not solving just now.
SPARE_PROBLEM_BYTES = 500_000_000
# The memory of an idle worker: Python with torch and Ray.
_WORKER_BYTES = 450_000_000
# The memory of the driver, Ray's own processes and the mirror.
_SERVICE_BYTES = 1_200_000_000
# Copies of the design that a run holds: latent, gradient, moments and the projection's graph.
_DESIGN_COPIES = {"adam": 30, "sgd": 30, "lbfgs": 130}
_MOST_FRAME_BYTES = 2**27
_STEP_MEMORY_BYTES = 1000
# One step's row in Parquet, and in MLflow's database.
_STEP_DISK_BYTES = 100 + 3000
# What a trial takes on disk, however small its design and however few its steps.
_TRIAL_DISK_BYTES = 20_000
# The frames of a run take about this many times less on disk than in memory.
_FRAME_COMPRESSION = 50
_START_SECONDS = 20


@dataclass(frozen=True)
class Needs:
    """The resources that each trial asks Ray for, and the time and disk of the whole job.

    One request suits all of a job's trials, so that any worker can be reused for any.
    """

    cpus: int
    gpus: float
    memory_bytes: int
    #: Whether the user set the memory. If not, it is an estimate.
    is_memory_given: bool
    #: The time of the whole job on one core.
    core_seconds: float
    #: The number of trials in each stage.
    trial_counts: tuple[int, ...]
    #: What one trial of each stage takes on average.
    trial_seconds: tuple[float, ...]
    #: The size of all the results, with MLflow's database.
    disk_bytes: int

    def seconds_on(self, workers: int) -> float:
        """Estimate the job's wall time on this many workers. A stage lasts at least one trial."""
        seconds_by_stage = []
        for count, trial_seconds in zip(self.trial_counts, self.trial_seconds, strict=True):
            rounds = max(1, count / workers)
            seconds_by_stage.append(rounds * trial_seconds)
        return _START_SECONDS + sum(seconds_by_stage)


def needs_of(job: Job) -> Needs:
    """Estimate what a job needs, without solving anything.

    Args:
        job: The job. What its `resources` state takes the place of an estimate.

    Returns:
        The needs of all its trials, whether a folder holds them already or not.
    """
    distinct_settings = {cell.problem for cell in job.cells}
    problems = {settings: build_problem(settings) for settings in distinct_settings}
    resources = job.resources

    memory_bytes = _worker_memory_bytes(job, problems)
    if resources.memory_gb:
        memory_bytes = int(resources.memory_gb * 1e9)

    gpus = resources.gpus
    if gpus is None:
        uses_cuda = any(cell.run.device != "cpu" for cell in job.cells)
        gpus = float(uses_cuda)

    trial_counts = job.trial_counts
    trial_seconds = stage_seconds(job.chains)
    setup_seconds = []
    for problem in problems.values():
        setup_seconds.append(problem.cost().setup_seconds)
        if problem.fine:
            setup_seconds.append(problem.fine.cost().setup_seconds)

    return Needs(
        cpus=resources.cpus,
        gpus=gpus,
        memory_bytes=memory_bytes,
        is_memory_given=resources.memory_gb is not None,
        core_seconds=float(np.dot(trial_seconds, trial_counts)) + sum(setup_seconds),
        trial_counts=tuple(trial_counts),
        trial_seconds=tuple(trial_seconds),
        disk_bytes=_disk_bytes(job, problems),
    )


def local_workers(job: Job, needs: Needs) -> int:
    """Return how many trials this machine can run at once.

    Args:
        job: The job, whose `resources.max_concurrent` is one of the limits.
        needs: What one trial takes of the cores, the free memory and the GPUs.

    Raises:
        InputError: The machine cannot run even one trial.
    """
    cores = local_cores()
    total_bytes, free_bytes = local_memory_bytes()
    if needs.cpus > cores:
        raise InputError(f"resources.cpus: is {needs.cpus}, but this machine has {cores} core(s).")
    if needs.memory_bytes > total_bytes:
        raise InputError(
            f"a trial needs about {needs.memory_bytes / 1e9:.1f} GB of memory, but this machine "
            f"has {total_bytes / 1e9:.1f} GB. Make the problem smaller, use a cluster, or correct "
            "the estimate with resources.memory_gb."
        )
    limits = [
        cores // needs.cpus,
        max(1, (free_bytes - _SERVICE_BYTES) // needs.memory_bytes),
        job.resources.max_concurrent or cores,
    ]
    if needs.gpus:
        import torch

        gpu_count = torch.cuda.device_count()
        if not gpu_count:
            raise InputError("the job asks for a GPU, but torch finds none on this machine.")
        trials_per_gpu = int(1 / needs.gpus)
        limits.append(gpu_count * trials_per_gpu)
    return min(limits)


def usable_cores(job: Job) -> int:
    """Return how many cores of this machine the job's trials may take or borrow."""
    cores = local_cores()
    most_trials = job.resources.max_concurrent or cores
    return min(cores, most_trials * job.resources.cpus)


def _worker_memory_bytes(job: Job, problems: Mapping[ProblemSettings, Problem]) -> int:
    """Estimate the memory of a worker that runs the job's largest trial."""
    problem_bytes = {settings: problem.memory_bytes() for settings, problem in problems.items()}
    trial_bytes = []
    for cell in job.cells:
        pixels = math.prod(problems[cell.problem].shape)
        design_bytes = 8 * pixels * _DESIGN_COPIES[cell.run.optimizer.name]
        history_bytes = _frame_bytes(cell, pixels) + _STEP_MEMORY_BYTES * (cell.run.steps + 1)
        trial_bytes.append(problem_bytes[cell.problem] + design_bytes + history_bytes)

    all_but_the_largest = sorted(problem_bytes.values())[:-1]
    spare_bytes = min(sum(all_but_the_largest), SPARE_PROBLEM_BYTES)
    return _WORKER_BYTES + max(trial_bytes) + spare_bytes


def _disk_bytes(job: Job, problems: Mapping[ProblemSettings, Problem]) -> int:
    """Estimate the size of the results, as if each stage's trials lay evenly in its cells."""
    trial_counts = job.trial_counts
    total_bytes = 0
    for cell in job.cells:
        pixels = math.prod(problems[cell.problem].shape)
        design_bytes = 16 * pixels + _frame_bytes(cell, pixels) // _FRAME_COMPRESSION
        step_bytes = (cell.run.steps + 1) * _STEP_DISK_BYTES
        trials_in_cell = trial_counts[cell.stage or 0] / len(job.chains)
        total_bytes += int(trials_in_cell * (_TRIAL_DISK_BYTES + design_bytes + step_bytes))
    return total_bytes


def _frame_bytes(cell: Cell, pixels: int) -> int:
    """Return the memory of a run's pictures of its design: a byte for each pixel at each step."""
    return min((cell.run.steps + 1) * pixels, _MOST_FRAME_BYTES)
