"""Layers on which an eigendecomposition or a transfer matrix fails."""

import numpy as np
import pytest
import torch

from hsray.errors import SolverError
from hsray.solvers.rcwa import diffract, diffraction
from hsray.solvers.rcwa.interfaces import Matching
from tests.solvers.rcwa.patterns import FORMULATIONS, GLASS, blobs, glass_blobs, grating, uniform

HARD_CASES = {
    "uniform": (uniform(1.7), {}),
    "uniform air": (uniform(1.0), {}),
    "nothing but air": (uniform(1.0), {"n_incident": 1}),
    "anomaly in air": (glass_blobs(), {"period_nm": 2000}),
    "anomaly in glass": (glass_blobs(), {"period_nm": 3000 / 1.55}),
    "anomaly on both sides": (glass_blobs(), {"period_nm": 2000, "n_incident": 1}),
    "anomaly in a uniform layer": (uniform(1.0), {"period_nm": 2000}),
    "anomaly everywhere": (uniform(1.0), {"period_nm": 2000, "n_incident": 1}),
    "half-wave film": (uniform(4.0), {"thickness_nm": 250}),
    "Brewster's angle": (glass_blobs(), {"period_nm": 1000 * np.hypot(1, 1.55) / 1.55}),
    "thick": (glass_blobs(), {"thickness_nm": 50_000}),
    "thick and fine": (glass_blobs(), {"thickness_nm": 20_000, "period_nm": 300}),
    "thin": (glass_blobs(), {"thickness_nm": 1e-3}),
    "silicon": (1 + 11 * blobs(), {}),
    "permittivity through zero": (-0.5 + 3 * blobs(sharpness=3), {}),
}


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("case", HARD_CASES)
def test_values_and_gradients_are_finite(case, formulation):
    pattern, changes = HARD_CASES[case]
    pattern = pattern.clone().requires_grad_()
    result = diffract(pattern, grating(formulation=formulation, **changes))
    (gradient,) = torch.autograd.grad(result.transmitted.square().sum(), pattern)
    assert result.imbalance < 1e-6
    assert gradient.abs().max() < 10


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_the_answer_on_an_anomaly_is_the_limit_from_both_sides(formulation):
    before, on, after = (
        diffract(glass_blobs(), grating(period_nm=nm, formulation=formulation)).transmitted
        for nm in (2000 - 1e-8, 2000, 2000 + 1e-8)
    )
    # The efficiencies follow the square root of the detuning.
    np.testing.assert_allclose(on, before, atol=1e-5)
    np.testing.assert_allclose(on, after, atol=1e-5)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("thickness_nm", [800, 500 / 1.55], ids=["plain", "half-wave"])
def test_the_gradient_of_a_uniform_layer_is_right(formulation, thickness_nm):
    layer = grating(formulation=formulation, thickness_nm=thickness_nm, n_incident=2)

    def transmission(pattern):
        return diffract(pattern, layer).transmitted.sum()

    pattern = uniform(GLASS).requires_grad_()
    (gradient,) = torch.autograd.grad(transmission(pattern), pattern)
    slope = (transmission(uniform(GLASS + 1e-4)) - transmission(uniform(GLASS - 1e-4))) / 2e-4
    np.testing.assert_allclose(gradient * 32**2, float(slope), atol=1e-6)


PRECISION_CASES = HARD_CASES | {
    "tilted and absorbing": (glass_blobs() + 0.1j * blobs(), {"polar_deg": 20, "azimuth_deg": 30}),
    "barely absorbing half-wave film": (uniform(4.0) + 1e-7j, {"thickness_nm": 250}),
}


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("case", PRECISION_CASES)
def test_single_precision_gives_the_answer_of_double(case, formulation, monkeypatch):
    pattern, changes = PRECISION_CASES[case]

    def solved(fewest_waves):
        monkeypatch.setattr(diffraction, "_FEWEST_WAVES_IN_SINGLE", fewest_waves)
        x = pattern.clone().requires_grad_()
        powers = diffract(x, grating(formulation=formulation, **changes)).transmitted
        return powers.detach(), torch.autograd.grad(powers.square().sum(), x)[0]

    (single, single_gradient), (double, double_gradient) = solved(0), solved(np.inf)
    np.testing.assert_allclose(single, double, atol=1e-8)
    np.testing.assert_allclose(
        single_gradient, double_gradient, atol=1e-6 * float(double_gradient.abs().max()) + 1e-9
    )


@pytest.mark.parametrize("case", ["silicon", "Brewster's angle", "tilted and absorbing"])
def test_single_precision_needs_no_second_solve(case, monkeypatch):
    pattern, changes = PRECISION_CASES[case]
    real, layers = diffraction.LayerModes, []
    monkeypatch.setattr(diffraction, "_FEWEST_WAVES_IN_SINGLE", 0)
    monkeypatch.setattr(diffraction, "LayerModes", lambda *a: layers.append(real(*a)) or layers[-1])
    diffract(pattern, grating(**changes))
    assert [layer.is_single for layer in layers] == [True]


def test_a_solve_that_loses_energy_is_an_error(monkeypatch):
    exact = Matching.solve
    monkeypatch.setattr(
        Matching, "solve", lambda *args: tuple(part * (1 + 1e-5) for part in exact(*args))
    )
    with pytest.raises(SolverError, match=r"R \+ T \+ A is off 1"):
        diffract(glass_blobs(), grating())


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("permittivity", [0.0, 1e30, -1e30, 1e300])
def test_a_layer_that_cannot_be_solved_is_an_error(formulation, permittivity):
    with pytest.raises(SolverError, match="permittivity"):
        diffract(uniform(permittivity), grating(formulation=formulation))
