"""A results folder on an S3 server on loopback, with no Ray."""

import threading
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from moto.server import ThreadedMotoServer

import hsray
from hsray.analysis.report import write_report
from hsray.errors import InputError
from hsray.results.lock import FolderLock
from hsray.results.mirror.syncing import sync
from hsray.results.storage import Storage, StorageError
from hsray.support.serving import free_port
from tests.halfway import SENTENCES, assert_told_in_mlflow, left_halfway
from tests.sweep.helpers import TOY, assert_mirrored, assert_same_numbers, fill_job, run_without_ray


def test_a_sweep_continues_there_by_adding_parts_and_is_mirrored_in_the_cache(s3, tmp_path):
    out = "s3://sweeps/a sweep/continued"
    run_without_ray(TOY, out)
    before = Storage(out).listing("trials")
    results = run_without_ray(TOY | {"seeds": 3}, out)
    assert before.items() < Storage(out).listing("trials").items()
    assert_same_numbers(results, run_without_ray(TOY | {"seeds": 3}, tmp_path / "on disk"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HSRAY_CACHE_DIR", str(tmp_path / "cache"))
        sync(out)
        assert_mirrored(results)


def test_a_second_driver_is_refused(s3):
    storage = Storage("s3://sweeps/locked")
    with FolderLock(storage), pytest.raises(InputError, match="another sweep is running"):
        FolderLock(storage).__enter__()


def test_a_bucket_that_is_missing_is_named(s3):
    with pytest.raises(StorageError, match="cannot write s3://no-such-bucket/x"):
        FolderLock(Storage("s3://no-such-bucket/x")).__enter__()


@pytest.mark.slow
def test_a_running_sweep_outlasts_an_outage(s3, monkeypatch):
    port = free_port()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{urlsplit(s3).hostname}:{port}")
    storage = Storage("s3://sweeps/outage")
    with pytest.raises(StorageError):
        storage.write("file", b"lost")
    # All of moto's servers in one process hold the same buckets.
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    threading.Timer(10, server.start).start()
    storage.outlast_outages()
    storage.write("file", b"kept")
    assert storage.read("file") == b"kept"
    server.stop()


@pytest.mark.slow
def test_a_stopped_sweep_with_a_failed_trial_is_told_and_reused(s3, tmp_path, monkeypatch):
    out = "s3://sweeps/halfway"
    monkeypatch.setenv("HSRAY_CACHE_DIR", str(tmp_path / "cache"))
    left_halfway(out, "stopped")
    assert_told_in_mlflow(out, "stopped")
    assert SENTENCES["stopped"] in Path(write_report(out, tmp_path / "a.html")).read_text()
    reused = run_without_ray(
        fill_job(seeds=1) | {"problem.options.fault": None}, tmp_path / "b", reuse=out
    )
    assert {*reused.trials["ended_at"]} <= {*hsray.load(out).trials["ended_at"]}
