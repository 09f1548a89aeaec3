"""A temporary folder that goes, with the Ray that works in it, even if its owner is killed.

A janitor process waits for the owner's death, and then runs this file as a program.
"""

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
# The janitor's input ends when the owner dies. Until then a shell waits, which takes no memory.
_JANITOR_SCRIPT = 'read -r line; exec "$@"'
# The janitor cleans after each pause, as a process that was just starting may appear later.
_PAUSES_SECONDS = (0, 1, 3)


@contextmanager
def scratch_folder(parent: str | None = None) -> Iterator[Path]:
    """Make a temporary folder that is deleted when the block ends or this process dies.

    Args:
        parent: The folder in which to make it. None means the system's temporary folder.

    Yields:
        The new folder, which only this user can open.
    """
    folder = Path(tempfile.mkdtemp(prefix="hsray-", dir=parent))
    clean_up_command = [sys.executable, "-P", __file__, str(folder)]
    with subprocess.Popen(
        ["/bin/sh", "-c", _JANITOR_SCRIPT, "sh", *clean_up_command],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as janitor:
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            janitor.kill()


def end_ray_in(folder: Path) -> None:
    """Kill the processes of the Ray whose session lies in this scratch folder, with children."""
    session_path = f"{folder.name}/{RAY_FOLDER}/session"
    ray_processes = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if _uses_path(process, session_path):
                ray_processes += [process, *process.children(recursive=True)]
    for process in ray_processes:
        with suppress(psutil.Error):
            process.kill()


def _uses_path(process: psutil.Process, path: str) -> bool:
    """Say whether a process's command names `path`, or it is a worker with a file open there."""
    words = process.cmdline()
    if words and words[0].startswith("ray::"):
        # A worker has overwritten its command with a title, but still writes its log there.
        words = [file.path for file in process.open_files()]
    return any(path in word for word in words)


def _clean_up_after_owner(folder: Path) -> None:
    for pause_seconds in _PAUSES_SECONDS:
        time.sleep(pause_seconds)
        end_ray_in(folder)
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _clean_up_after_owner(Path(sys.argv[1]))
