"""The mirror of a running sweep, in a process of its own, which the sweep never waits for.

`Follower` runs in the driver, and starts this module as that process. The driver closes the
process's input to ask for a last update. A driver that dies closes it too. The process answers in
lines: `ready` once, a dot for progress, and anything else for the cause of a failure.
"""

import math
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

from tenacity import retry, retry_if_exception_type, wait_fixed

from hsray.results.lock import Busy
from hsray.results.mirror.tracking import Tracking, cause_of
from hsray.results.reading_results import open_sweep
from hsray.results.storage import Storage

_PAUSE_AFTER_UPDATE_S = 5.0
_PAUSE_AFTER_FAILURE_S = 10.0
# How long the end of a sweep waits for one more trial to reach a server.
_SERVER_PATIENCE_S = 4.0
# How long it waits for that with the embedded database, or for a follower that is still starting.
_LOCAL_PATIENCE_S = 120.0
# After this long, the user is told what the sweep is waiting for.
_SILENT_WAIT_S = 10

_READY = "ready"
_PROGRESS = "."


class Follower:
    """A context manager that runs a sweep's mirror beside its driver, and kills it at the end.

    Args:
        storage: The results folder, which must already hold its manifest.
        notify: Shows a line to the user. It gets at most one warning.
    """

    def __init__(self, storage: Storage, notify: Callable[[str], None]) -> None:
        self._storage = storage
        self._notify = notify
        self._has_server = bool(os.environ.get("MLFLOW_TRACKING_URI"))
        self._process: subprocess.Popen[str] | None = None
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._has_warned = False
        self._is_ready = False
        self._last_heard_s = time.monotonic()

    def __enter__(self) -> Self:
        # With no server, `hsray ui` builds the mirror of a sweep in an object store on demand.
        if self._storage.folder or self._has_server:
            self._process = _start_process(self._storage.location)
            self._listener.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            with self._process:  # Leaving it closes the pipes, and waits for the process.
                self._process.kill()
                self._listener.join()

    def finish(self, most_seconds: float = math.inf) -> None:
        """Ask for a last update, and wait while it gets ahead at a fair pace. Ctrl-C skips that.

        Args:
            most_seconds: The longest wait, whatever the pace.
        """
        if not self._process or not self._process.stdin:
            return
        self._process.stdin.close()
        with suppress(KeyboardInterrupt):
            self._wait_for_last_update(self._process, most_seconds)

    def _wait_for_last_update(self, process: subprocess.Popen[str], most_seconds: float) -> None:
        began_s = time.monotonic()
        self._last_heard_s = began_s
        has_explained = False
        while self._listener.is_alive():
            self._listener.join(timeout=0.1)
            now_s = time.monotonic()
            if now_s - began_s > most_seconds:
                return
            if now_s - self._last_heard_s > self._patience_s():
                self._warn("it is too slow")
                return
            if now_s - began_s > _SILENT_WAIT_S and not has_explained:
                has_explained = True
                self._notify("The results are saved. MLflow is catching up; Ctrl-C skips that.")
        if process.wait() != 0:
            self._warn("its mirror ended early")

    def _patience_s(self) -> float:
        if self._has_server and self._is_ready:
            return _SERVER_PATIENCE_S
        return _LOCAL_PATIENCE_S

    def _listen(self) -> None:
        """Read the process's answers until it ends."""
        assert self._process and self._process.stdout
        for line in self._process.stdout:
            self._last_heard_s = time.monotonic()
            self._is_ready = True
            answer = line.strip()
            if answer not in (_READY, _PROGRESS):
                self._warn(answer)

    def _warn(self, cause: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            self._notify(
                f"warning: MLflow is behind ({cause}). No result is lost: "
                f"`hsray sync {self._storage.location}` fills any gap."
            )


def _start_process(location: str) -> subprocess.Popen[str]:
    """Run this module of this very hsray, in a process group that Ctrl-C does not reach."""
    package_parent = Path(__file__).parents[3]
    import_paths = [str(package_parent)]
    if inherited_paths := os.environ.get("PYTHONPATH"):
        import_paths.append(inherited_paths)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, location],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(import_paths)},
        process_group=0,
    )


def _follow(location: str) -> bool:
    """Update the mirror until the driver asks for a last update, and say if that succeeded."""
    from hsray.results.mirror.syncing import Mirror  # Here, as the driver does not need it.

    # Whatever a library prints must not be taken for an answer.
    to_driver = sys.stdout
    sys.stdout = sys.stderr

    def answer(line: str) -> None:
        """Send a line to the driver, or end this process if there is no driver to read it."""
        try:
            print(line, file=to_driver, flush=True)
        except OSError:
            os._exit(1)  # The driver is dead, and its successor needs the mirror's lock.

    storage, manifest = open_sweep(location)
    tracking = Tracking(storage, manifest["sweep_id"])
    mirror = Mirror(storage, tracking)
    with ExitStack() as stack:
        _wait_for_lock(tracking, stack)
        # Importing MLflow is slow, so that comes before `ready`. An error recurs in the update.
        with suppress(Exception):
            tracking.client()
        answer(_READY)

        is_last_update = False
        while True:
            try:
                mirror.update(on_progress=lambda: answer(_PROGRESS))
                succeeded = True
                pause_s = _PAUSE_AFTER_UPDATE_S
            except Exception as error:
                answer(cause_of(error))
                succeeded = False
                pause_s = _PAUSE_AFTER_FAILURE_S
            if is_last_update:
                return succeeded
            # The driver writes nothing, so the input becomes readable only when it is closed.
            readable, _, _ = select.select([sys.stdin], [], [], pause_s)
            is_last_update = bool(readable)


@retry(retry=retry_if_exception_type(Busy), wait=wait_fixed(1))
def _wait_for_lock(tracking: Tracking, stack: ExitStack) -> None:
    """Take the mirror's lock as soon as it is free, and hold it until `stack` is closed."""
    stack.enter_context(tracking.lock())


if __name__ == "__main__":
    # Ray and Slurm signal every process of a job. This one ends when the driver says so.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # A normal exit would take a second to tear MLflow's modules down.
    if _follow(sys.argv[1]):
        os._exit(0)
    os._exit(1)
