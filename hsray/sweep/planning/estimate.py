"""What a job needs: from Ray for each trial, and in time and disk as a whole."""

import math
from dataclasses import dataclass

import numpy as np

from hsray.errors import InputError
from hsray.job import Job
from hsray.job.budget import stage_seconds
from hsray.problems.registry import build_problem
from hsray.support.cores import local_cores, local_memory_bytes

# Python with torch and Ray, and the same for the driver, Ray's own processes and the mirror.
_WORKER_BYTES = 450_000_000
_SERVICE_BYTES = 1_200_000_000
#: What a worker may hold in the set-up of problems that it is not solving just now.
SPARE_PROBLEM_BYTES = 500_000_000
_START_SECONDS = 20
# Copies of the design that a run holds: latent, gradient, moments and the projection's graph.
_DESIGN_COPIES = {"adam": 30, "sgd": 30, "lbfgs": 130}
_MOST_FRAME_BYTES = 2**27
# One step's row in Parquet, and in MLflow's database.
_STEP_BYTES = 100 + 3000


@dataclass(frozen=True)
class Needs:
    """One request suits all of a job's trials, so that any worker can be reused for any."""

    cpus: int
    gpus: float
    memory_bytes: int
    #: Whether the user set that, or it is an estimate.
    is_memory_given: bool
    core_seconds: float
    #: For each stage, how many trials it has, and what one takes on average.
    trial_counts: tuple[int, ...]
    trial_seconds: tuple[float, ...]
    disk_bytes: int

    def seconds_on(self, workers: int) -> float:
        stages = zip(self.trial_counts, self.trial_seconds, strict=True)
        return _START_SECONDS + sum(max(1, count / workers) * each for count, each in stages)


def needs_of(job: Job) -> Needs:
    problems = {settings: build_problem(settings) for settings in {c.problem for c in job.cells}}
    problem_bytes = {settings: problem.memory_bytes() for settings, problem in problems.items()}
    memory_bytes, disk_bytes = [], 0
    counts, seconds = job.trial_counts, stage_seconds(job.chains)
    shares = [counts[cell.stage or 0] / len(job.chains) for cell in job.cells]
    for cell, trials in zip(job.cells, shares, strict=True):
        problem = problems[cell.problem]
        pixels, rows = math.prod(problem.shape), cell.run.steps + 1
        frame_bytes = min(rows * pixels, _MOST_FRAME_BYTES)
        run_bytes = 8 * pixels * _DESIGN_COPIES[cell.run.optimizer.name] + frame_bytes + 1000 * rows
        memory_bytes.append(problem_bytes[cell.problem] + run_bytes)
        disk_bytes += int(trials * (20_000 + 16 * pixels + frame_bytes // 50 + rows * _STEP_BYTES))
    spare_bytes = min(sum(sorted(problem_bytes.values())[:-1]), SPARE_PROBLEM_BYTES)
    estimate = _WORKER_BYTES + max(memory_bytes) + spare_bytes
    models = [model for each in problems.values() for model in (each, each.fine) if model]
    resources = job.resources
    uses_cuda = any(cell.run.device != "cpu" for cell in job.cells)
    return Needs(
        cpus=resources.cpus,
        gpus=float(uses_cuda) if resources.gpus is None else resources.gpus,
        memory_bytes=int(resources.memory_gb * 1e9) if resources.memory_gb else estimate,
        is_memory_given=resources.memory_gb is not None,
        core_seconds=float(np.dot(seconds, counts)) + sum(m.cost().setup_seconds for m in models),
        trial_counts=tuple(counts),
        trial_seconds=tuple(seconds),
        disk_bytes=disk_bytes,
    )


def local_workers(job: Job, needs: Needs) -> int:
    """How many trials this machine can run at once. Refuses a job of which it can run none."""
    cores, (total_bytes, free_bytes) = local_cores(), local_memory_bytes()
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

        if not torch.cuda.device_count():
            raise InputError("the job asks for a GPU, but torch finds none on this machine.")
        limits.append(torch.cuda.device_count() * int(1 / needs.gpus))
    return min(limits)


def usable_cores(job: Job) -> int:
    """Those of this machine that the job's trials may take or borrow."""
    cores, resources = local_cores(), job.resources
    return min(cores, (resources.max_concurrent or cores) * resources.cpus)
