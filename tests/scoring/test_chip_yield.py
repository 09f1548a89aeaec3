"""The yield and its interval, against closed forms and against counts of chips."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm, qmc

import hsray
from hsray.job.named_problem import load_problem
from hsray.job.starter import starter_text
from hsray.job.stored_trial import read_stored_trial
from hsray.problems.design_files import design_in_file
from hsray.problems.scores import Spectrum
from hsray.process.corners import AS_DRAWN, Corner
from hsray.scoring.chip_yield import estimate_yield
from hsray.scoring.final_design import assess
from hsray.scoring.requirements import Requirements
from hsray.scoring.response_model import fitted_model
from hsray.scoring.sensitivity import sensitivities
from hsray.scoring.verdict import YieldEstimate
from tests.sweep.helpers import run_without_ray

PORTS = [{"side": side, "width_nm": 500} for side in ("left", "right")]
DEVICES = Path(__file__).parents[1] / "fixtures/devices"
CHEAP_SECONDS = 0.01
COSTLY_SECONDS = 100


def model_of(scattering):
    """A device whose S is a known function of the width and the thickness, and its solves."""
    problem = hsray.make_problem("waveguide", process="soi220", ports=PORTS, wavelengths_nm=1550)
    solved = []

    def solve(corner):
        solved.append(corner)
        width_nm, thickness_nm = corner["width_nm"], corner["thickness_nm"]
        common = np.exp(0.3j * width_nm + 0.5j * thickness_nm)
        s = np.reshape(scattering(width_nm, thickness_nm), (1, 2, 1)) * common
        return Spectrum(np.array([1550.0]), s)

    return fitted_model(problem.settings, {AS_DRAWN: solve(AS_DRAWN)}, solve), solved


def with_a_linear_reflection(sigmas):
    """Its reflection reaches the bound of -20 dB at this many standard deviations."""

    def scattering(width_nm, thickness_nm):
        reflection = 0.1 / sigmas * (width_nm / 5 + thickness_nm / 3) / np.sqrt(2)
        return [reflection, np.sqrt(1 - reflection**2)]

    return scattering


def rippled(width_nm, thickness_nm):
    return [0.15 * np.sin(3 * width_nm) * np.cos(4 * thickness_nm + 1), 0.98]


def true_yield(scattering):
    widths, thicknesses = np.random.default_rng(1).standard_normal((2, 400_000))
    return np.mean(abs(scattering(5 * widths, 3 * thicknesses)[0]) <= 0.1)


@pytest.mark.parametrize(
    ("sigmas", "word"), [(1.18, "missed"), (2.2, "missed"), (2.6, "undecided"), (3.5, "met")]
)
def test_the_interval_holds_the_closed_form_and_its_lower_end_decides(sigmas, word):
    model, solved = model_of(with_a_linear_reflection(sigmas))
    found, shares_missed = estimate_yield(model, 0.99, CHEAP_SECONDS)
    exact = 2 * norm.cdf(sigmas) - 1
    assert found.low <= exact <= found.high and found.share == pytest.approx(exact, abs=0.005)
    assert found.word == word and len(solved) <= 15
    assert shares_missed.tolist() == pytest.approx([1 - exact, 0], abs=0.005)


def test_a_share_above_what_is_asked_is_not_met_while_its_interval_reaches_below():
    found = YieldEstimate(share=4094 / 4096, low=0.978, high=1.0, required=0.99, solves=9)
    assert found.word == "undecided" and found.achieved == "97.8 to 100 %"


def test_a_model_that_fails_its_check_gets_more_solves():
    def curved(width_nm, thickness_nm):
        return [0.12 * np.sin(width_nm / 4 + thickness_nm**2 / 30), 0.98]

    model, solved = model_of(curved)
    found, _ = estimate_yield(model, 0.99, COSTLY_SECONDS)
    assert found.low <= true_yield(curved) <= found.high < found.low + 0.1
    assert 15 < len(solved) <= 46


def test_cheap_chips_are_counted_where_no_model_holds():
    found, _ = estimate_yield(model_of(rippled)[0], 0.99, CHEAP_SECONDS)
    assert found.is_counted_directly and found.low <= true_yield(rippled) <= found.high
    assert found.high - found.low < 0.1


def test_costly_chips_that_no_model_holds_give_a_wide_interval():
    model, solved = model_of(rippled)
    found, _ = estimate_yield(model, 0.99, COSTLY_SECONDS)
    assert found.low <= true_yield(rippled) <= found.high and len(solved) <= 46
    assert found.high - found.low > 0.3 and found.word != "met"


def test_a_targets_change_for_a_nanometre_is_given():
    model, _ = model_of(lambda w, t: [0, 0.95 * 10 ** ((0.01 * w - 0.004 * t) / 20)])
    problem = hsray.make_problem("waveguide", process="soi220", ports=PORTS, wavelengths_nm=1550)
    outcomes = problem.outcomes({"reflection_1550": 0.0, "port2_1550": 1.0})
    _, loss = sensitivities(model, outcomes, np.zeros(2))
    assert loss["per_nm"] == pytest.approx({"width_nm": -0.01, "thickness_nm": 0.004}, rel=0.02)


def assert_holds_a_count_of_200(problem, design):
    """The chips are spread evenly, as 200 random ones would themselves be off by several points."""
    found = assess(problem, design, Requirements()).verdict.chip_yield
    finest, deviations = problem.fine or problem, problem.settings.process.deviations
    draws = norm.ppf(qmc.Halton(len(deviations), rng=7).random(200))
    passed = 0
    for draw in draws:
        chip = Corner.of(dict(zip(deviations, draw * [*deviations.values()], strict=True)))
        made, x = finest.at_corner(chip, design)
        passed += all(outcome.is_met for outcome in made.score_final(x).outcomes)
    print(f"{found.achieved}, {found.method}; counted: {passed / 2} %")
    assert found.low <= passed / 200 <= found.high < found.low + 0.1


@pytest.mark.slow
def test_the_demultiplexers_interval_holds_a_count():
    own, _ = load_problem(str(DEVICES / "demux.yaml"))
    keys = own.settings.model_dump(include={"size_nm", "ports", "wavelengths_nm", "windows"})
    problem = hsray.make_problem("waveguide", process="soi220", rescore=False, **keys)
    assert_holds_a_count_of_200(problem, design_in_file(problem, DEVICES / "demux.gds"))


@pytest.mark.slow
def test_the_starter_couplers_interval_holds_a_count(tmp_path):
    (job := tmp_path / "job.yaml").write_text(starter_text("coupler", None, "C", tmp_path))
    results = run_without_ray(job, tmp_path / "out", ["budget.core_minutes=3"])
    for trial_id in results.last_stage().trials["trial_id"]:
        trial = read_stored_trial(results.location, trial_id)
        assert_holds_a_count_of_200(trial.problem, trial.design)
