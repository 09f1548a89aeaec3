"""Sweeps on one private Ray, which these tests share."""

import gc
import os

import numpy as np
import pytest
import ray
from ray.tune.experiment import Trial as TuneTrial

import hsray
from hsray.job import load_job
from hsray.sweep.connection import private_ray
from hsray.sweep.fan_out import FanOut
from hsray.sweep.nodes import trial_request
from hsray.sweep.planning.estimate import needs_of
from tests.sweep.helpers import TOY, assert_same_numbers, fill_job, run_without_ray


@pytest.fixture(scope="module", autouse=True)
def shared_ray():
    with private_ray(cpus=1, memory_bytes=4 * 10**9):
        yield


def test_a_trial_equals_optimize_whatever_ran_on_its_worker_before(tmp_path):
    grid = [
        {"problem.name": "bend", "problem.grid_nm": 40, "optimizer.name": ["adam", "lbfgs"]},
        {"problem.name": "toy", "projection": "hypercube"},
        {"problem.name": "mode_converter", "problem.grid_nm": 40, "sigma": 2},
    ]
    results = hsray.run({"grid": grid, "steps": 6, "seeds": 2}, tmp_path, mlflow=False)
    in_order = results.trials.sort_values("ended_at")
    assert in_order["seed"].tolist() == [0] * 4 + [1] * 4
    for trial in in_order.to_dict("records"):
        settings = results.settings(trial["trial_id"])
        problem = settings.pop("problem")
        alone = hsray.optimize(hsray.make_problem(problem.pop("name"), **problem), **settings)
        assert np.array_equal(results.design(trial["trial_id"]), alone.design)
        assert np.array_equal(results.latent(trial["trial_id"]), alone.latent)
        assert {name: trial[name] for name in alone.metrics} == alone.metrics
        steps = results.steps[results.steps["trial_id"] == trial["trial_id"]]
        assert steps[list(alone.history[0])].to_dict("records") == alone.history


def test_errors_fail_their_trial_once_and_the_worker_goes_on(tmp_path):
    diary = tmp_path / "diary"
    grid = [{"problem.options.fault": ["raise", "nan", None]}]
    job = fill_job(steps=3, grid=grid, diary=str(diary))
    run_without_ray(job, tmp_path / "expected")
    solves = len(diary.read_text().split())
    diary.unlink()
    trials = hsray.run(job, tmp_path / "out", mlflow=False).trials
    assert trials["status"].tolist() == ["failed", "failed", "finished"] * 2
    assert "the mesh is on fire" in trials["error"][0] and "NaN" in trials["error"][1]
    assert len(diary.read_text().split()) == solves and len(set(diary.read_text().split())) == 1
    assert "Traceback" in (tmp_path / "out" / "logs" / "ray.log").read_text()


@pytest.mark.slow
def test_early_stopping_prunes_on_ray_as_it_does_without(tmp_path):
    job = TOY | {"seeds": 10, "steps": 10, "early_stopping": {"grace_steps": 2, "reduction": 2}}
    results = hsray.run(job | {"resources": {"max_concurrent": 1}}, tmp_path / "out", mlflow=False)
    assert "pruned" in set(results.trials["status"])
    assert_same_numbers(results, run_without_ray(job, tmp_path / "expected"))


@pytest.mark.slow
def test_a_trial_that_kills_every_worker_fails_alone(tmp_path, capfd):
    job = fill_job(seeds=1, grid=[{"problem.options.fault": ["crash", None]}])
    trials = hsray.run(job, tmp_path, mlflow=False).trials
    assert trials["status"].tolist() == ["failed", "finished"]
    assert "its worker died 4 times" in trials["error"][0]
    assert "A worker died" in (tmp_path / "logs" / "ray.log").read_text()
    assert "A worker died" not in "".join(capfd.readouterr())


@pytest.mark.slow
def test_a_worker_that_ray_kills_for_its_memory_does_not_end_the_sweep(tmp_path, monkeypatch):
    errors = [ray.exceptions.OutOfMemoryError("the node is full")]
    get = ray.get

    def get_but_lose_the_first_report(*arguments, **options):
        result = get(*arguments, **options)
        if errors and isinstance(result, dict) and "report" in result:
            raise errors.pop()
        return result

    monkeypatch.setattr(ray, "get", get_but_lose_the_first_report)
    results = hsray.run(TOY, tmp_path / "out", mlflow=False)
    assert not errors
    assert_same_numbers(results, run_without_ray(TOY, tmp_path / "expected"))


@pytest.mark.slow
def test_the_driver_keeps_no_trial_that_has_ended(tmp_path, monkeypatch):
    held = []
    release_workers = FanOut.release_workers

    def count_and_release(fan_out):
        gc.collect()
        held.append(sum(type(each) is TuneTrial for each in gc.get_objects()))
        release_workers(fan_out)

    monkeypatch.setattr(FanOut, "release_workers", count_and_release)
    hsray.run(TOY | {"seeds": 40}, tmp_path, mlflow=False)
    assert held[0] < 10


@pytest.mark.slow
def test_workers_are_no_nicer_than_their_driver(tmp_path):
    trials = hsray.run(fill_job(seeds=1, fault="nice"), tmp_path, mlflow=False).trials
    assert trials["error"][0].endswith(f"nice {os.nice(0)}")


def test_a_node_type_that_declares_no_memory_fits_a_trial():
    from ray.autoscaler._private.resource_demand_scheduler import get_bin_pack_residual

    def unmet(job):
        return get_bin_pack_residual([{"CPU": 8}], [trial_request(needs_of(load_job(job)))])[0]

    assert not unmet(TOY) and not unmet({"problem": "bend"})
    assert unmet(TOY | {"resources": {"memory_gb": 1}})


def test_stages_and_a_search_give_on_ray_what_they_give_without(tmp_path):
    search = {"points": 8, "space": {"beta": {"min": 1, "max": 50, "log": True}}}
    job = TOY | {"search": search, "stages": [{}, {"keep": 3, "steps": 4}]}
    results = hsray.run(job, tmp_path / "out", mlflow=False)
    assert_same_numbers(results, run_without_ray(job, tmp_path / "expected"))
