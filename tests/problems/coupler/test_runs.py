"""Designing a coupler, from one run to a job with a budget."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsray
from hsray.analysis.advice import budget_account
from hsray.analysis.plots.device import device
from hsray.analysis.report.best_design import best_design
from hsray.analysis.view import SweepView
from hsray.geometry.teeth import Teeth
from hsray.job import load_job
from hsray.optimization.edges.teeth_rule import within_the_rule
from hsray.optimization.run import Run
from hsray.optimization.run_settings import run_settings
from hsray.process.rule_checks import check_polygons
from tests.couplers import SHALLOW, SMALL, TWO_DEPTHS, coupler
from tests.sweep.helpers import run_without_ray

MOVABLE = {"diameter_nm": 4000, "x_nm": 3200, "x_range_nm": [1000, 3500]}


@pytest.fixture(scope="module")
def two_depths():
    return coupler(process=TWO_DEPTHS)


@given(seed=st.integers(0, 1000), run_px=st.integers(3, 40))
def test_any_pixels_become_teeth_that_pass_the_rule(two_depths, seed, run_px):
    region, rules = two_depths.region, two_depths.settings.process.rules
    noise = np.random.default_rng(seed).uniform(0, 1.5, (2, 500, 1)).repeat(run_px, 1)[:, :500]
    teeth = within_the_rule(Teeth.of_pixels(region, noise.clip(0, 1)), rules)
    assert check_polygons(teeth.design(), rules)[1] == []
    assert run_px < 15 or len(teeth.edges_nm["shallow"]) > 0


@pytest.mark.parametrize("shape", ["noise", "bragg"])
def test_a_run_ends_on_teeth_that_pass_and_moves_its_fibre(shape):
    problem = coupler(fibre=MOVABLE, objective="mean")
    run = hsray.optimize(problem, steps=40, start={"shape": shape})
    assert run.metrics["feasible"] == 1 and run.outline is not None
    assert run.metrics["binary_transmission"] > max(0.25, 1.2 * run.history[0]["transmission"])
    assert abs(run.metrics["fibre_x_nm"] - 3200) > 100


def test_a_run_restored_at_every_step_gives_the_same_numbers():
    problem = coupler(process=TWO_DEPTHS, fibre=MOVABLE)
    settings = run_settings(problem.settings, {"steps": 10})
    whole, pieces = Run(problem, settings), Run(problem, settings)
    while not whole.done:
        np.savez(saved := io.BytesIO(), **pieces.state())
        pieces = Run(problem, settings)
        pieces.restore(np.load(io.BytesIO(saved.getvalue())))
        assert pieces.step() == whole.step()
    np.testing.assert_array_equal(whole.finish().design, pieces.finish().design)


def test_a_budget_designs_one_at_its_corners_and_shows_it(cli, tmp_path):
    spread = {"corners": {"etch_depth_nm": 10}, "variation": {"etch_depth_nm": 3}}
    problem = SMALL | {"name": "grating_coupler", "process": SHALLOW | spread, "fibre": MOVABLE}
    problem["targets"] = [{"to": 2, "insertion_loss_db": 7}]
    results = run_without_ray(
        {"problem": problem, "budget": {"core_minutes": 0.1}}, tmp_path / "out"
    )
    best = results.trials.set_index("trial_id").loc[results.best()]
    assert best["feasible"] == 1 and best["binary_yield"] > 0.99
    assert 0.2 < best["binary_worst_corner_transmission"] < best["binary_transmission"]
    assert "grew from" in budget_account(results)[1]
    exported = cli("export", "out", "--out=coupler.gds")
    assert exported.code == 0 and "fails KLayout" not in exported.err
    assert cli("export", "out", "--out=coupler.s2p").code == 0
    verdict = best_design(view := SweepView(results))
    assert "in its cross-section" in verdict.headline and "substrate" in verdict.remarks[1]
    layout, field, *_ = device(view).axes
    assert layout.get_title().startswith("Layout") and field.get_ylabel() == "z (µm)"


def test_init_writes_a_coupler_for_the_band_and_the_medium_above(cli):
    assert cli("init", "--device=coupler", "--band=O").code == 0
    assert "teeth" in cli("plan", "job.yaml").out
    fibre = load_job("job.yaml").cells[0].problem.fibre
    assert (fibre.tilt_deg, fibre.diameter_nm) == (6.9, 9200)
