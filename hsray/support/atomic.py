"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

DRAFT_PREFIX = ".draft-"
_RANDOM_DIGITS = 12
#: A glob pattern that finds every draft of hsray's, and no file that a user would name.
DRAFT_PATTERN = DRAFT_PREFIX + "[0-9a-f]" * _RANDOM_DIGITS + "*"


@contextmanager
def atomic_write(path: Path, drafts: Path | None = None) -> Iterator[Path]:
    """Give a draft to write to, which becomes `path` if the block succeeds and is else deleted.

    Args:
        path: The file to write or replace. Its folder is made if it is missing.
        drafts: A folder for the draft, on the same file system. By default it lies beside `path`.

    Yields:
        The draft's path, with the suffix of `path`. The block must create that file.
    """
    folder = drafts or path.parent
    random_name = uuid.uuid4().hex[:_RANDOM_DIGITS]
    draft = folder / f"{DRAFT_PREFIX}{random_name}{path.suffix}"
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
