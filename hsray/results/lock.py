"""One writer at a time: the driver of a results folder, or the mirror of its MLflow database.

The holder renews a lease in the folder. Another may take over once the holder is known to be
dead: at once if it ran on the same machine, else when the lease has stood still for a while.
Where the file system has `flock`, that also settles two starts in the same instant.
"""

import errno
import fcntl
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Self

import psutil

from hsray.errors import InputError
from hsray.results.storage import Storage, StorageError

RENEWAL_SECONDS = 5.0
EXPIRY_SECONDS = 30.0
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
# With no flock, of two writers the later wins, and both wait to see which.
_SETTLING_SECONDS = 1.0


class Busy(InputError):
    """Another process holds the lock."""


def flocked(path: Path, wait: bool = False) -> IO[bytes] | None:
    """An open file that is locked until it is closed or its process dies. None with no flock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        file.close()
        if error.errno in _NO_FLOCK:
            return None
        raise
    return file


class FolderLock:
    """Keeps a second writer out of a folder while it is held."""

    def __init__(self, storage: Storage, role: str = "driver") -> None:
        self._storage, self._role = storage, role
        self._lease_name = f".{role}.json"
        self._file_lock: IO[bytes] | None = None
        self._lease: dict[str, Any] = {"id": uuid.uuid4().hex, "renewals": 0, **_this_process()}
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)
        self._lost = False

    def __enter__(self) -> Self:
        try:
            self._take_file_lock()
            self._wait_for_lease()
            self._storage.write_json(self._lease_name, self._lease)
            if not self._file_lock:
                time.sleep(_SETTLING_SECONDS)
                if not self._is_ours(holder := self._holder()):
                    raise self._refusal(holder)
        except BaseException:
            self._release_file_lock()
            raise
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(StorageError):
            if self._is_ours(self._holder()):
                self._storage.delete(self._lease_name)
        self._release_file_lock()

    def check(self) -> None:
        """Call before writing. A driver that was frozen or cut off may have been replaced."""
        if self._lost or not self._is_ours(self._holder() or self._lease):
            raise InputError(f"{self._storage.location}: another driver has taken over the sweep.")

    def _take_file_lock(self) -> None:
        try:
            if self._storage.folder:
                self._file_lock = flocked(self._storage.folder / f".{self._role}.lock")
        except BlockingIOError:
            raise self._refusal(self._holder()) from None
        except OSError as error:
            raise StorageError(
                f"cannot write {self._storage.location}: {error.strerror}."
            ) from None

    def _release_file_lock(self) -> None:
        if self._file_lock:
            self._file_lock.close()

    def _wait_for_lease(self) -> None:
        holder = self._holder()
        if holder and holder.get("machine") == self._lease["machine"]:
            # With the file lock in hand, the holder is gone, or this is a copy of its folder.
            if not self._file_lock and _is_alive(holder):
                raise self._refusal(holder)
            return
        # Watching for a change needs no agreement between two machines' clocks.
        deadline = time.monotonic() + EXPIRY_SECONDS
        while holder and time.monotonic() < deadline:
            time.sleep(RENEWAL_SECONDS / 5)
            earlier, holder = holder, self._holder()
            if holder and holder != earlier:
                raise self._refusal(holder)

    def _keep_renewing(self) -> None:
        while not self._lost and not self._released.wait(RENEWAL_SECONDS):
            with suppress(StorageError):
                self._lost = not self._is_ours(self._holder() or self._lease)
                if not self._lost:
                    self._lease["renewals"] += 1
                    self._storage.write_json(self._lease_name, self._lease)

    def _holder(self) -> dict[str, Any] | None:
        with suppress(InputError):
            return self._storage.read_json(self._lease_name)
        return None

    def _is_ours(self, holder: dict[str, Any] | None) -> bool:
        return holder is not None and holder.get("id") == self._lease["id"]

    def _refusal(self, holder: dict[str, Any] | None) -> Busy:
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        return Busy(
            f"{self._storage.location}: another sweep is running there{who}. "
            "Wait for it, stop it, or give another --out."
        )


def driver_is_alive(storage: Storage) -> bool | None:
    """None if it runs on another machine, where this one cannot look."""
    try:
        holder = storage.read_json(".driver.json")
    except InputError:
        return None
    if holder is None:
        return False
    return _is_alive(holder) if holder.get("machine") == _this_process()["machine"] else None


def _this_process() -> dict[str, Any]:
    machine = [socket.gethostname()]
    # Containers may share a host name and yet not see each other's processes.
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot_id:
        machine += [boot_id.read().strip(), os.readlink("/proc/self/ns/pid")]
    started = psutil.Process().create_time()
    return {"host": machine[0], "machine": machine, "pid": os.getpid(), "started": started}


def _is_alive(holder: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(holder["pid"])
        is_same = abs(process.create_time() - holder["started"]) < 2
        return is_same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
