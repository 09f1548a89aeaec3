"""Has glibc keep freed memory for the next solve. Fresh pages cost a fifth of a grating's step."""

import ctypes
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The second is the most that glibc allows. Larger arrays still go back to the system when freed.
_KEPT_BYTES, _LARGEST_KEPT_ARRAY_BYTES = 256 << 20, 32 << 20


@cache
def keep_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_ARRAY_BYTES)
