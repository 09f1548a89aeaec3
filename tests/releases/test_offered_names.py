"""Every name that a release offered is still there. `<commit>.txt` lists a release's names."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import hsray
import hsray.analysis

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def owners():
    return {
        "hsray": hsray,
        "analysis": hsray.analysis,
        "waveguide": hsray.make_problem("bend", grid_nm=40),
        "grating": hsray.make_problem("doe"),
        "run": hsray.optimize("toy", steps=1),
        "results": hsray.load(HERE.parent / "fixtures/00569fc/waveguide"),
    }


def is_offered(owners, line):
    owner, name, argument = re.fullmatch(r"(\w+)\.(\w+)(?:\((\w+)\))?", line).groups()
    if not hasattr(owners[owner], name):
        return False
    return not argument or argument in inspect.signature(getattr(owners[owner], name)).parameters


@pytest.mark.parametrize("release", ["00569fc", "04b5a0e"])
def test_no_name_is_gone(owners, release):
    lines = (HERE / f"{release}.txt").read_text().split()
    assert len(lines) > 100
    assert [line for line in lines if not is_offered(owners, line)] == []


def test_a_missing_name_or_argument_would_be_noticed(owners):
    assert not is_offered(owners, "waveguide.nothing")
    assert not is_offered(owners, "waveguide.score(nothing)")


def test_warnings_gives_the_doubts_that_metrics_show():
    grating = hsray.make_problem("doe", period_nm=1500, pixels=20, terms=45, rescore_terms=69)
    sound = {"efficiency": 0.8, "uniformity_error": 0.1, "n_gap": 1.0, "n_material": 1.55}
    assert grating.warnings(sound) == grating.warnings(sound | {"rescored_efficiency": 0.8}) == []
    assert "0.7000 when re-scored" in grating.warnings(sound | {"rescored_efficiency": 0.7})[0]
    assert "below 1" in grating.warnings(sound | {"n_gap": 0.8})[0]
    bend = hsray.make_problem("bend", grid_nm=40)
    metrics = bend.evaluate(np.zeros(bend.shape)).metrics
    assert bend.warnings(metrics) == []
    assert "no passive device" in bend.warnings(metrics | {"port2_1270": 1.2})[0]


def test_is_target_tells_the_wanted_orders():
    grating = hsray.make_problem("doe", target_orders=[[1, 0], [-1, 0], [0, 2], [0, -2]])
    orders = np.array([[0, 0], [1, 0], [0, 1], [0, -2], [2, 0]])
    assert grating.is_target(orders).tolist() == [False, True, False, True, False]
