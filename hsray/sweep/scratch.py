"""A temporary folder that goes, with the processes that work in it, even if its owner is killed."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

#: Ray opens the folder that it is handed to every user. So it gets this one, within a closed one.
RAY_FOLDER = "r"
# Its input ends when the owner dies. Until then a shell waits, which takes no memory.
_JANITOR = 'read -r line; exec "$@"'
# A process that was just starting may appear a moment later.
_PAUSES_SECONDS = (0, 1, 3)


@contextmanager
def scratch_folder(parent: str | None = None) -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix="hsray-", dir=parent))
    quiet = subprocess.DEVNULL
    command = ["/bin/sh", "-c", _JANITOR, "sh", sys.executable, "-P", __file__, str(folder)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as janitor:
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            janitor.kill()


def end_ray_in(folder: Path) -> None:
    """Kill the processes of the Ray whose session lies in this folder, and their children."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            words = process.cmdline()
            if words and words[0].startswith("ray::"):
                # It has overwritten its command with a title, but still writes its log there.
                words = [file.path for file in process.open_files()]
            if any(f"{folder.name}/{RAY_FOLDER}/session" in word for word in words):
                found += [process, *process.children(recursive=True)]
    for process in found:
        with suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    for pause in _PAUSES_SECONDS:
        time.sleep(pause)
        end_ray_in(Path(sys.argv[1]))
        shutil.rmtree(sys.argv[1], ignore_errors=True)
