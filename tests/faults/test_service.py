"""The service on file systems, servers and clusters that are less kind than a laptop."""

import errno
import fcntl
import json
import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import duckdb
import pytest
import requests

import hsray
from hsray.cache_folder import cache_folder
from hsray.spec import load_job
from hsray.store.embedded import create_database, sqlite_uri
from hsray.store.lock import FolderLock
from hsray.store.mirror import MirrorError, sync
from hsray.store.server import free_port, start_server, wait_for_port
from hsray.store.storage import Storage
from hsray.sweep.execution import Execution
from hsray.sweep.ledger import Ledger
from tests.sweep.helpers import (
    TOY,
    assert_mirrored,
    command,
    job_file,
    mlflow_runs,
    run_without_ray,
)

KILLED_WITH_NO_FLOCK = """
import errno, fcntl, os, sys
def flock(*_): raise OSError(errno.ENOSYS, "no flock")
fcntl.flock = flock
from hsray.store.lock import FolderLock, Storage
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
    monkeypatch.setattr("hsray.store.lock._SETTLING_SECONDS", 0)
    with FolderLock(Storage(tmp_path)), pytest.raises(hsray.InputError, match="another sweep"):
        FolderLock(Storage(tmp_path)).__enter__()
    assert "2 trial(s)" in sync(tmp_path)
    assert_mirrored(results)


def test_a_param_that_has_changed_stops_no_mirror(tmp_path):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("0\n1\n" * 8)
    storage = Storage(tmp_path / "out")
    ledger = Ledger(load_job(TOY | {"start": str(tmp_path / "a.csv")}), storage)
    ledger.accept(trial := ledger.next_trial(), Execution(trial, storage, rungs=(2,)).advance())
    ledger.save("stopped")
    sync(storage.location)
    results = run_without_ray(TOY | {"start": str(tmp_path / "b.csv")}, storage.location)
    sync(storage.location)
    assert_mirrored(results)
    assert str(tmp_path / "b.csv") in {
        r.data.tags.get("now.start.design") for r in mlflow_runs(results)[1]
    }


@contextmanager
def serving(answer):
    """A server on loopback. `answer(handler)` gives the status and the body."""

    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, body = answer(self)
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = do_PUT = do_PATCH = respond

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def mlflow_url(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("mlflow"), free_port()
    create_database(folder / "mlflow.db", cache_folder())
    options = ["--artifacts-destination", str(folder / "artifacts")]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "start_new_session": True}
    server = start_server(sqlite_uri(folder / "mlflow.db"), port, options, {}, **quiet)
    try:
        assert wait_for_port(server, port)
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(server.pid, 9)
        server.wait()


def behind_a_gate(mlflow_url, refusal):
    def answer(request):
        if status := refusal(request):
            return status, b"no"
        headers = {"Content-Type": request.headers.get("Content-Type")}
        url = mlflow_url + request.path
        reply = requests.request(
            request.command, url, data=request.body, headers=headers, timeout=60
        )
        return reply.status_code, reply.content

    return serving(answer)


def test_refused_pictures_hold_back_no_number_and_come_later(mlflow_url, tmp_path, monkeypatch):
    results, refuses = run_without_ray(TOY, tmp_path), [True]
    with behind_a_gate(mlflow_url, lambda r: 403 * (refuses[0] and r.command == "PUT")) as url:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", url)
        with pytest.raises(MirrorError, match="refuses pictures"):
            sync(tmp_path)
        assert_mirrored(results, url)
        refuses[0] = False
        sync(tmp_path)
        client, runs = mlflow_runs(results, url)
        assert all(len(client.list_artifacts(run.info.run_id)) >= 2 for run in runs)


@pytest.mark.parametrize(("status", "path"), [(429, "log-batch"), (503, "runs/create"), (429, "")])
def test_a_busy_server_is_asked_again(mlflow_url, tmp_path, monkeypatch, status, path):
    results, refusals = run_without_ray(TOY, tmp_path), [status]
    with behind_a_gate(mlflow_url, lambda r: path in r.path and refusals and refusals.pop()) as url:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", url)
        assert "2 trial(s)" in sync(tmp_path) and not refusals
        assert_mirrored(results, url)


def test_two_sweeps_can_open_one_new_database_together(tmp_path):
    sweeps = [run_without_ray(TOY, tmp_path / name) for name in "ab"]
    uri = sqlite_uri(tmp_path / "shared.db")
    commands = [[sys.executable, "-m", "hsray", "sync", results.location] for results in sweeps]
    racers = [subprocess.Popen(c, env=os.environ | {"MLFLOW_TRACKING_URI": uri}) for c in commands]
    assert [racer.wait() for racer in racers] == [0, 0]
    for results in sweeps:
        assert_mirrored(results, uri)


def test_runs_name_their_sweep_and_follow_their_cells_label(mlflow_url, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", mlflow_url)
    names = []
    for folder, job in (("a", TOY), ("b", TOY), ("b", TOY | {"grid": {"beta": [5, 9]}})):
        results = run_without_ray(job, tmp_path / folder)
        sync(results.location)
        runs = mlflow_runs(results, mlflow_url)[1]
        names.append({run.info.run_name for run in runs})
    assert not names[0] & names[1]
    assert {run.data.tags["cell"] for run in runs} == {"beta=5", "beta=9"}
    assert all(name.startswith("beta=") for name in names[2])


def test_duckdb_never_meets_a_draft(tmp_path, monkeypatch):
    counts, replace = [], Path.replace

    def look_first(draft, target):
        if list(tmp_path.glob("trials/*")):
            counts.append(
                duckdb.sql(f"SELECT count(*) FROM read_parquet('{tmp_path}/trials/*')").fetchall()[
                    0
                ]
            )
            assert all(path.name.startswith("part-") for path in tmp_path.glob("trials/*"))
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", look_first)
    run_without_ray(TOY, tmp_path)
    assert counts[0] == (0,) and counts[-1] == (2,)


def jobs_api(ray_version, log=""):
    job = {"type": "SUBMISSION", "submission_id": "a", "status": "SUCCEEDED", "entrypoint": "x"}

    def answer(request):
        bodies = {"version": {"version": "4", "ray_version": ray_version}, "logs": {"logs": log}}
        return 200, json.dumps(bodies.get(request.path.rpartition("/")[2], job)).encode()

    return serving(answer)


TOKEN = {"RAY_AUTH_TOKEN": "of-the-tests"}


def test_a_cluster_of_another_ray_is_refused(tmp_path):
    with jobs_api("2.60.1") as url:
        done = command("submit", job_file(tmp_path, TOY), "--address", url, env=TOKEN)
    assert done.returncode == 2 and "runs Ray 2.60.1" in done.stderr


@pytest.mark.parametrize("name", ["logs", "status"])
def test_a_jobs_escapes_do_not_reach_the_terminal(name):
    with jobs_api("2.61.0", "\x1b[31mred\x1b[0m \x1b]0;title\x07 \x9b2J\r\n") as url:
        said = command(name, "a", "--address", url, env=TOKEN).stdout
    assert "red \\x1b]0;title" in said and said.replace("\n", "").isprintable()
