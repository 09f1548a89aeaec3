"""Stages and searches, run in this process."""

import numpy as np
import pytest

import hsray
from hsray.cli.summary import describe_results
from hsray.job import load_job
from hsray.job.named_problem import load_problem
from hsray.results.mirror.syncing import sync
from hsray.results.storage import Storage
from hsray.sweep.execution import Execution
from tests.sweep.helpers import (
    TOY,
    assert_mirrored,
    assert_same_numbers,
    describe_plan,
    fill_job,
    job_file,
    mlflow_runs,
    open_ledger,
    run_without_ray,
)

STAGED = fill_job(seeds=4) | {"stages": [{"steps": 3}, {"keep": 2}, {"steps": 2}]}
SEARCH = {
    "points": 9,
    "space": {"beta": {"min": 1, "max": 30, "log": True}, "steps": {"min": 2, "max": 6}},
}
BEND = {
    "name": "bend",
    "grid_nm": 40,
    "size_nm": [800, 800],
    "wavelengths_nm": [1270],
    "rescore": False,
}


def first_and_parents(results, column):
    """Each later trial's value at step 0, and its parent's final one."""
    trials = results.trials.set_index("trial_id")
    later = trials[trials["stage"] > 0]
    firsts = results.steps.query("step == 0").set_index("trial_id")[column]
    return firsts[later.index].to_numpy(), trials.loc[later["parent_id"], column].to_numpy()


def test_the_best_go_on_and_the_best_trial_is_of_the_last_stage(tmp_path):
    results = run_without_ray(STAGED, tmp_path)
    trials = results.trials.set_index("trial_id")
    assert trials["stage"].value_counts().to_dict() == {0: 4, 1: 2, 2: 1}
    first = trials[trials["stage"] == 0]
    assert first["parent_id"].isna().all() and results.planned_trials == 7
    ranked = first.sort_index().sort_values("binary_loss", kind="stable")
    assert set(trials[trials["stage"] == 1]["parent_id"]) == set(ranked.index[:2])
    assert trials["stage"][results.best()] == 2
    assert "then 2 in stage 1" in describe_plan(load_job(STAGED))
    assert "stage 2" in describe_results(results)
    sync(tmp_path)
    assert_mirrored(results)
    tags = {run.data.tags["trial_id"]: run.data.tags for run in mlflow_runs(results)[1]}
    assert tags[results.best()]["stage"] == "2"
    assert tags[results.best()]["parent_id"] == trials["parent_id"][results.best()]


@pytest.mark.parametrize(
    "method",
    [
        {},
        {"ramp": True},
        {"grow": True, "ramp": True},
        {"projection": "filter_project"},
    ],
)
def test_on_the_same_pixels_a_stage_loses_nothing_at_step_0(tmp_path, method):
    job = {"problem": BEND, "sigma": 1.5, "beta": 8, "stages": [{"steps": 10}, {"steps": 3}]}
    first, parent = first_and_parents(run_without_ray(job | method, tmp_path), "loss")
    np.testing.assert_allclose(first, parent, rtol=1e-12)


def test_under_a_rule_a_stage_ends_no_worse_than_its_parent(tmp_path):
    job = {"problem": BEND, "sigma": 1.5, "beta": 8, "stages": [{"steps": 10}, {"steps": 3}]}
    trials = run_without_ray(job | {"min_feature_nm": 80}, tmp_path).trials
    parent, child = trials.sort_values("stage")["loss"]
    assert child <= parent


def test_on_finer_pixels_a_stage_starts_from_the_same_shape(tmp_path):
    stages = [{"steps": 40}, {"problem.grid_nm": 20, "sigma": 2.5, "steps": 0}]
    job = {"problem": BEND, "sigma": 1.5, "beta": 20, "stages": stages}
    results = run_without_ray(job, tmp_path)
    coarse, fine = (results.design(key) > 0.5 for key in results.trials["trial_id"])
    assert (np.kron(coarse, np.ones((2, 2))) == fine).mean() > 0.93
    np.testing.assert_allclose(*first_and_parents(results, "transmission"), atol=0.06)
    assert load_problem(str(job_file(tmp_path, job)))[0].shape == (40, 40)


def test_keep_is_overall_or_per_cell(tmp_path):
    job = fill_job(seeds=3, grid={"optimizer.lr": [1e-6, 0.1]})
    for per_cell, cells in ((False, 1), (True, 2)):
        stages = [{}, {"keep": 2, "per_cell": per_cell}]
        last = run_without_ray(job | {"stages": stages}, tmp_path / str(per_cell)).of_stage(1)
        assert (len(last.trials), last.trials["cell"].nunique()) == (2 * cells, cells)


def test_more_seeds_compute_only_what_is_new_and_lose_nothing(tmp_path):
    few = run_without_ray(STAGED, tmp_path / "grown").trials
    grown = run_without_ray(STAGED, tmp_path / "grown", ["seeds=12"])
    at_once = run_without_ray(STAGED, tmp_path / "at once", ["seeds=12"]).trials
    assert set(grown.trials["trial_id"]) == {*few["trial_id"], *at_once["trial_id"]}
    assert set(few["ended_at"]) <= set(grown.trials["ended_at"])
    assert grown.planned_trials == len(grown.trials)
    assert open_ledger(load_job(STAGED, ["seeds=12"]), Storage(tmp_path / "grown")).remaining == 0


