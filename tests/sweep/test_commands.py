"""What is settled before Ray starts."""

from pathlib import Path

import pandas as pd
import pytest

from hsray.cli import main
from hsray.cli.summary import describe_results
from hsray.job import load_job
from hsray.support.serving import free_port
from hsray.sweep import connection
from hsray.sweep.planning import estimate
from hsray.sweep.planning.estimate import local_workers, needs_of
from hsray.sweep.shipping import runtime_environment
from tests.sweep.helpers import TOY, command, job_file, run_without_ray


@pytest.fixture
def hsray_says(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(connection, "private_ray", lambda *_: pytest.fail("Ray was started"))
    job_file(tmp_path, TOY)

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main(arguments)
        return ending.value.code, "".join(capsys.readouterr())

    return call


def test_plan_lists_cells_and_trials_and_writes_nothing(hsray_says, tmp_path):
    code, text = hsray_says(
        "plan", "job.json", "--set", "grid=[{beta: [1, 2]}]", "--set", "seeds=9"
    )
    assert code == 0 and "18 trials (2 cells x 9 seeds)" in text and "and 8 more trials" in text
    assert all(word in text for word in ("beta=2", "time", "memory", "disk"))
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize("name", ["bend", "outline_grating", "doe_outline", "record_metagrating"])
def test_the_estimate_is_near_what_a_published_sweep_recorded(name):
    root = Path(__file__).parents[2]
    recorded = pd.read_parquet(root / f"docs/results/{name}.parquet")["cpu_seconds"].sum()
    assert (
        1 / 2
        < needs_of(load_job(next(root.glob(f"jobs/**/{name}.yaml")))).core_seconds / recorded
        < 2
    )


@pytest.mark.parametrize(
    "options, message",
    [
        (["--set", "beta=0"], "beta"),
        (["--set", "seeds=2000000"], "limit of 1,000,000"),
        (["--set", "resources.memory_gb=90000"], "90000.0 GB of memory"),
        (["--set", "resources.cpus=1000"], "resources.cpus"),
        (["--set", "resources.gpus=1"], "GPU"),
        (["--address", "http://127.0.0.1:8265"], "hsray submit"),
        (["--address", f"127.0.0.1:{free_port()}"], "no Ray head"),
        (["--out", "job.json"], "job.json"),
    ],
)
def test_run_refuses(hsray_says, monkeypatch, tmp_path, options, message):
    monkeypatch.setattr("torch.cuda.device_count", lambda: 0)
    code, text = hsray_says("run", "job.json", *options)
    assert code == 2 and message in text
    assert not (tmp_path / "runs").exists()


def test_a_complete_sweep_starts_no_ray(hsray_says):
    run_without_ray(TOY, "runs/toy")
    code, text = hsray_says("run", "job.json", "--no-mlflow")
    assert code == 0 and "2 already done" in text and "binarized median" in text


@pytest.mark.parametrize("name", ["ui", "sync"])
def test_a_folder_that_is_no_sweep_is_refused(hsray_says, name):
    code, text = hsray_says(name, ".")
    assert code == 2 and "not a results folder" in text


def test_a_cluster_that_is_not_there_is_named():
    address = f"http://me:hush@127.0.0.1:{free_port()}"
    done = command("status", "--address", address, env={"RAY_AUTH_TOKEN": "any"})
    assert done.returncode == 2 and "no Ray Jobs API answers" in done.stderr
    assert "hush" not in done.stderr


def test_no_secret_travels_with_a_job(monkeypatch, tmp_path):
    for name in ("AWS_SECRET_ACCESS_KEY", "MLFLOW_TRACKING_TOKEN", "RAY_AUTH_TOKEN"):
        monkeypatch.setenv(name, "hush")
    assert "hush" not in str(runtime_environment(tmp_path / "first", with_mlflow=True))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://me:hush@127.0.0.1:5000")
    with pytest.raises(ValueError, match="holds a password"):
        runtime_environment(tmp_path / "second", with_mlflow=True)


@pytest.mark.parametrize(
    "resources, workers",
    [
        ({}, 16),
        ({"cpus": 3}, 5),
        ({"memory_gb": 10}, 2),
        ({"memory_gb": 40}, 1),
        ({"max_concurrent": 3}, 3),
    ],
)
def test_workers_are_as_many_as_cores_and_memory_allow(monkeypatch, resources, workers):
    monkeypatch.setattr(estimate, "local_cores", lambda: 16)
    monkeypatch.setattr(estimate, "local_memory_bytes", lambda: (64 * 10**9, 30 * 10**9))
    job = load_job(TOY | {"resources": resources})
    assert local_workers(job, needs_of(job)) == workers


def test_a_gratings_table_has_both_scores_and_its_warnings(tmp_path):
    job = {"problem": {"name": "doe", "terms": 89, "rescore_terms": 121}, "steps": 1}
    results = run_without_ray(job, tmp_path)
    text = describe_results(results)
    assert "Re-scored uniformity error" in text and "\nEfficiency × (1 − U)" in text
    assert results.trials["warnings"][0].splitlines()[0] in text
