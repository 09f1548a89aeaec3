"""A run that adds the wavelengths at which its design fares worst."""

import numpy as np
import pytest

import hsray
from hsray.optimization.run import Run
from hsray.optimization.run_settings import run_settings

SETTINGS = {
    "steps": 60,
    "beta": 3,
    "sigma": 1,
    "grow": True,
    "ramp": True,
    "optimizer": {"lr": 0.3},
}


def wide_bend(refines):
    """Its two wavelengths lie too far apart to speak for those between."""
    band = {"wavelengths_nm": [1200, 1500], "whole_band": True, "refine_band": refines}
    return hsray.make_problem("bend", grid_nm=40, objective="targets", rescore=False, **band)


@pytest.mark.slow
def test_adding_the_worst_wavelengths_lifts_the_whole_band():
    plain, refined = (hsray.optimize(wide_bend(each), **SETTINGS) for each in (False, True))
    assert refined.metrics["worst_transmission"] > plain.metrics["worst_transmission"] + 0.02
    assert refined.history[-1].keys() == plain.history[-1].keys()


@pytest.mark.slow
def test_a_restored_run_keeps_the_wavelengths_that_it_added():
    problem = wide_bend(True)
    first, second = (Run(problem, run_settings(problem.settings, SETTINGS)) for _ in range(2))
    for _ in range(45):
        first.step()
    assert len(first.state()["added_nm"]) > 0
    second.restore(first.state())
    for run in (first, second):
        while not run.done:
            run.step()
    assert np.array_equal(first.finish().design, second.finish().design)
