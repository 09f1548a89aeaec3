"""The mirror, on a real embedded MLflow."""

import shutil
import socket
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import hsray
from hsray.job import load_job
from hsray.results import attach_report
from hsray.results.lock import FolderLock
from hsray.results.mirror import mlflow_runs as runs_module
from hsray.results.mirror.follower import Follower
from hsray.results.mirror.syncing import MirrorError, sync
from hsray.results.mirror.thumbnails import trial_pictures
from hsray.results.storage import Storage
from hsray.support.serving import free_port
from hsray.sweep.execution import Execution, Report
from tests.sweep.helpers import (
    TOY,
    assert_mirrored,
    fill_job,
    mlflow_runs,
    open_ledger,
    run_without_ray,
)


def picture(client, run, name, folder):
    return np.array(Image.open(client.download_artifacts(run.info.run_id, name, str(folder))))


def test_a_run_has_params_curves_scores_and_pictures_wherever_the_folder_moves(tmp_path):
    first = tmp_path / "a 100% odd? #name"
    run_without_ray(fill_job(grid=[{"beta": [2, 4]}]), first)
    assert "4 trial(s)" in sync(first) and "0 trial(s)" in sync(first)
    assert {path.name for path in tmp_path.iterdir()} == {first.name}
    results = hsray.load(shutil.move(first, tmp_path / "moved"))
    assert_mirrored(results)
    client, runs = mlflow_runs(results)
    trial = results.trials.set_index("trial_id").loc[runs[0].data.tags["trial_id"]]
    params, metrics = runs[0].data.params, runs[0].data.metrics
    assert (float(params["beta"]), int(params["seed"])) == (trial["beta"], trial["seed"])
    assert params["optimizer.name"] == "adam"
    assert (metrics["fill"], metrics["binary_fill"]) == (trial["fill"], trial["binary_fill"])
    shown = picture(client, runs[0], "design_binarized.png", tmp_path)[::80, ::80]
    assert np.array_equal(~shown[::-1].T, results.design(trial.name) > 0.5)


def test_a_failed_trial_keeps_its_run_when_it_later_succeeds(tmp_path):
    job, out = fill_job(seeds=1, fault=f"unless {tmp_path / 'licence'}"), tmp_path / "out"
    results = run_without_ray(job, out)
    sync(out)
    (failed,) = mlflow_runs(results)[1]
    assert failed.info.status == "FAILED" and "licence server" in failed.data.tags["error"]
    (tmp_path / "licence").touch()
    results = run_without_ray(job, out)
    sync(out)
    (run,) = mlflow_runs(results)[1]
    assert run.info.run_id == failed.info.run_id and "error" not in run.data.tags
    assert_mirrored(results)


def test_the_failed_runs_of_a_mended_problem_go(tmp_path):
    for job in (fill_job(fault="raise"), fill_job()):
        results = run_without_ray(job, tmp_path)
        sync(tmp_path)
    assert_mirrored(results)


def test_a_running_trial_shows_its_curve_and_then_how_it_ended(tmp_path):
    storage = Storage(tmp_path)
    ledger = open_ledger(load_job(TOY), storage)
    trial = ledger.next_trial()
    ledger.accept(trial, Execution(trial, storage, rungs=(2,)).advance())
    under_way_ms = 1000 * time.time()
    for state, status in (("running", "RUNNING"), ("stopped", "KILLED")):
        ledger.save(state)
        with FolderLock(storage):
            sync(tmp_path)
        client, (run,) = mlflow_runs(hsray.load(tmp_path))
        assert run.info.status == status
        assert run.info.start_time <= under_way_ms
        assert len(client.get_metric_history(run.info.run_id, "loss")) == 3
    results = run_without_ray(TOY, tmp_path)
    sync(tmp_path)
    assert_mirrored(results)


@pytest.mark.parametrize("call", ["create_run", "log_batch", "set_terminated"])
def test_a_reply_that_is_lost_doubles_nothing(tmp_path, monkeypatch, call):
    results = run_without_ray(TOY, tmp_path)
    client_class = type(mlflow_runs(results)[0])
    real, calls = getattr(client_class, call), []

    def lose_some_replies(*arguments, **options):
        calls.append(reply := real(*arguments, **options))
        if len(calls) in (2, 5):
            raise ConnectionError("the reply was lost")
        return reply

    monkeypatch.setattr(client_class, call, lose_some_replies)
    with pytest.raises(MirrorError, match="reply was lost"):
        sync(tmp_path)
    for _ in range(2):
        try:
            sync(tmp_path)
        except MirrorError:
            continue
    assert_mirrored(results)