def test_stages_can_be_added_to_a_finished_job(tmp_path):
    plain = run_without_ray(fill_job(), tmp_path).trials
    staged = run_without_ray(fill_job() | {"stages": [{}, {"steps": 2}]}, tmp_path)
    assert staged.of_stage(0).trials["ended_at"].tolist() == plain["ended_at"].tolist()
    assert len(staged.trials) == 3


@pytest.mark.parametrize(
    "job", [STAGED, fill_job() | {"search": SEARCH, "stages": [{}, {"keep": 2}]}]
)
def test_stopped_after_each_trial_and_run_out_of_order_it_ends_the_same(tmp_path, job):
    storage = Storage(tmp_path / "out")
    while (ledger := open_ledger(load_job(job), storage)).remaining:
        last = list(iter(ledger.next_trial, None))[-1]
        ledger.accept(last, Execution(last, storage).advance())
        ledger.save("stopped")
    assert_same_numbers(hsray.load(storage.location), run_without_ray(job, tmp_path / "whole"))


def test_if_all_of_a_stage_fail_the_job_ends_and_says_so(tmp_path, capsys):
    results = run_without_ray(fill_job(fault="raise") | {"stages": [{}, {}, {}]}, tmp_path)
    assert (
        results.trials["status"].tolist() == ["failed"] * 2 == ["failed"] * results.planned_trials
    )
    assert "none goes on" in capsys.readouterr().out


def test_a_search_runs_each_point_as_a_cell_and_can_be_extended(tmp_path):
    job = fill_job() | {"search": SEARCH}
    first = run_without_ray(job, tmp_path / "out").trials
    assert first.groupby("cell").size().tolist() == [2] * 9
    assert first["beta"].between(1, 30).all() and set(first["steps"]) <= {2, 3, 4, 5, 6}
    more = run_without_ray(job, tmp_path / "out", ["search.points=11"])
    assert set(first["ended_at"]) <= set(more.trials["ended_at"])
    assert_same_numbers(more, run_without_ray(job, tmp_path / "at once", ["search.points=11"]))
    with pytest.raises(hsray.InputError, match="sigma was 0.0 and is now 1"):
        run_without_ray(job | {"sigma": 1}, tmp_path / "out")


def test_points_that_repeat_or_cannot_run_are_left_out(tmp_path, capsys):
    space = {"projection": ["hypercube", "hypersphere"], "grow": [False, True]}
    results = run_without_ray(TOY | {"search": {"points": 12, "space": space}}, tmp_path)
    assert len(results.trials) == results.planned_trials == 6
    assert "only the hypersphere can grow" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stages": []}, "stages: should be a list"),
        ({"stages": [{"keep": 2}]}, "stages.0: keep: the first stage"),
        ({"stages": [{}, {"keep": 0}]}, "stages.1: keep: should be greater"),
        ({"stages": [{}, {"kep": 1}]}, "Did you mean 'keep'"),
        ({"stages": [{}, {"seeds": 1}]}, "seeds: a stage cannot vary it"),
        ({"stages": [{}, {"beta": -1}]}, "stages.1: beta: should be greater"),
        ({"stages": [{}, {"problem.size": 8}]}, "region should be that of the stage before"),
        ({"stages": [{"beta": 1}], "grid": {"beta": [1, 2]}}, "first stage sets it too"),
        ({"search": SEARCH, "grid": {"sigma": 1}}, "not both"),
        ({"search": {"space": {"bta": [1]}}}, "Did you mean 'beta'"),
        ({"search": {"space": {"beta": {"min": 3, "max": 1}}}}, "min should be below max"),
        ({"search": {"space": {"beta": {"min": -3, "max": 1}}}}, "search.space: beta: should be"),
        ({"search": {"space": {"beta": 3}}}, "beta: should be a list of choices"),
    ],
)
def test_a_bad_study_is_refused(change, message):
    with pytest.raises(hsray.InputError, match=message):
        load_job(TOY | change)


def test_set_reaches_into_a_stage_and_is_not_silently_overridden():
    assert load_job(STAGED, ["stages.0.steps=7"]).cells[0].run.steps == 7
    with pytest.raises(hsray.InputError, match="Use --set stages.0.steps"):
        load_job(STAGED, ["steps=7"])


def misses_of_a_search(folder, sampler, points):
    (folder / "bowl.py").write_text("def f(x, at): return 0 * x.sum() + (at - 3) ** 2")
    space = {"problem.options.at": {"min": -20, "max": 20}}
    job = {"problem": {"name": f"{folder}/bowl.py:f", "shape": 2, "options": {"at": 0}}, "steps": 0}
    search = {"points": points, "space": space, "sampler": sampler}
    return run_without_ray(job | {"search": search}, folder / sampler).trials["loss"]


@pytest.mark.slow
def test_a_search_closes_in_on_the_best_value(tmp_path):
    misses = misses_of_a_search(tmp_path, "gp", 12)
    # The first six points are random.
    assert misses[6:].min() < misses[:6].min() / 4


@pytest.mark.slow
def test_the_parzen_estimator_stays_nearer_the_best_value_than_chance(tmp_path):
    tpe, random = (misses_of_a_search(tmp_path, s, 30)[15:].median() for s in ("tpe", "random"))
    assert tpe < random / 4


def test_a_plan_gives_a_later_stage_one_row_unless_its_cells_differ():
    alike, different = (
        describe_plan(load_job(STAGED | {"grid": grid}))
        for grid in ({"optimizer.lr": [0.1, 0.2]}, {"sigma": [0, 1]})
    )
    assert alike.count("\nstage 0") == 2 and alike.count("\nstage 1") == 1
    assert different.count("\nstage 1") == 2
