"""A trial's id changes with what decides its result, and with nothing else."""

from pathlib import Path

import pytest
from pydantic import create_model

from hsray.job import load_job
from hsray.job.identity import fingerprint
from hsray.optimization.run_settings import OptimizerSettings, RunSettings
from hsray.problems.waveguide import BendSettings

RELEASED = Path(__file__).parents[1] / "fixtures" / "00569fc"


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
