"""The mirror, against a real server that is slow, shared or unwilling."""

import os
import subprocess
import sys

import pytest
import requests

from hsray.job import load_job
from hsray.results.mirror.embedded import create_database, sqlite_uri
from hsray.results.mirror.server import start_server, wait_for_port
from hsray.results.mirror.syncing import MirrorError, sync
from hsray.results.storage import Storage
from hsray.support.cache_folder import cache_folder
from hsray.support.serving import free_port
from hsray.sweep.execution import Execution
from hsray.sweep.loopback import environment
from tests.serving import serving
from tests.sweep.helpers import (
    TOY,
    assert_mirrored,
    mlflow_runs,
    open_ledger,
    run_without_ray,
)


def test_a_param_that_has_changed_stops_no_mirror(tmp_path):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("0\n1\n" * 8)
    storage = Storage(tmp_path / "out")
    ledger = open_ledger(load_job(TOY | {"start": str(tmp_path / "a.csv")}), storage)
    ledger.accept(trial := ledger.next_trial(), Execution(trial, storage, rungs=(2,)).advance())
    ledger.save("stopped")
    sync(storage.location)
    results = run_without_ray(TOY | {"start": str(tmp_path / "b.csv")}, storage.location)
    sync(storage.location)
    assert_mirrored(results)
    assert str(tmp_path / "b.csv") in {
        r.data.tags.get("now.start.design") for r in mlflow_runs(results)[1]
    }


@pytest.fixture(scope="module")
def mlflow_url(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("mlflow"), free_port()
    create_database(folder / "mlflow.db", cache_folder())
    options = ["--artifacts-destination", str(folder / "artifacts")]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "start_new_session": True}
    server = start_server(
        sqlite_uri(folder / "mlflow.db"), port, "token", folder, options, {}, **quiet
    )
    try:
        assert wait_for_port(server, port)
        with environment({"MLFLOW_TRACKING_TOKEN": "token"}):
            yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(server.pid, 9)
        server.wait()


def behind_a_gate(mlflow_url, refusal):
    def answer(request):
        if status := refusal(request):
            return status, b"no"
        headers = {key: request.headers.get(key) for key in ("Content-Type", "Authorization")}
        url = mlflow_url + request.path
        reply = requests.request(
            request.command, url, data=request.body, headers=headers, timeout=60
        )
        return reply.status_code, reply.content

    return serving(answer)


@pytest.mark.slow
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


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("status", "path"), [(429, "log-batch"), (503, "runs/create"), (429, "")])
def test_a_busy_server_is_asked_again(mlflow_url, tmp_path, monkeypatch, status, path):
    results, refusals = run_without_ray(TOY, tmp_path), [status]
    with behind_a_gate(mlflow_url, lambda r: path in r.path and refusals and refusals.pop()) as url:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", url)
        assert "2 trial(s)" in sync(tmp_path) and not refusals
        assert_mirrored(results, url)


@pytest.mark.slow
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


def test_a_run_names_its_stage_and_links_to_its_parent_and_its_child(tmp_path):
    results = run_without_ray(TOY | {"stages": [{}, {"keep": 1}]}, tmp_path)
    sync(tmp_path)
    runs = {run.data.tags["trial_id"]: run for run in mlflow_runs(results)[1]}
    child = runs[results.best()]
    parent = runs[child.data.tags["parent_id"]]
    assert parent.info.run_name.startswith("stage 0, seed") and child.info.run_name.startswith(
        "stage 1"
    )
    assert child.info.run_id in parent.data.tags["mlflow.note.content"]
    assert parent.info.run_id in child.data.tags["mlflow.note.content"]


def test_a_mirror_that_is_built_late_marks_a_replaced_stage(tmp_path):
    for steps in (3, 2):
        results = run_without_ray(TOY | {"stages": [{}, {"keep": 1, "steps": steps}]}, tmp_path)
    sync(tmp_path)
    stages = sorted(run.data.tags["stage"] for run in mlflow_runs(results)[1])
    assert stages == ["0", "0", "1", "1 (replaced)"]
