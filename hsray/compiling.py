"""numba's disk cache, wherever it can be kept, and noticing every source of a kernel."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from hsray.cache_folder import cache_folder
from hsray.words import COMPILING

_log = logging.getLogger("hsray")


class _Notice(event.Listener):
    """Says once that a kernel is being compiled, as the wait would else look like a hang."""

    has_spoken = False

    def on_start(self, started: event.Event) -> None:
        if not self.has_spoken and started.data["dispatcher"].__module__.startswith("hsray."):
            self.has_spoken = True
            _log.warning(COMPILING)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


def compiler(*sources: str | Path, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit(cache=True)`, which itself watches only the kernel's own file."""
    digest = hashlib.sha256(b"".join(Path(source).read_bytes() for source in sources)).hexdigest()

    def compiled(function: Callable[..., Any]) -> Any:
        # numba names a kernel's cache files after it.
        function.__qualname__ += f"_{digest[:10]}"
        # numba tries beside the source and in the home folder, and raises if it can write to none.
        usual = numba.config.CACHE_DIR
        try:
            for folder in (usual, str(cache_folder() / "numba")):
                numba.config.CACHE_DIR = folder
                with suppress(RuntimeError):
                    return numba.njit(cache=True, nogil=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = usual
        return numba.njit(nogil=True, **options)(function)

    return compiled
