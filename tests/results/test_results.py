import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hsray
from hsray.job import load_job
from hsray.results.mirror.syncing import sync
from hsray.results.storage import Storage
from hsray.sweep.execution import Report
from tests.sweep.helpers import TOY, assert_mirrored, fill_job, open_ledger, run_without_ray

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_folder_of_format_1_opens_continues_and_mirrors(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-1", tmp_path / "old")
    results = hsray.load(folder)
    assert results.trials["status"].tolist() == ["finished"] * 4
    assert results.trials["optimizer.name"].tolist() == ["adam", "sgd"] * 2
    best = results.trials.set_index("trial_id").loc[results.best()]
    design = results.design(best.name)
    assert best["binary_loss"] == results.trials["binary_loss"].min()
    assert best["loss"] == pytest.approx(abs(design.mean() - 0.25))
    assert np.array_equal(results.frames(best.name)[1][-1], design > 0.5)
    assert results.latent(best.name).shape == design.shape == (64,)
    assert results.settings(best.name)["seed"] == best["seed"]
    assert len(results.steps) == 4 * 9

    continued = run_without_ray(FIXTURES / "format-1.yaml", folder, ["seeds=3"])
    set_aside = continued.trials.query("not in_job").reset_index(drop=True)
    assert len(continued.trials) == 4 + 6
    kept = [column for column in results.trials if column != "cell"]
    pd.testing.assert_frame_equal(set_aside[kept], results.trials[kept], check_dtype=False)
    sync(folder)
    assert_mirrored(continued)


def test_a_sweep_with_no_trial_yet_has_its_columns(tmp_path):
    open_ledger(load_job(TOY), Storage(tmp_path))
    results = hsray.load(tmp_path)
    assert results.planned_trials == 2 and results.trials.empty and results.steps.empty
    assert {"trial_id", "status", "error", "beta", "seed"} <= set(
        pd.read_parquet(tmp_path / "trials")
    )
    with pytest.raises(hsray.InputError, match="no trial has finished"):
        results.best()
    with pytest.raises(hsray.InputError, match="has no trial 'nope'"):
        results.design("nope")


def test_pandas_sees_the_metrics_though_the_first_trials_failed(tmp_path):
    results = run_without_ray(fill_job(grid=[{"problem.options.fault": ["raise", None]}]), tmp_path)
    assert pd.read_parquet(tmp_path / "trials")["binary_fill"].count() == 2
    with pytest.raises(hsray.InputError, match="failed, and so has no design"):
        results.design(results.trials["trial_id"][0])


def test_the_best_trial_is_feasible_and_ties_go_by_id(tmp_path):
    ledger = open_ledger(load_job(TOY | {"seeds": 4}), Storage(tmp_path))
    trials = sorted(iter(ledger.next_trial, None), key=lambda trial: trial.trial_id)
    for trial, loss, feasible in zip(trials, [0.0, np.nan, 0.5, 0.5], [0, 1, 1, 1], strict=True):
        outcome = {"status": "finished", "binary_loss": loss, "feasible": feasible}
        ledger.accept(trial, Report(outcome=outcome))
    ledger.save("complete")
    assert hsray.load(tmp_path).best() == trials[2].trial_id


def test_other_folders_are_refused(tmp_path):
    with pytest.raises(hsray.InputError, match="not a results folder"):
        hsray.load(tmp_path)
    (tmp_path / "sweep.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(hsray.InputError, match="has format 99.*Upgrade"):
        hsray.load(tmp_path)


def test_loading_needs_neither_ray_mlflow_nor_torch():
    code = (
        "import sys, hsray; assert len(hsray.load(sys.argv[1]).trials);"
        "assert not {'ray', 'mlflow', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, FIXTURES / "format-1"], check=True)
