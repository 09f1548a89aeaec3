"""How many cores and how much memory this process may use, within its container's limits."""

import os

import psutil


def local_cores() -> int:
    """Count the cores that this process may use."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    quota = _cgroup_numbers("cpu.max") or [
        *_cgroup_numbers("cpu/cpu.cfs_quota_us"),
        *_cgroup_numbers("cpu/cpu.cfs_period_us"),
    ]
    if len(quota) == 2:
        cores = min(cores, quota[0] // quota[1])
    return max(1, cores)


def local_memory_bytes() -> tuple[int, int]:
    """Give the memory that this process may use: all of it, and what is free now."""
    memory = psutil.virtual_memory()
    limits = [*_cgroup_numbers("memory.max"), *_cgroup_numbers("memory/memory.limit_in_bytes")]
    return min([memory.total, *limits]), min([memory.available, *limits])


def fit_threads_to_cores() -> None:
    """Lower the threads of torch and of BLAS to the cores that this process may use.

    Both count the host's cores, and not the container's. The 3D solver's threads spin while they
    wait for each other, so with too many it is several times slower than with one.
    """
    import threadpoolctl
    import torch

    threads = torch.get_num_threads()
    if threads > 1 and threads > (cores := local_cores()):
        torch.set_num_threads(cores)
        threadpoolctl.threadpool_limits(cores)


def _cgroup_numbers(name: str) -> list[int]:
    try:
        with open(f"/sys/fs/cgroup/{name}") as file:
            return [int(word) for word in file.read().split() if word.isdecimal()]
    except OSError:
        return []
