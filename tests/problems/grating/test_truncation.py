"""A grating is not fooled by its targets or by its truncation."""

import numpy as np
import pytest

import hsray
from tests.sweep.helpers import run_without_ray

DEFLECTOR = {"name": "doe", "period_nm": 1500, "pixels": 40, "terms": 60, "rescore_terms": 121}


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("orders", [[[1, 0]], [[1, 0], [-1, 0]], [[1, 0], [0, 1]]])
def test_light_goes_to_the_orders_that_are_asked_for(tmp_path, orders):
    job = {"problem": DEFLECTOR | {"target_orders": orders}, "steps": 40, "seeds": 2}
    results = run_without_ray(job, tmp_path)
    trials = results.trials.set_index("trial_id")
    assert trials["efficiency"].max() > 0.55
    assert results.best() == trials["binary_rescored_score"].idxmax()


def test_a_symmetry_or_a_loss_that_defeats_the_targets_is_named():
    given = {"target_orders": [[1, 0]], "symmetry": "centro", "loss": "variance"}
    warnings = "\n".join(hsray.optimize(_doe(**given), steps=0).warnings)
    assert "symmetry 'centro'" in warnings and "loss 'variance'" in warnings


def _doe(**changes):
    return hsray.make_problem(
        "doe", **{k: v for k, v in DEFLECTOR.items() if k != "name"} | changes
    )


@pytest.mark.parametrize("kind", ["lines", "checks"])
def test_a_pattern_finer_than_the_truncation_is_warned_of(kind):
    thin = {"wavelength_nm": 633, "thickness_nm": 575, "target_orders": "3x3"}
    x, y = np.indices((200, 200)) // 5
    design = (x + y * (kind == "checks")) % 2.0
    with pytest.warns(UserWarning, match="100% of the pattern's spectrum lies outside"):
        _doe(period_nm=40_000, pixels=200, **thin).score(design)
    if kind == "lines":
        one = _doe(period_nm=2000, pixels=40, rescore_terms=460, **thin)
        verdict = one.score_by_both_models(np.kron(design[:10, :10], np.ones((4, 4))))
        assert verdict.metrics["rescored_zeroth_order"] == pytest.approx(0.027, abs=0.003)
        assert not any("spectrum" in doubt for doubt in verdict.warnings)


@pytest.mark.parametrize("shape", [np.s_[:10], np.s_[3:9, 5:16]])
def test_the_rescore_is_of_squares_however_many_pixels_draw_them(shape):
    design = np.zeros((20, 20))
    design[shape] = 1
    few, many = (
        _doe(period_nm=2000, pixels=20 * cuts, rescore_terms=460).score_by_both_models(
            np.kron(design, np.ones((cuts, cuts)))
        )
        for cuts in (1, 16)
    )
    for name in ("rescored_zeroth_order", "rescored_efficiency"):
        assert few.metrics[name] == pytest.approx(many.metrics[name], abs=2e-4)


@pytest.mark.parametrize("polarization", ["y", "x"])
def test_with_the_field_along_every_edge_the_vector_formulation_is_laurents(polarization):
    turn = -1 if polarization == "x" else 1
    silicon = {"period_nm": 1087, "wavelength_nm": 1050, "thickness_nm": 325, "n_material": 3.45}
    silicon |= {"n_incident": 1.45, "polarization": polarization, "pixels": 100, "terms": 200}
    silicon |= {"target_orders": [[m, 0][::turn] for m in (-1, 0, 1)], "rescore_terms": 600}
    design = np.zeros((100, 100))
    design[:80] = 1
    design = design if turn == 1 else design.T
    metrics = _doe(**silicon).score_by_both_models(design).metrics
    vector = _doe(**silicon, formulation="vector").evaluate(design).metrics
    assert vector["uniformity_error"] == pytest.approx(metrics["uniformity_error"], abs=1e-8)
    # By fmmax, with orders to ±60. A circle of 600 terms reaches only ±13.
    assert metrics["rescored_uniformity_error"] == pytest.approx(0.514, abs=0.015)
    lines = _doe(**silicon | {"pixels": [100, 1][::turn], "terms": 41, "rescore_terms": 121})
    converged = lines.score_by_both_models(design[:, :1] if turn == 1 else design[:1]).metrics
    assert converged["rescored_uniformity_error"] == pytest.approx(0.514, abs=0.001)
