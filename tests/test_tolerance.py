"""The yield from a few solves, against a count of chips."""

import numpy as np
import pytest
from scipy.stats import norm

import hsray
from hsray.corners import AS_DRAWN
from hsray.problems.scores import Spectrum
from hsray.tolerance import fitted_model, yield_of

PORTS = [{"side": side, "width_nm": 500} for side in ("left", "right")]


def fitted(scattering, **keys):
    """The model of a device whose S is a known function of the width and the thickness."""
    problem = hsray.make_problem(
        "waveguide", process="soi220", ports=PORTS, wavelengths_nm=1550, **keys
    )
    solved = []

    def solve(corner):
        solved.append(corner)
        width_nm, thickness_nm = corner["width_nm"], corner["thickness_nm"]
        common = np.exp(0.3j * width_nm + 0.5j * thickness_nm)
        s = np.reshape(scattering(width_nm, thickness_nm), (1, 2, 1)) * common
        return Spectrum(np.array([1550.0]), s)

    model, warnings = fitted_model(problem.settings, {AS_DRAWN: solve(AS_DRAWN)}, solve)
    outcomes = problem.outcomes({"reflection_1550": 0.0, "port2_1550": 1.0})
    return yield_of(model, problem.settings.process, outcomes), warnings, len(solved)


def test_a_reflection_that_passes_through_zero_gives_the_yield_of_its_closed_form():
    def scattering(width_nm, thickness_nm):
        reflection = 0.012 * width_nm + 0.02 * thickness_nm
        return [reflection, np.sqrt(1 - reflection**2)]

    found, warnings, solves = fitted(scattering)
    deviation = np.hypot(0.012 * 5, 0.02 * 3)
    assert found.share_met == pytest.approx(2 * norm.cdf(0.1 / deviation) - 1, abs=0.005)
    assert solves <= 15 and not warnings
    assert "fails most often is reflection in port 1" in found.summary


def test_a_targets_change_for_a_nanometre_is_given():
    found, _, _ = fitted(lambda w, t: [0, 0.95 * 10 ** ((0.01 * w - 0.004 * t) / 20)])
    expected = {"width_nm": 0.01, "thickness_nm": -0.004}
    assert found.targets[1]["per_nm"] == pytest.approx(expected, rel=0.02)


def test_a_model_that_does_not_hold_says_so():
    _, warnings, solves = fitted(lambda w, t: [0.15 * np.sin(w) * np.cos(2 * t + 1), 0.98])
    assert solves == 15 and "the yield may be off" in warnings[0]
