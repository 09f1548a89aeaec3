"""The grating problems, as a user meets them."""

import json

import numpy as np
import pytest
import torch

import hsray
from hsray.errors import InputError
from hsray.problems.conformance import check_problem
from tests.solvers.rcwa.patterns import FORMULATIONS, blobs

SMALL = {"period_nm": 2100, "terms": 45, "pixels": 24, "rescore_terms": 121}


def small_doe(**changes):
    return hsray.make_problem("doe", **SMALL | changes)


def efficiencies(problem, x):
    return np.array([order["efficiency"] for order in problem.details(x)["orders"]])


def test_the_doe_is_the_papers():
    problem = hsray.make_problem("doe")
    assert (problem.shape, problem.region.periodic, problem.region.symmetry) == (
        (100, 100),
        True,
        "centro",
    )
    assert len(problem.targets) == 89
    assert (problem.targets[:, 1] == 0).sum() == 11
    assert np.degrees(np.arcsin(problem.targets.max() * 940 / 5000)) == pytest.approx(70.05, 1e-3)


def test_the_splitter_is_the_public_benchmark():
    problem = hsray.make_problem("splitter_7x7")
    assert (problem.shape, problem.pixel_nm) == ((180, 180), 40)
    assert problem.targets.tolist() == [[m, n] for m in range(-3, 4) for n in range(-3, 4)]
    assert (problem.ranking.metric, problem.ranking.maximize) == ("rescored_score", True)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("loss", ["variance", "log_variance", "balanced"])
def test_the_problem_conforms(loss, formulation):
    check_problem(small_doe(loss=loss, formulation=formulation), tolerance=1e-5)


def test_the_metrics_follow_from_the_orders():
    problem, x = small_doe(), blobs(24)
    metrics, details = problem.evaluate(x).metrics, json.loads(json.dumps(problem.details(x)))
    light = efficiencies(problem, x)
    error = np.ptp(light) / (light.max() + light.min())
    zeroth = next(order for order in details["orders"] if order["m"] == order["n"] == 0)
    assert metrics["loss"] == pytest.approx(light.var())
    assert metrics["uniformity_error"] == pytest.approx(error)
    assert metrics["efficiency"] == pytest.approx(light.sum())
    assert metrics["score"] == pytest.approx(light.sum() * (1 - error))
    assert metrics["zeroth_order"] == pytest.approx(zeroth["efficiency"])


def test_targets_stray_orders_and_reflection_hold_all_the_light():
    problem, x = small_doe(target_orders=[[1, 0], [0, -2]]), blobs(24)
    details = problem.details(x)
    assert [(order["m"], order["n"]) for order in details["orders"]] == [(0, -2), (1, 0)]
    transmitted = sum(order["efficiency"] for orders in details.values() for order in orders)
    assert transmitted + problem.evaluate(x).metrics["reflection"] == pytest.approx(1)


def test_a_symmetric_design_with_lopsided_targets_gets_its_whole_gradient():
    problem = small_doe(target_orders=[[1, 0], [0, 1], [1, 1]])
    x = blobs(24, "centro", sharpness=3).requires_grad_()
    (gradient,) = torch.autograd.grad(problem.evaluate(x).loss, x)
    odd = blobs(24, seed=1, sharpness=1)
    step = 1e-5 * (odd - odd.flip(0, 1))
    ahead, behind = (problem.evaluate(x + sign * step).metrics["loss"] for sign in (1, -1))
    assert float((gradient * step).sum()) == pytest.approx((ahead - behind) / 2, rel=1e-4)


def test_drifted_indices_are_reported_and_warned_of():
    problem = small_doe()
    metrics = problem.evaluate(1.4 * blobs(24) - 0.2).metrics
    assert metrics["n_material"] == pytest.approx((1 + 1.2 * (1.55**2 - 1)) ** 0.5)
    assert metrics["n_gap"] == pytest.approx((1 - 0.2 * (1.55**2 - 1)) ** 0.5)
    drifted = "n_gap is 0.848: an index below 1 cannot be made."
    assert drifted in problem.score_by_both_models(1.4 * blobs(24) - 0.2).warnings
    assert not any("index" in doubt for doubt in problem.score_by_both_models(blobs(24)).warnings)


def test_the_rescore_is_a_vector_solve_with_more_terms_of_the_squares():
    x = blobs(32)
    scores = small_doe(pixels=32).score_by_both_models(x).metrics
    points = small_doe(pixels=512, terms=121, formulation="vector", rescore_terms=None)
    finer = points.evaluate(np.kron(x, np.ones((16, 16))))
    for name in ("uniformity_error", "efficiency", "zeroth_order"):
        assert scores[f"rescored_{name}"] == pytest.approx(finer.metrics[name], abs=3e-4)
        assert scores[f"rescored_{name}"] != pytest.approx(scores[name])


def test_a_run_exploits_its_truncation_and_is_told_so():
    run = hsray.optimize(small_doe(terms=21, loss="log_variance"), steps=60)
    assert run.metrics["uniformity_error"] < 0.01
    assert run.metrics["rescored_uniformity_error"] > 0.05
    assert any("Trust the second" in warning for warning in run.warnings)
    np.testing.assert_array_equal(run.design, run.design[::-1, ::-1])


@pytest.mark.parametrize("spelling", ["3x3", " 3 × 3 ", "3X3"])
def test_a_block_of_orders_has_one_spelling(spelling):
    assert small_doe(target_orders=spelling).settings.target_orders == "3x3"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target_orders": [[0, 0], [6, 0]]}, r"order \(6, 0\) does not propagate"),
        ({"target_orders": [[5, 0]], "period_nm": 4700}, r"order \(5, 0\) does not propagate"),
        ({"target_orders": [[4, 3]], "terms": 69}, r"order \(4, 3\) lies outside .* at least 81"),
        ({"target_orders": [[1, 0], [1, 0]]}, r"order \(1, 0\) 2 times"),
        ({"target_orders": "4x4"}, "odd sides"),
        ({"target_orders": [[0.5, 0]]}, "whole numbers"),
        ({"target_orders": []}, "target_orders"),
        ({"pixels": 40}, "pixels: 40 is too few for 401 terms, which need at least 45"),
        ({"rescore_terms": 401}, "rescore_terms"),
        ({"wavelength_nm": 0.94}, "nanometres"),
        ({"n_gap": 1.55}, "must differ"),
        ({"thickness_nm": 0}, "thickness_nm"),
        ({"formulation": "jones"}, "laurent"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        hsray.make_problem("doe", **settings)
