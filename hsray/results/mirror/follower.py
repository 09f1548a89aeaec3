"""The mirror of a running sweep, in a process of its own, which the sweep never waits for.

The driver closes the follower's input to ask for a last update. A driver that dies closes it too.
The follower answers in lines: a dot for progress, anything else for a failure.
"""

import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from hsray.results.lock import Busy, FolderLock
from hsray.results.mirror.tracking import Tracking, cause_of
from hsray.results.reading_results import open_sweep
from hsray.results.storage import Storage

_UPDATE_SECONDS = 5.0
_RETRY_SECONDS = 10.0
# How long the end of a sweep waits for one more trial to reach a server, or the embedded database.
_SERVER_PATIENCE_SECONDS = 4.0
_PATIENCE_SECONDS = 120.0
_READY, _PROGRESS = "ready", "."


class Follower:
    """The driver's side."""

    def __init__(self, storage: Storage, notify: Callable[[str], None]) -> None:
        self._storage = storage
        self._notify = notify
        self._has_server = bool(os.environ.get("MLFLOW_TRACKING_URI"))
        self._process: subprocess.Popen[str] | None = None
        self._has_warned = False
        self._is_ready = False
        self._heard_time = time.monotonic()

    def __enter__(self) -> Self:
        # With no server, `hsray ui` builds the mirror of a sweep in an object store on demand.
        if self._storage.folder or self._has_server:
            package_parent = str(Path(__file__).parents[3])
            paths = [package_parent, *filter(None, [os.environ.get("PYTHONPATH")])]
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._storage.location],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
                process_group=0,
            )
            self._listener = threading.Thread(target=self._listen, daemon=True)
            self._listener.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            self._process.kill()
            self._listener.join()
            self._process.__exit__(None, None, None)

    def finish(self, most_seconds: float = float("inf")) -> None:
        """Wait for the last update, for as long as it gets ahead at a fair pace."""
        if not self._process or not self._process.stdin:
            return
        self._process.stdin.close()
        with suppress(KeyboardInterrupt):
            self._wait(self._process, most_seconds)

    def _wait(self, process: subprocess.Popen[str], most_seconds: float) -> None:
        began = self._heard_time = time.monotonic()
        has_said = False
        while self._listener.is_alive():
            self._listener.join(0.1)
            now = time.monotonic()
            is_remote = self._has_server and self._is_ready
            patience = _SERVER_PATIENCE_SECONDS if is_remote else _PATIENCE_SECONDS
            if now - began > most_seconds:
                return
            if now - self._heard_time > patience:
                self._warn("it is too slow")
                return
            if now - began > 10 and not has_said:
                has_said = True
                self._notify("The results are saved. MLflow is catching up; Ctrl-C skips that.")
        if process.wait():
            self._warn("its mirror ended early")

    def _listen(self) -> None:
        assert self._process and self._process.stdout
        for line in map(str.strip, self._process.stdout):
            self._heard_time = time.monotonic()
            self._is_ready = True
            if line not in (_READY, _PROGRESS):
                self._warn(line)

    def _warn(self, cause: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            self._notify(
                f"warning: MLflow is behind ({cause}). No result is lost: "
                f"`hsray sync {self._storage.location}` fills any gap."
            )


def _follow(location: str) -> bool:
    """Whether the last update succeeded."""
    from hsray.results.mirror.syncing import Mirror

    answers, sys.stdout = sys.stdout, sys.stderr

    def answer(line: str = _PROGRESS) -> None:
        try:
            print(line, file=answers, flush=True)
        except OSError:
            os._exit(1)  # The driver is dead, and its successor needs the mirror's lock.

    storage, manifest = open_sweep(location)
    tracking = Tracking(storage, manifest["sweep_id"])
    mirror, is_last = Mirror(storage, tracking), False
    with ExitStack() as stack:
        while not _holds(tracking.lock(), stack):
            time.sleep(1)
        with suppress(Exception):
            tracking.client()
        answer(_READY)
        while True:
            pause = _UPDATE_SECONDS
            try:
                mirror.update(answer)
            except Exception as error:
                pause = _RETRY_SECONDS
                answer(cause_of(error))
            if is_last:
                return pause == _UPDATE_SECONDS
            is_last = bool(select.select([sys.stdin], [], [], pause)[0])


def _holds(lock: FolderLock, stack: ExitStack) -> bool:
    with suppress(Busy):
        return bool(stack.enter_context(lock))
    return False


if __name__ == "__main__":
    # Ray and Slurm signal every process of a job. This one ends when the driver says so.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # Tearing MLflow's modules down would take a second.
    os._exit(0 if _follow(sys.argv[1]) else 1)
