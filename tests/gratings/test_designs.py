"""The committed designs do what docs/results-gratings.md says."""

from pathlib import Path

import imageruler
import numpy as np
import pytest

from benchmarks.grating_peers import fmmax_scores
from hsray.spec.problem import load_problem

DESIGNS = Path(__file__).parents[2] / "docs/results/designs"
DOE, SPLITTER = "doe/best", "splitter_7x7/400nm"


def committed(name):
    problem, _ = load_problem(str(DESIGNS / f"{name}.yaml"), ())
    return problem, np.loadtxt(DESIGNS / f"{name}.csv", delimiter=",")


def scores_by_hsray(problem, x):
    return problem.evaluate(x).metrics


def scores_by_fmmax(problem, x):
    # The leaderboard scores splitters at 1000 terms.
    scores = fmmax_scores(problem, x, 1000 if problem.settings.name == "splitter_7x7" else 800)
    print(f"fmmax: {scores}")
    return scores


each_solver = pytest.mark.parametrize(
    "scored", [scores_by_hsray, pytest.param(scores_by_fmmax, marks=pytest.mark.slow)]
)


@pytest.mark.parametrize(("name", "feature_nm"), [(DOE, 125), (SPLITTER, 400)])
def test_the_design_can_be_made(name, feature_nm):
    problem, x = committed(name)
    assert set(np.unique(x)) == {0, 1}
    feature_px = min(imageruler.minimum_length_scale(x == 1, periodic=(True, True)))
    assert feature_px * problem.pixel_nm >= feature_nm


@each_solver
def test_the_binary_doe_is_even_and_efficient(scored):
    problem, x = committed(DOE)
    settings = problem.settings
    assert (settings.n_material, settings.n_gap, len(problem.targets)) == (1.55, 1, 89)
    assert settings.thickness_nm <= 2000
    scores = scored(problem, x)
    assert scores["uniformity_error"] <= 0.1
    assert scores["efficiency"] >= 0.75


@each_solver
def test_the_splitter_beats_the_record(scored):
    problem, x = committed(SPLITTER)
    assert 500 <= problem.settings.thickness_nm <= 1500
    assert scored(problem, x)["score"] >= 0.63