def test_a_curve_that_spans_parts_and_requests_is_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("hsray.results.record._STEPS_PER_PART", 1)
    monkeypatch.setattr(runs_module, "_BATCH_POINTS", 20)
    for name in ("direct", "through MLflow"):
        storage = Storage(tmp_path / name)
        ledger = open_ledger(load_job(TOY | {"seeds": 1, "steps": 12}), storage)
        execution = Execution(trial := ledger.next_trial(), storage, rungs=(3, 4))
        while ledger.remaining:
            ledger.accept(trial, execution.advance())
            ledger.save("running")
        sync(storage.location)
        results = hsray.load(storage.location)
        assert_mirrored(results)
        assert mlflow_runs(results)[1][0].data.params["steps"] == "12"
        monkeypatch.setattr(
            "hsray.results.mirror.embedded._METRIC_COLUMNS", ("a column of a later MLflow",)
        )


def test_the_direct_insert_stores_what_mlflow_itself_would(tmp_path, monkeypatch):
    values = np.array([1.5, np.nan, np.inf, -np.inf, 0.25])
    curves = []
    for name in ("direct", "through MLflow"):
        ledger = open_ledger(load_job(TOY), Storage(tmp_path / name))
        steps = {"step": np.arange(5), "loss": values}
        ledger.accept(
            ledger.next_trial(), Report(steps, outcome={"status": "failed", "error": "e"})
        )
        ledger.save("complete")
        sync(tmp_path / name)
        client, (run,) = mlflow_runs(hsray.load(tmp_path / name))
        history = client.get_metric_history(run.info.run_id, "loss")
        curves.append(sorted((p.step, p.timestamp - run.info.start_time, p.value) for p in history))
        monkeypatch.setattr(
            "hsray.results.mirror.embedded._METRIC_COLUMNS", ("a column of a later MLflow",)
        )
    assert len(curves[0]) == 5
    np.testing.assert_array_equal(*curves)


def test_a_deleted_experiment_is_rebuilt(tmp_path):
    results = run_without_ray(TOY, tmp_path)
    sync(tmp_path)
    client, runs = mlflow_runs(results)
    client.delete_experiment(runs[0].info.experiment_id)
    assert "2 trial(s)" in sync(tmp_path)
    assert_mirrored(results)


def test_a_mirror_that_lacks_hsrays_tag_is_left_alone_and_rebuilt_beside_it(tmp_path):
    results = run_without_ray(TOY, tmp_path)
    sync(tmp_path)
    client, runs = mlflow_runs(results)
    untagged = runs[0].info.experiment_id
    client.delete_experiment_tag(untagged, "hsray.made")
    assert "2 trial(s)" in sync(tmp_path) and "0 trial(s)" in sync(tmp_path)
    rebuilt = client.get_experiment_by_name("toy (2)").experiment_id
    assert len(client.search_runs([rebuilt])) == len(client.search_runs([untagged])) == 2


def test_a_report_replaces_the_last_and_is_no_trial(tmp_path):
    results = run_without_ray(TOY, tmp_path)
    sync(tmp_path)
    attach_report(results, "<p>first")
    attach_report(results, "<p>second")
    client, _ = mlflow_runs(results)
    (run,) = client.search_runs([client.get_experiment_by_name("toy reports").experiment_id])
    assert (
        Path(client.download_artifacts(run.info.run_id, "report.html")).read_text() == "<p>second"
    )
    assert_mirrored(results)


def test_the_report_of_a_copied_folder_stays_out_of_the_original(tmp_path):
    attach_report(run_without_ray(TOY, tmp_path / "first"), "<p>first")
    attach_report(hsray.load(shutil.copytree(tmp_path / "first", tmp_path / "copy")), "<p>copy")
    for name in ("first", "copy"):
        (report,) = tmp_path.glob(f"{name}/mlartifacts/*/artifacts/report.html")
        assert report.read_text() == f"<p>{name}"


def test_the_far_field_has_each_order_in_its_place():
    orders = [{"m": 2, "n": 1, "efficiency": 0.4}, {"m": 0, "n": 0, "efficiency": 0.0}]
    stray = [{"m": -2, "n": 0, "efficiency": 0.1}]
    image = trial_pictures(np.eye(4), {"orders": orders, "stray_orders": stray})["far_field.png"]
    brightness = np.array(image.convert("L"))[::96, ::96]
    assert np.argwhere(brightness).tolist() == [[1, 4], [2, 0]]
    assert brightness[1, 4] > brightness[2, 0]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("server", ["down", "silent"])
def test_a_server_that_fails_costs_one_warning_with_no_password(tmp_path, monkeypatch, server):
    run_without_ray(TOY, tmp_path)
    said = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1] if server == "silent" else free_port()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hush@127.0.0.1:{port}")
        with Follower(Storage(tmp_path), said.append) as follower:
            follower.finish()
    (warning,) = [line for line in said if line.startswith("warning")]
    assert "hsray sync" in warning and "hush" not in warning
