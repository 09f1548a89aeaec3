"""Work that must not be lost or redone: stored folders, failed rows, checkpoints and kernels."""

import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pydantic import create_model

import hsray
from hsray.analysis.report.answer import cautions
from hsray.analysis.view import SweepView
from hsray.optimization.settings import OptimizerSettings, RunSettings
from hsray.problems.waveguide import BendSettings
from hsray.solvers.fdfd import condensed
from hsray.spec import load_job
from hsray.spec.identity import fingerprint
from hsray.store.arrays import write_checkpoint
from hsray.store.mirror import sync
from hsray.store.storage import Storage
from tests.sweep.helpers import TOY, assert_mirrored, assert_same_numbers, fill_job, run_without_ray

RELEASED = Path(__file__).parents[1] / "fixtures" / "00569fc"


@pytest.mark.parametrize("kind", sorted(path.stem for path in RELEASED.glob("*.yaml")))
def test_a_released_folder_opens_continues_and_redoes_no_trial(cli, tmp_path, kind):
    folder = shutil.copytree(RELEASED / kind, tmp_path / kind)
    old = hsray.load(folder)
    before = old.trials.set_index("trial_id")
    assert old.design(old.best()).any() and len(old.steps)
    assert cli("export", folder, "--out", "best.csv").code == 0
    sync(folder)
    assert "revision" not in " ".join(cautions(SweepView(old)))

    new = run_without_ray(RELEASED / f"{kind}.yaml", folder, ["seeds=3"])
    after = new.trials.set_index("trial_id")
    pd.testing.assert_frame_equal(after.loc[before.index, list(before)], before, check_dtype=False)
    assert len(after) == 3 * len(new.job["cells"])
    assert "mixes revisions" in " ".join(cautions(SweepView(new)))
    sync(folder)
    assert_mirrored(new)


@pytest.mark.parametrize(
    "kind", ["waveguide", "grating", "own_function", "feature_rule", "start_design"]
)
def test_a_job_that_gave_a_right_result_still_gives_it(tmp_path, kind):
    old, new = hsray.load(RELEASED / kind), run_without_ray(RELEASED / f"{kind}.yaml", tmp_path)
    assert set(old.trials) <= set(new.trials) and set(old.steps) <= set(new.steps)
    pd.testing.assert_frame_equal(new.steps[list(old.steps)], old.steps, rtol=1e-5)


def with_setting(model, default):
    return create_model(f"Later{model.__name__}", __base__=model, novel=(type(default), default))


@pytest.mark.parametrize(("default", "other"), [(3, 4), (False, True), ("a", "b"), ((1, 2), ())])
def test_a_new_setting_changes_an_id_only_away_from_its_default(default, other):
    def ids(**values):
        bend = with_setting(BendSettings, default)(name="bend", **values).completed()
        optimizer = with_setting(OptimizerSettings, default)(**values)
        return {
            fingerprint(bend, RunSettings(), None),
            fingerprint(plain, with_setting(RunSettings, default)(**values), None),
            fingerprint(plain, RunSettings(optimizer=optimizer), None),
        }

    plain = BendSettings(name="bend").completed()
    today = fingerprint(plain, RunSettings(), None)
    assert ids() == ids(novel=default) == {today}
    assert len(ids(novel=other) - {today}) == 3


def test_a_derived_default_and_the_declared_one_are_different_trials():
    def only_id(*overrides):
        return next(load_job(RELEASED / "weak_guide.yaml", overrides).trials()).trial_id

    assert only_id() != only_id("problem.mode_padding_nm=520")
    assert only_id() == only_id("problem.padding_nm=400")


@pytest.mark.parametrize("part", [{"grid": [{"beta": 5}]}, {"seeds": [0]}])
def test_running_a_part_of_a_job_keeps_the_other_failed_rows(tmp_path, part):
    job = fill_job(grid=[{"beta": 5}, {"problem.options.fault": "raise"}])
    run_without_ray(job, tmp_path)
    trials = run_without_ray(job | part, tmp_path).trials
    assert trials["status"].tolist() == ["finished", "failed"] * 2


@pytest.mark.parametrize("damage", ["other keys", "other shape", "not a zip"])
def test_a_checkpoint_that_cannot_be_read_starts_the_trial_again(tmp_path, capsys, damage):
    trial_id, storage = next(load_job(TOY).trials()).trial_id, Storage(tmp_path / "out")
    state = {"column_step": np.arange(2), "frames": np.zeros((2, 2)), "previous_design": np.ones(3)}
    write_checkpoint(storage, trial_id, state if damage == "other shape" else {"a": np.ones(1)})
    if damage == "not a zip":
        storage.write(f"checkpoints/{trial_id}.npz", b"junk")
    results = run_without_ray(TOY, tmp_path / "out")
    assert f"{trial_id} starts again" in capsys.readouterr().out
    assert_same_numbers(results, run_without_ray(TOY, tmp_path / "clean"))


def test_an_edit_of_what_a_kernel_is_built_from_reaches_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "outer.py").write_text(
        "import inner\nfrom hsray.solvers.compiling import compiler\n"
        "@compiler(inner.__file__)\ndef kernel(): return inner.VALUE\n"
    )
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(f"VALUE = {value}")
        importlib.invalidate_caches()
        assert importlib.import_module("outer").kernel() == value
        del sys.modules["outer"], sys.modules["inner"]


def test_solves_that_fall_back_to_lu_are_counted(monkeypatch):
    problem = hsray.make_problem("bend", grid_nm=40, rescore=False)
    monkeypatch.setattr(condensed, "LARGEST_RESIDUAL", 0)
    assert "8 of 8 solves failed" in hsray.optimize(problem, steps=0, beta=1e9).warnings[-1]
