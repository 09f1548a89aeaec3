"""A cache of set-up results on disk, shared by every process of one user.

An entry is a zip of plain arrays, named by a hash of all that it depends on. It appears by a
rename, so workers that race write the same bytes and none reads half a file. The cache only saves
time: a damaged entry is rebuilt, and a folder that cannot be written is done without.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from hsray.errors import InputError
from hsray.support.atomic import DRAFT_PREFIX, atomic_write
from hsray.support.cache_folder import cache_folder

_DEFAULT_LIMIT_MB = 2000
Arrays = TypeVar("Arrays", bound=tuple)


def cached(kind: type[Arrays], inputs: tuple[Any, ...], build: Callable[[], Arrays]) -> Arrays:
    """Load a result from the disk cache, or else build it and store it there.

    Args:
        kind: The result's class, a named tuple of arrays.
        inputs: All that decides the result, apart from this package's source. Each is an array,
            or a value that its `repr` identifies.
        build: Computes the result.

    Returns:
        What `build` returns, now or in an earlier call.
    """
    folder = cache_folder()
    limit_bytes = _limit_bytes()
    key = _key((kind.__name__, *inputs))
    path = folder / f"setup-{key}.npz"

    # Damage shows as any of many errors; the zip's checksums catch what would parse.
    with suppress(Exception):
        return _load(kind, path)

    # On one thread the last bits do not depend on which process built the entry.
    with threadpool_limits(1):
        built = build()
    with suppress(OSError):
        with atomic_write(path) as draft:
            np.savez(draft, **built._asdict())  # type: ignore[attr-defined]
        _trim(folder, limit_bytes)
    return built


def _load(kind: type[Arrays], path: Path) -> Arrays:
    """Read an entry, and mark it as just used."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        entry = kind(**stored)
    with suppress(OSError):
        os.utime(path)
    return entry


def _limit_bytes() -> int:
    text = os.environ.get("HSRAY_CACHE_MB") or str(_DEFAULT_LIMIT_MB)
    if not text.isdecimal():
        raise InputError(f"HSRAY_CACHE_MB: should be a whole number of megabytes; got {text!r}.")
    return int(text) * 10**6


def _key(inputs: tuple[Any, ...]) -> str:
    """Return a hash of the inputs and of the code that builds entries."""
    digest = hashlib.sha256(_code_digest())
    for item in inputs:
        if isinstance(item, np.ndarray):
            digest.update(repr((item.shape, item.dtype)).encode() + b"\0")
            digest.update(item.tobytes())
        else:
            digest.update(repr(item).encode() + b"\0")
    return digest.hexdigest()[:32]


@cache
def _code_digest() -> bytes:
    """Return a hash of this package's source and of the numerical libraries' versions."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    sources = b"".join(path.read_bytes() for path in paths)
    libraries = " ".join(version(name) for name in ("ceviche", "numpy", "scipy"))
    return hashlib.sha256(sources + libraries.encode()).digest()


def _trim(folder: Path, limit_bytes: int) -> None:
    """Drop the least recently used entries, and in time the drafts of killed writers."""
    statuses = {}
    for path in [*folder.glob("setup-*.npz"), *folder.glob(f"{DRAFT_PREFIX}*.npz")]:
        with suppress(FileNotFoundError):
            statuses[path] = path.stat()
    newest_first = sorted(statuses, key=lambda path: statuses[path].st_mtime, reverse=True)
    total_bytes = 0
    for path in newest_first:
        total_bytes += statuses[path].st_size
        if total_bytes > limit_bytes:
            path.unlink(missing_ok=True)
