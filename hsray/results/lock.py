"""One writer at a time: the driver of a results folder, or the mirror of its MLflow database.

The holder renews a lease, which is a small JSON file in the folder. Another process may take over
once the holder is known to be dead: at once if it ran on the same machine, else when the lease has
stood still for a while. Where the file system has `flock`, that also settles two starts in the
same instant.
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

_RENEWAL_S = 5.0
_EXPIRY_S = 30.0
# With no flock, of two writers of the lease the later wins. Both wait this long to see which.
_SETTLING_S = 1.0
# Two readings of one process's start time differ by less than this.
_START_TIME_TOLERANCE_S = 2
_ERRORS_OF_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)

#: The content of a lease file: a random `id`, a count of `renewals`, and `_describe_this_process`.
Lease = dict[str, Any]


class Busy(InputError):
    """Another process holds the lock."""


def open_with_flock(path: Path, wait: bool = False) -> IO[bytes] | None:
    """Open a file, and lock it until it is closed or this process dies.

    Args:
        path: The file, which is created if it is missing.
        wait: Whether to wait for another holder, or else raise `BlockingIOError`.

    Returns:
        The open file, or None if the file system has no `flock`.
    """
    operation = fcntl.LOCK_EX
    if not wait:
        operation |= fcntl.LOCK_NB
    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("ab")
    try:
        fcntl.flock(file, operation)
    except OSError as error:
        file.close()
        if error.errno in _ERRORS_OF_NO_FLOCK:
            return None
        raise
    return file


class FolderLock:
    """A context manager that keeps a second writer out of a folder.

    Entering raises `Busy` if a live process holds the lock. It can take half a minute to learn
    that a holder on another machine is dead.

    Args:
        storage: The folder.
        role: Which of the folder's independent locks this is: `driver` or `mirror`.
    """

    def __init__(self, storage: Storage, role: str = "driver") -> None:
        self._storage = storage
        self._role = role
        self._lease_name = f".{role}.json"
        self._own_lease: Lease = {"id": uuid.uuid4().hex, "renewals": 0, **_describe_this_process()}
        self._flocked_file: IO[bytes] | None = None
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)
        self._was_taken_over = False

    def __enter__(self) -> Self:
        try:
            self._take_flock()
            self._make_sure_the_holder_is_dead()
            self._storage.write_json(self._lease_name, self._own_lease)
            if not self._flocked_file:
                time.sleep(_SETTLING_S)
                winner = self._read_lease()
                if not self._is_ours(winner):
                    raise self._refusal(winner)
        except BaseException:
            self._release_flock()
            raise
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(StorageError):
            if self._is_ours(self._read_lease()):
                self._storage.delete(self._lease_name)
        self._release_flock()

    def check(self) -> None:
        """Raise `InputError` if another process has taken the lock over.

        Call it before writing, as a driver that was frozen or cut off may have been replaced.
        """
        if self._was_taken_over or self._another_has_the_lease():
            raise InputError(f"{self._storage.location}: another driver has taken over the sweep.")

    def _take_flock(self) -> None:
        if not self._storage.folder:
            return
        try:
            self._flocked_file = open_with_flock(self._storage.folder / f".{self._role}.lock")
        except BlockingIOError:
            raise self._refusal(self._read_lease()) from None
        except OSError as error:
            message = f"cannot write {self._storage.location}: {error.strerror}."
            raise StorageError(message) from None

    def _release_flock(self) -> None:
        if self._flocked_file:
            self._flocked_file.close()

    def _make_sure_the_holder_is_dead(self) -> None:
        """Return once the stored lease is free or abandoned, or raise `Busy`."""
        lease = self._read_lease()
        if lease and lease.get("machine") == self._own_lease["machine"]:
            # With the flock in hand, the holder is gone, or this is a copy of its folder.
            if not self._flocked_file and _holder_is_alive(lease):
                raise self._refusal(lease)
            return

        # Watching for a renewal needs no agreement between two machines' clocks.
        deadline_s = time.monotonic() + _EXPIRY_S
        while lease and time.monotonic() < deadline_s:
            time.sleep(_RENEWAL_S / 5)
            previous_lease = lease
            lease = self._read_lease()
            if lease and lease != previous_lease:
                raise self._refusal(lease)

    def _keep_renewing(self) -> None:
        while not self._released.wait(_RENEWAL_S):
            with suppress(StorageError):
                if self._another_has_the_lease():
                    self._was_taken_over = True
                    return
                self._own_lease["renewals"] += 1
                self._storage.write_json(self._lease_name, self._own_lease)

    def _read_lease(self) -> Lease | None:
        """Return the stored lease, or None if it is missing or damaged."""
        try:
            return self._storage.read_json(self._lease_name)
        except InputError:
            return None

    def _is_ours(self, lease: Lease | None) -> bool:
        return lease is not None and lease.get("id") == self._own_lease["id"]

    def _another_has_the_lease(self) -> bool:
        lease = self._read_lease()
        return bool(lease) and not self._is_ours(lease)

    def _refusal(self, lease: Lease | None) -> Busy:
        holder = ""
        if lease:
            holder = f" (process {lease['pid']} on {lease['host']})"
        return Busy(
            f"{self._storage.location}: another sweep is running there{holder}. "
            "Wait for it, stop it, or give another --out."
        )


def driver_is_alive(storage: Storage) -> bool | None:
    """Say whether a live driver holds the lock of a results folder.

    Returns:
        None if this machine cannot tell: the driver runs on another, or its lease is damaged.
    """
    try:
        lease = storage.read_json(".driver.json")
    except InputError:
        return None
    if lease is None:
        return False
    if lease.get("machine") != _describe_this_process()["machine"]:
        return None
    return _holder_is_alive(lease)


def _describe_this_process() -> dict[str, Any]:
    """Return the entries of a lease by which another process can find this one."""
    host = socket.gethostname()
    machine = [host]
    # Containers may share a host name and yet not see each other's processes.
    with suppress(OSError):
        boot_id = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        pid_namespace = os.readlink("/proc/self/ns/pid")
        machine += [boot_id, pid_namespace]
    started = psutil.Process().create_time()
    return {"host": host, "machine": machine, "pid": os.getpid(), "started": started}


def _holder_is_alive(lease: Lease) -> bool:
    """Say whether the process that wrote a lease still runs on this machine."""
    try:
        process = psutil.Process(lease["pid"])
        # The id of a dead process may have been given to a new one.
        is_the_holder = abs(process.create_time() - lease["started"]) < _START_TIME_TOLERANCE_S
        return is_the_holder and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
