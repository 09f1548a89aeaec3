"""A setting of the C heap that spares solves the cost of fresh pages of memory."""

import ctypes
import platform
from functools import cache

# The numbers of two parameters of `mallopt`, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3

_KEPT_BYTES = 256 * 2**20
# This is the most that glibc allows. Larger arrays still go back to the system when freed.
_LARGEST_KEPT_ARRAY_BYTES = 32 * 2**20


@cache
def keep_freed_memory() -> None:
    """Have glibc keep this process's freed memory for the next solve. Without glibc, do nothing.

    Fresh pages cost a fifth of a grating's step.
    """
    library, _ = platform.libc_ver()
    if library == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_ARRAY_BYTES)
