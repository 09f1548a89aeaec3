"""Compiles numba kernels, and caches them on disk for each source and each kind of processor.

The cache is kept wherever it can be, and no failure of it is fatal.
"""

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


class _CompileNotice(event.Listener):
    """A listener that says once that a kernel is compiling, as the wait would look like a hang."""

    has_spoken = False

    def on_start(self, started: event.Event) -> None:
        """Speak if this is the first of hsray's own kernels to be compiled."""
        if self.has_spoken:
            return
        module = started.data["dispatcher"].__module__
        if module.startswith("hsray."):
            self.has_spoken = True
            _log.warning(COMPILING)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())


class _ForgivingCache(FunctionCache):
    """numba's cache, except that what it cannot read or write is simply compiled again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code for a signature, or None if it is missing or damaged."""
        try:
            return super().load_overload(signature, context)
        except Exception:  # Damage shows as any of many errors.
            self._delete_files()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the code for a signature, if the disk takes it."""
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
    """Return a decorator like `numba.njit(cache=True)`, whose cache also depends on `sources`.

    Each kind of processor has its own files, as machines that share a home may differ.

    Args:
        sources: Files that the kernels are built from. numba itself watches only a kernel's own.
        options: Further keywords for `numba.njit`. The kernels always release the GIL.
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
        cache = _cache_for(function)
        if cache is not None:
            kernel._cache = cache
        return kernel

    return compiled


def _cache_for(function: Callable[..., Any]) -> _ForgivingCache | None:
    """Return a cache in numba's usual places, or else in hsray's cache folder, or else None.

    numba tries beside the source and in the home folder, and raises if it can write to none.
    """
    usual_folder = numba.config.CACHE_DIR
    try:
        for folder in (usual_folder, str(cache_folder() / "numba")):
            numba.config.CACHE_DIR = folder
            with suppress(RuntimeError):
                return _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = usual_folder
    return None
