"""numba's disk cache, made to notice every source that a kernel is built from."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def compiler(*sources: str | Path, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit(cache=True)`, which itself watches only the kernel's own file."""
    digest = hashlib.sha256(b"".join(Path(source).read_bytes() for source in sources)).hexdigest()

    def compiled(function: Callable[..., Any]) -> Any:
        # numba names a kernel's cache files after it.
        function.__qualname__ += f"_{digest[:10]}"
        return numba.njit(cache=True, nogil=True, **options)(function)

    return compiled
