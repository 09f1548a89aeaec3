import errno
import fcntl
import subprocess
import sys
import threading

import pytest

import hsray
from hsray.errors import InputError
from hsray.results import lock
from hsray.results.lock import FolderLock
from hsray.results.mirror.syncing import sync
from hsray.results.storage import Storage
from tests.sweep.helpers import (
    TOY,
    assert_mirrored,
    run_without_ray,
)

HOLD = """
import sys
from hsray.results.lock import FolderLock, Storage
with FolderLock(Storage(sys.argv[1])):
    print("held", flush=True)
    input()
"""
LEASE = ".driver.json"
ELSEWHERE = {"id": "other", "machine": ["far"], "host": "far", "pid": 7, "renewals": 0}


@pytest.fixture
def storage(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_RENEWAL_S", 0.1)
    return Storage(tmp_path)


def test_a_live_driver_blocks_and_a_killed_one_does_not(storage):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, storage.location], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match=f"another sweep is running.*process {holder.pid}"):
            FolderLock(storage).__enter__()
        holder.kill()
    with FolderLock(storage) as taken:
        taken.check()
    assert storage.read(LEASE) is None


def test_a_driver_on_another_machine_blocks_while_it_renews(storage):
    storage.write_json(LEASE, ELSEWHERE)
    threading.Timer(1, storage.write_json, [LEASE, ELSEWHERE | {"renewals": 1}]).start()
    with pytest.raises(InputError, match="process 7 on far"):
        FolderLock(storage).__enter__()


def test_a_lease_that_stands_still_is_taken_over(storage, monkeypatch):
    monkeypatch.setattr(lock, "_EXPIRY_S", 0.3)
    storage.write_json(LEASE, ELSEWHERE)
    with FolderLock(storage):
        assert storage.read_json(LEASE)["host"] != "far"


def test_a_driver_that_was_replaced_writes_no_more(tmp_path):
    storage = Storage(tmp_path)
    with FolderLock(storage) as first:
        storage.write_json(LEASE, ELSEWHERE)
        with pytest.raises(InputError, match="taken over"):
            first.check()
    assert storage.read_json(LEASE) == ELSEWHERE


KILLED_WITH_NO_FLOCK = """
import errno, fcntl, os, sys
def flock(*_): raise OSError(errno.ENOSYS, "no flock")
fcntl.flock = flock
from hsray.results.lock import FolderLock, Storage
with FolderLock(Storage(sys.argv[1])), FolderLock(Storage(sys.argv[1]), "mirror"):
    os._exit(9)
"""


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_with_no_flock_a_killed_driver_leaves_no_lock(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no flock")

    results = run_without_ray(TOY, tmp_path)
    assert subprocess.run([sys.executable, "-c", KILLED_WITH_NO_FLOCK, tmp_path]).returncode == 9
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr("hsray.results.lock._SETTLING_S", 0)
    with FolderLock(Storage(tmp_path)), pytest.raises(hsray.InputError, match="another sweep"):
        FolderLock(Storage(tmp_path)).__enter__()
    assert "2 trial(s)" in sync(tmp_path)
    assert_mirrored(results)
