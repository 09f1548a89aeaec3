"""Sweeps on a real cluster: a head, two worker nodes and an MLflow server, all on loopback."""

import os
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import requests

import hsray
from tests import tools
from tests.cluster.conftest import AWS
from tests.halfway import assert_told_in_mlflow, left_halfway
from tests.sweep.helpers import (
    BUDGET_BEND,
    FILL,
    TOY,
    assert_mirrored,
    assert_same_numbers,
    command,
    fill_job,
    job_file,
    mlflow_runs,
    polling_reader,
    progress,
    run_without_ray,
    started,
    wait_until,
)

pytestmark = pytest.mark.lengthy


@pytest.fixture
def env(cluster, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_TOKEN", cluster.mlflow_token())
    return cluster.client_environment()


def submit(job, out, env, *options):
    done = command("submit", job, "--out", out, *options, env=env)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.splitlines()[0]


def test_other_users_reach_neither_its_mlflow_nor_its_folders(cluster, env):
    search = env["MLFLOW_TRACKING_URI"] + "/api/2.0/mlflow/experiments/search?max_results=9"
    assert requests.get(search, timeout=60).status_code == 401
    assert requests.get(f"{search}&token={cluster.mlflow_token()}", timeout=60).ok
    assert requests.get(env["RAY_API_SERVER_ADDRESS"] + "/api/jobs/", timeout=60).status_code == 401
    for folder in (cluster.folder, Path(cluster.state["scratch"])):
        assert folder.stat().st_mode & 0o077 == 0


def test_a_submitted_sweep_brings_its_files_and_lands_on_both_nodes(cluster, env, tmp_path):
    laptop, out = tmp_path / "my laptop", tmp_path / "shared; folder"
    laptop.mkdir()
    shutil.copy(FILL.rpartition(":")[0], laptop / "mine.py")
    np.savetxt(laptop / "start.csv", np.eye(6), delimiter=",")
    (laptop / ".gitignore").write_text("*\n")
    job = fill_job(seeds=12, pause=0.1) | {"start": "start.csv"}
    job["problem"]["name"] = "mine.py:fill"
    expected = run_without_ray(job_file(laptop, job), tmp_path / "expected")

    job_id = submit(laptop / "job.json", out, env)
    shutil.rmtree(laptop)
    followed = command("logs", job_id, "--follow", env=env)
    assert followed.returncode == 0, followed.stdout

    results = hsray.load(out)
    assert_same_numbers(results, expected)
    assert results.trials["node"].nunique() == 2
    assert_mirrored(results, env["MLFLOW_TRACKING_URI"])
    client, runs = mlflow_runs(results, env["MLFLOW_TRACKING_URI"])
    assert len(client.list_artifacts(runs[0].info.run_id)) == 2
    assert not (out / "mlflow.db").exists()
    status = command("status", job_id, env=env).stdout
    assert "SUCCEEDED" in status and str(out) in status and "12 finished" in followed.stdout

    token = Path(env["RAY_AUTH_TOKEN_PATH"]).read_text()
    headers = {"Authorization": f"Bearer {token}"}
    jobs = requests.get(env["RAY_API_SERVER_ADDRESS"] + "/api/jobs/", headers=headers, timeout=60)
    assert job_id in jobs.text and token not in jobs.text + followed.stdout
    files = [*out.rglob("*"), *cluster.folder.glob("*.log"), cluster.folder / "mlflow.db"]
    assert not [file for file in files if file.is_file() and token.encode() in file.read_bytes()]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("token", [{"RAY_AUTH_MODE": "disabled"}, {"RAY_AUTH_TOKEN": "wrong"}])
def test_a_submission_without_the_token_is_refused(env, tmp_path, token):
    stranger = {key: value for key, value in env.items() if key != "RAY_AUTH_TOKEN_PATH"}
    stranger |= token | {"HOME": str(tmp_path)}
    done = command("submit", job_file(tmp_path, TOY), "--out", tmp_path / "out", env=stranger)
    assert done.returncode == 2
    assert "token is missing or wrong" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_an_unknown_id_is_named(env):
    done = command("stop", "no-such-sweep", env=env)
    assert done.returncode == 2 and "has no job 'no-such-sweep'" in done.stderr


def test_the_cluster_listens_on_loopback_only(cluster):
    family = {p.pid for parent in cluster.processes() for p in [parent, *parent.children(True)]}
    sockets = [s for s in psutil.net_connections() if s.pid in family and s.status == "LISTEN"]
    assert len(sockets) > 5
    assert {s.laddr.ip.removeprefix("::ffff:") for s in sockets} <= {"127.0.0.1", "::1"}


@pytest.mark.slow
def test_a_sweep_writes_to_s3(env, s3, tmp_path):
    out, job = "s3://sweeps/team/fill", fill_job(seeds=6, pause=0.02)
    submit(job_file(tmp_path, job), out, env, "--wait")
    results = hsray.load(out)
    assert_same_numbers(results, run_without_ray(job, tmp_path / "expected"))
    assert_mirrored(results, env["MLFLOW_TRACKING_URI"])
    assert len(pd.read_parquet(f"{out}/trials")) == 6


@pytest.mark.slow
def test_stop_saves_and_a_second_submission_continues(env, tmp_path):
    job, out = job_file(tmp_path, fill_job(pause=0.1)), tmp_path / "out"
    job_id = submit(job, out, env, "--set", "seeds=200")
    wait_until(lambda: progress(out)["finished"] >= 2)
    stopped = command("stop", job_id, env=env)
    assert "STOPPED" in stopped.stdout and "submit the job again" in stopped.stdout
    saved = hsray.load(out).trials
    assert progress(out)["state"] == "stopped" and 2 <= len(saved) < 200
    assert job_id in command("status", env=env).stdout

    seeds = saved["seed"].max() + 16
    second = submit(job, out, env, "--set", f"seeds={seeds}")
    rival = command("submit", job, "--out", out, env=env)
    assert rival.returncode == 2 and "another sweep is running" in rival.stderr
    assert command("logs", second, "--follow", env=env).returncode == 0
    expected = run_without_ray(job, tmp_path / "expected", [f"seeds={seeds}"])
    results = hsray.load(out)
    assert_same_numbers(results, expected)
    assert set(saved["ended_at"]) <= set(results.trials["ended_at"])
    assert_mirrored(results, env["MLFLOW_TRACKING_URI"])


@pytest.mark.slow
def test_plain_ray_job_submit(env, tmp_path):
    def ray_job(*options):
        tools = Path(sys.executable).parent
        return subprocess.run(
            [tools / "ray", "job", "submit", "--working-dir", tmp_path / "work", "--"]
            + ["hsray", "run", "job.json", "--no-mlflow", *options],
            env=os.environ | env,
            capture_output=True,
            text=True,
        )

    (tmp_path / "work").mkdir()
    job_file(tmp_path / "work", TOY)
    lost = ray_job()
    assert lost.returncode != 0 and "working folder is temporary" in lost.stdout
    assert ray_job("--out", tmp_path / "out").returncode == 0
    assert_same_numbers(hsray.load(tmp_path / "out"), run_without_ray(TOY, tmp_path / "expected"))


@pytest.mark.slow
def test_storage_that_a_node_cannot_see_is_refused_before_the_first_trial(cluster, env, tmp_path):
    tools.namespaces("-rm")
    (private := tmp_path / "private").mkdir()
    hide = ("unshare", "-rm", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(private))
    node = cluster.add_node(1, prefix=hide)
    try:
        done = command("submit", job_file(tmp_path, TOY), "--out", private, "--wait", env=env)
    finally:
        cluster.stop(node)
    assert done.returncode == 2 and "does not see the sweep" in done.stdout
    assert hsray.load(private).steps.empty


@pytest.mark.slow
def test_a_sweep_waits_for_a_gpu_and_uses_the_node_that_joins(cluster, env, tmp_path):
    job = job_file(tmp_path, TOY | {"resources": {"gpus": 1}})
    address = f"127.0.0.1:{cluster.state['ray_port']}"
    with started("run", job, "--out", tmp_path / "out", "--address", address, env=env) as driver:
        assert any("Waiting for one to join" in line for line in driver.stdout)
        node = cluster.add_node(1, gpus=1)
        try:
            assert driver.wait(600) == 0
        finally:
            cluster.stop(node)
    assert hsray.load(tmp_path / "out").trials["node"].nunique() == 1


@pytest.mark.slow
def test_a_budget_job_on_two_nodes_gives_the_design_of_one_process(cluster, env, tmp_path):
    job_id = submit(job_file(tmp_path, BUDGET_BEND), tmp_path / "out", env)
    assert command("logs", job_id, "--follow", env=env).returncode == 0
    results = hsray.load(tmp_path / "out")
    assert results.trials["node"].nunique() == 2
    assert_same_numbers(results, run_without_ray(BUDGET_BEND, tmp_path / "expected"))


@pytest.mark.slow
def test_a_node_is_killed_during_a_staged_job_and_another_joins(
    cluster, env, tmp_path, monkeypatch
):
    stages = {"stages": [{}, {"keep": 6, "steps": 10}]}
    job, out = fill_job(seeds=60, steps=20, pause=0.1) | stages, tmp_path / "out"
    with polling_reader(out, pause=0.5):
        job_id = submit(job_file(tmp_path, job), out, env)
        wait_until(
            lambda: progress(out)["finished"] and hsray.load(out).trials["node"].nunique() == 2
        )
        time.sleep(random.Random(4).uniform(0, 2))
        cluster.stop("node1", grace_seconds=0)
        for name, value in AWS.items():
            monkeypatch.setenv(name, value)
        cluster.add_node(1)
        followed = command("logs", job_id, "--follow", env=env)
    assert followed.returncode == 0 and "lost its worker" in followed.stdout
    results = hsray.load(out)
    assert results.trials["node"].nunique() == 3
    assert_same_numbers(results, run_without_ray(job, tmp_path / "expected"))
    assert_mirrored(results, env["MLFLOW_TRACKING_URI"])


@pytest.mark.slow
def test_mlflow_goes_down_and_comes_back(cluster, env, tmp_path):
    job, out = fill_job(seeds=12, pause=0.2), tmp_path / "out"
    uri = env["MLFLOW_TRACKING_URI"]
    job_id = submit(job_file(tmp_path, job), out, env)
    wait_until(lambda: progress(out)["state"] and mlflow_runs(hsray.load(out), uri)[1])
    cluster.stop("mlflow", grace_seconds=0)
    try:
        followed = command("logs", job_id, "--follow", env=env)
        failed_sync = command("sync", out, env=env)
    finally:
        cluster.start_mlflow()
    assert followed.returncode == 0 and followed.stdout.count("warning: MLflow") == 1
    assert failed_sync.returncode == 1 and "Traceback" not in failed_sync.stderr
    results = hsray.load(out)
    assert sum(run.info.status == "FINISHED" for run in mlflow_runs(results, uri)[1]) < 12
    assert command("sync", out, env=env).returncode == 0
    assert "0 trial(s)" in command("sync", out, env=env).stdout
    assert_mirrored(results, uri)
    assert_same_numbers(results, run_without_ray(job, tmp_path / "expected"))


@pytest.mark.slow
def test_a_stopped_sweep_with_a_failed_trial_is_told_on_the_server(env, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", env["MLFLOW_TRACKING_URI"])
    left_halfway(tmp_path, "stopped")
    assert_told_in_mlflow(tmp_path, "stopped", env["MLFLOW_TRACKING_URI"])
