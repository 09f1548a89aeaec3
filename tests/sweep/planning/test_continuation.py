"""What a folder takes when a job is run again."""

import pandas as pd
import pytest

import hsray
from tests.sweep.helpers import TOY, assert_same_numbers, fill_job, run_without_ray


def test_more_seeds_and_cells_keep_what_is_done_and_relabel_it(tmp_path):
    first = run_without_ray(TOY | {"beta": 5}, tmp_path / "grown").trials
    job = TOY | {"seeds": 3, "grid": [{"beta": [5, 9], "optimizer.lr": 0.1}, {"beta": 5}]}
    grown = run_without_ray(job, tmp_path / "grown")
    assert_same_numbers(grown, run_without_ray(job, tmp_path / "at once"))
    assert set(first["ended_at"]) < set(grown.trials["ended_at"])
    assert grown.planned_trials == len(grown.trials) == 9


def test_a_part_of_the_grid_can_be_run_alone(tmp_path):
    run_without_ray(TOY | {"grid": [{"beta": [5, 9]}]}, tmp_path)
    results = run_without_ray(TOY | {"beta": 9, "seeds": [7]}, tmp_path)
    assert results.trials["cell"].value_counts().to_dict() == {"beta=9": 3, "beta=5": 2}
    assert results.planned_trials == 5


def test_changed_settings_are_refused_and_change_nothing(tmp_path):
    run_without_ray(TOY, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(hsray.InputError, match="steps was 5 and is now 6"):
        hsray.run(TOY | {"steps": 6}, tmp_path)
    assert {path: path.read_bytes() for path in before} == before


def test_a_mended_problem_replaces_the_trials_that_failed(tmp_path):
    run_without_ray(fill_job(fault="raise"), tmp_path / "mended")
    mended = run_without_ray(fill_job(), tmp_path / "mended")
    assert_same_numbers(mended, run_without_ray(fill_job(), tmp_path / "fresh"))


def test_other_package_versions_are_said_and_recorded(tmp_path, capsys):
    run_without_ray(TOY, tmp_path)
    manifest = tmp_path / "sweep.json"
    manifest.write_text(manifest.read_text().replace('"torch": "', '"torch": "old-'))
    run_without_ray(TOY | {"seeds": 3}, tmp_path)
    assert "computed with torch old-" in capsys.readouterr().out
    assert "old-" in manifest.read_text() and "old-" not in hsray.load(tmp_path).versions["torch"]


def test_someone_elses_tables_are_left_alone(tmp_path):
    (tmp_path / "trials").mkdir()
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "trials" / "part-0.parquet")
    with pytest.raises(hsray.InputError, match="Give another --out"):
        hsray.run(TOY, tmp_path)


def test_swept_lists_and_switches_become_columns_that_can_be_grouped(tmp_path):
    grid = [{"problem.shape": [[6, 6], [4, 4]], "ramp": [True, False]}]
    trials = run_without_ray(fill_job(seeds=1, steps=2, grid=grid), tmp_path).trials
    assert trials.groupby(["problem.shape", "ramp"]).size().tolist() == [1, 1, 1, 1]
    assert trials["ramp"].dtype == bool


@pytest.mark.parametrize("part", [{"grid": [{"beta": 5}]}, {"seeds": [0]}])
def test_running_a_part_of_a_job_keeps_the_other_failed_rows(tmp_path, part):
    job = fill_job(grid=[{"beta": 5}, {"problem.options.fault": "raise"}])
    run_without_ray(job, tmp_path)
    trials = run_without_ray(job | part, tmp_path).trials
    assert trials["status"].tolist() == ["finished", "failed"] * 2
