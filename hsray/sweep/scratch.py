"""A temporary folder that goes even if its process is killed."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Its input ends when the process dies. Ray's own processes then need a moment to follow.
_JANITOR = 'read -r line; for pause in 1 4 10; do sleep "$pause"; rm -rf -- "$1"; done'


@contextmanager
def scratch_folder(parent: str | None = None) -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix="hsray-", dir=parent))
    quiet = subprocess.DEVNULL
    command = ["/bin/sh", "-c", _JANITOR, "sh", str(folder)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as janitor:
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            janitor.kill()
