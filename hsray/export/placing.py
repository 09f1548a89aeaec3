"""Putting a device's files into a folder that other devices may share: all of them, or none."""

import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hsray.errors import InputError
from hsray.support.atomic import DRAFT_PREFIX

_SUFFIXES = r"\.(gds|pdf|dat|npz|py|json|yaml|s\d+p)"


def _existing_files(folder: Path, name: str) -> list[Path]:
    """Find the files that a device of this name would replace, or leave stale beside its own."""
    corner_stems = _recorded_corners(folder / f"{name}.json")
    found = [path for path in folder.glob("*") if re.fullmatch(name + _SUFFIXES, path.name)]
    for path in folder.glob("corners/*"):
        is_recorded = f"corners/{path.stem}" in corner_stems
        if is_recorded and re.fullmatch(_SUFFIXES, path.suffix):
            found.append(path)
    return sorted(found)


@contextmanager
def device_files(folder: Path, name: str, force: bool) -> Iterator[Path]:
    """Give an empty draft folder. If the block succeeds, its files replace the device's.

    The draft lies within `folder`, so the exchange takes only renames, and no room on the disk.

    Args:
        folder: The folder that the files go to. It is made if it is missing.
        name: The device's name, which is the stem of its files.
        force: Whether files that are there may be replaced.

    Raises:
        InputError: If the files may not or cannot be written. The folder is then as it was.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; name a folder.")
    is_new = not folder.exists()
    try:
        if not force:
            _refuse_to_replace(_existing_files(folder, name))
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=DRAFT_PREFIX, dir=folder) as scratch:
            draft = Path(scratch, "new")
            draft.mkdir()
            yield draft
            _exchange(folder, name, draft, Path(scratch, "old"), force)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}.") from None
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # This succeeds only if nothing was written.


def _exchange(folder: Path, name: str, draft: Path, discarded: Path, force: bool) -> None:
    """Move the device's old files from `folder` to `discarded`, and the draft's into `folder`."""
    new_names = [path.relative_to(draft) for path in draft.rglob("*") if path.is_file()]
    overwritten = [folder / new_name for new_name in new_names if (folder / new_name).is_file()]
    if not force:
        _refuse_to_replace(overwritten)
    old_files = sorted({*_existing_files(folder, name), *overwritten})
    moves_out = [(path, discarded / path.relative_to(folder)) for path in old_files]
    moves_in = [(draft / new_name, folder / new_name) for new_name in new_names]
    _move_all(moves_out + moves_in)


def _refuse_to_replace(paths: list[Path]) -> None:
    if paths:
        raise InputError(f"{paths[0]}: exists. Give another --out, or --force to replace it.")


def _recorded_corners(record: Path) -> set[str]:
    """Give the stems of the files that an earlier hand-over of the device lists as its own."""
    try:
        corners = json.loads(record.read_bytes())["corners"]
        return {corner["files"] for corner in corners.values()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return set()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename each file. If one fails, or Ctrl-C comes between, put back those that have moved."""
    for _, target in moves:
        target.parent.mkdir(parents=True, exist_ok=True)
    done = []
    try:
        for source, target in moves:
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        raise
