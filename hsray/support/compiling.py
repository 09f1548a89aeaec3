"""numba's disk cache: wherever it can be kept, for each source and processor, and never fatal."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import event
from numba.core.caching import FunctionCache

from hsray.support.cache_folder import cache_folder
from hsray.support.words import COMPILING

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


class _ForgivingCache(FunctionCache):
    """A cache only saves time. What it cannot read or write is compiled again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Damage shows as any of many errors.
            self._delete_files()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            self._delete_files()

    def _delete_files(self) -> None:
        """Delete the index together with the code, so that neither is left to mislead."""
        for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*"):
            with suppress(OSError):
                path.unlink()


def compiler(*sources: str | Path, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Give a decorator like `numba.njit(cache=True)`, whose cache also depends on `sources`.

    Each kind of processor has its own files, as machines that share a home may differ.
    """
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    contents = [features.encode(), *(Path(source).read_bytes() for source in sources)]
    digest = hashlib.sha256(b"".join(contents)).hexdigest()

    def compiled(function: Callable[..., Any]) -> Any:
        # numba names a kernel's cache files after it.
        function.__qualname__ += f"_{digest[:10]}"
        kernel = numba.njit(nogil=True, **options)(function)
        if cache := _cache_for(function):
            kernel._cache = cache
        return kernel

    return compiled


def _cache_for(function: Callable[..., Any]) -> _ForgivingCache | None:
    """numba tries beside the source and in the home folder, and raises if it can write to none."""
    usual = numba.config.CACHE_DIR
    try:
        for folder in (usual, str(cache_folder() / "numba")):
            numba.config.CACHE_DIR = folder
            with suppress(RuntimeError):
                return _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = usual
    return None
