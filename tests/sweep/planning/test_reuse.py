"""No trial is computed twice: not when a later stage changes, and not in another folder."""

import json
from pathlib import Path

import pandas as pd
import pytest

import hsray
from hsray.results.mirror.syncing import sync
from hsray.results.reading_results import without_set_aside
from tests.sweep.helpers import (
    assert_mirrored,
    assert_same_numbers,
    fill_job,
    job_file,
    mlflow_runs,
    run_without_ray,
)

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture
def diary(tmp_path):
    """Every solve adds a line to it."""
    (path := tmp_path / "diary").touch()
    return path


def staged(diary, last_steps, **more):
    stages = [{"steps": 4}, {"keep": 2, "steps": last_steps}]
    return fill_job(seeds=4, diary=str(diary)) | {"stages": stages} | more


def solves_of(diary, work):
    diary.write_text("")
    return work(), len(diary.read_text().splitlines())


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_changed_last_stage_runs_alone_and_the_old_one_stays(cli, tmp_path, diary):
    out = tmp_path / "out"
    old, all_solves = solves_of(diary, lambda: run_without_ray(staged(diary, 3), out))
    old_trials = old.trials.set_index("trial_id")
    sync(out)
    changed, solves = solves_of(diary, lambda: run_without_ray(staged(diary, 2), out))
    assert solves < all_solves / 3
    fresh = run_without_ray(staged(diary, 2), tmp_path / "fresh")
    table = pd.read_parquet(out / "trials").set_index("trial_id")
    assert {*table.index[~table["in_job"]]} == {*old_trials.query("stage == 1").index}
    assert table["ended_at"][old_trials.index].equals(old_trials["ended_at"])
    current = without_set_aside(changed).trials
    assert current["loss"].tolist() == fresh.trials["loss"].tolist()
    assert changed.best() == fresh.best() and changed.planned_trials == 6
    assert all(changed.design(trial_id).any() for trial_id in table.index)

    sync(out)
    assert_mirrored(changed)
    stages = [run.data.tags["stage"] for run in mlflow_runs(changed)[1]]
    assert sorted(stages)[4:] == ["1", "1", "1 (replaced)", "1 (replaced)"]
    assert cli("report", out).code == 0
    assert "keep 2 trials of stages that" in (out / "report.html").read_text()

    back, solves = solves_of(diary, lambda: run_without_ray(staged(diary, 3), out))
    assert solves == 0 and back.best() == old.best() and len(back.trials) == 8


def test_another_folder_gives_its_trials_unchanged_and_is_only_read(cli, tmp_path, diary):
    first = run_without_ray(staged(diary, 3), tmp_path / "first").trials.query("stage == 0")
    before, job = files_in(tmp_path / "first"), staged(diary, 2)
    assert "4 trials will be reused" in cli("plan", job_file(tmp_path, job), "--reuse=first").out
    fresh, all_solves = solves_of(diary, lambda: run_without_ray(job, tmp_path / "fresh"))
    second, solves = solves_of(diary, lambda: run_without_ray(job, tmp_path / "b", reuse="first"))
    assert solves < all_solves / 3 and files_in(tmp_path / "first") == before
    assert_same_numbers(second, fresh)
    pd.testing.assert_frame_equal(second.trials.query("stage == 0"), first, check_like=True)
    assert "6 trials already done" in cli("plan", "job.json", "--out=b").out


def test_a_sweep_that_others_hold_whole_needs_no_ray(cli, tmp_path, diary):
    job = staged(diary, 2)
    run_without_ray(job | {"seeds": [0, 1], "stages": job["stages"][:1]}, tmp_path / "part")
    whole = run_without_ray(job, tmp_path / "whole")
    printed = cli("run", job_file(tmp_path, job), "--out=out", "--reuse=part", "--reuse=whole")
    assert "0 trial(s) to run, 6 reused" in printed.err
    assert_same_numbers(hsray.load("out"), whole)
    assert_mirrored(hsray.load("out"))


@pytest.mark.parametrize("flaw", ["older", "no design", "other settings"])
def test_a_trial_that_today_would_differ_is_never_taken(tmp_path, diary, monkeypatch, flaw):
    job = staged(diary, 2)
    with monkeypatch.context() as patched:
        if flaw == "older":
            patched.setattr("hsray.sweep.execution.ALGORITHM_REVISION", 2)
            patched.setattr("hsray.job.identity.ALGORITHM_REVISION", 2)
        run_without_ray(job | ({"beta": 7} if flaw == "other settings" else {}), tmp_path / "a")
    for path in (tmp_path / "a/designs").iterdir() if flaw == "no design" else ():
        path.write_bytes(b"")
    taken = run_without_ray(job, tmp_path / "b", reuse=tmp_path / "a").trials
    assert len(taken) == 6 and not {*taken["ended_at"]} & {
        *hsray.load(tmp_path / "a").trials["ended_at"]
    }


def test_a_folders_own_trials_stand(tmp_path, diary):
    own = run_without_ray(staged(diary, 2), tmp_path / "own").trials
    run_without_ray(staged(diary, 2), tmp_path / "other")
    again = run_without_ray(staged(diary, 2), tmp_path / "own", reuse=tmp_path / "other")
    assert again.trials.equals(own)


def test_a_release_gives_no_trial_and_a_wrong_folder_is_named(cli):
    stored = FIXTURES / "04b5a0e/search"
    assert "0 trials will be reused" in cli("plan", f"{stored}.yaml", "--reuse", stored).out
    refused = cli("run", f"{stored}.yaml", "--reuse=nowhere")
    assert refused.code == 2 and "--reuse" in refused.err and "not a results folder" in refused.err


def test_plan_says_when_a_search_leaves_workers_idle(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("hsray.sweep.planning.estimate.local_cores", lambda: 4)
    search = {"space": {"beta": {"min": 1, "max": 9}}, "parallel": 1}
    Path("job.json").write_text(json.dumps(fill_job(seeds=1) | {"search": search}))
    assert "search.parallel = 1 keeps only 1 of" in cli("plan", "job.json").out
