"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

DRAFT_PREFIX = ".draft-"
#: Finds every draft of hsray's, and no file that a user would name.
DRAFT_PATTERN = DRAFT_PREFIX + "[0-9a-f]" * 12 + "*"


@contextmanager
def replacing(path: Path, drafts: Path | None = None) -> Iterator[Path]:
    """A draft to write to, with the suffix of `path`. It becomes `path` if the block succeeds.

    The draft lies beside `path`, or in the folder `drafts` on the same file system.
    """
    draft = (drafts or path.parent) / f"{DRAFT_PREFIX}{uuid.uuid4().hex[:12]}{path.suffix}"
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
