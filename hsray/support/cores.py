"""How many cores and how much memory this process may use, within its container's limits."""

from pathlib import Path

import psutil

# Where versions 2 and 1 of Linux's control groups state a container's memory limit.
_MEMORY_LIMIT_FILES = (
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)


def local_cores() -> int:
    """Count the cores that this process may use, by its CPU affinity and its container's quota."""
    # Imported here, as it takes a tenth of a second and most commands count no cores.
    import joblib

    return joblib.cpu_count()


def local_memory_bytes() -> tuple[int, int]:
    """Measure the memory that this process may use.

    Returns:
        The bytes in all, and the bytes that are free now. Neither exceeds the container's limit.
    """
    memory = psutil.virtual_memory()
    limits_bytes = _container_limits_bytes()
    total_bytes = min([memory.total, *limits_bytes])
    free_bytes = min([memory.available, *limits_bytes])
    return total_bytes, free_bytes


def fit_threads_to_cores() -> None:
    """Lower the threads of torch and of BLAS to the cores that this process may use.

    Both count the host's cores, and not the container's. The 3D solver's threads spin while they
    wait for each other, so with too many it is several times slower than with one.
    """
    import threadpoolctl
    import torch

    threads = torch.get_num_threads()
    if threads == 1:
        return
    cores = local_cores()
    if threads > cores:
        torch.set_num_threads(cores)
        threadpoolctl.threadpool_limits(cores)


def _container_limits_bytes() -> list[int]:
    """Read the container's memory limits, which psutil does not know of."""
    limits_bytes = []
    for path in _MEMORY_LIMIT_FILES:
        try:
            text = path.read_text().strip()
        except OSError:
            continue
        # With no limit, the file says "max".
        if text.isdecimal():
            limits_bytes.append(int(text))
    return limits_bytes
