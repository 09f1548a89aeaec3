"""The solver against closed formulas and the laws that any answer must obey."""

import cmath
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import jv

from hsray.solvers.rcwa import diffract, kept_orders, shared_symmetry
from tests.solvers.rcwa.patterns import FORMULATIONS, GLASS, by_order, glass_blobs, grating, uniform

each_formulation = pytest.mark.parametrize("formulation", FORMULATIONS)
indices = st.floats(1, 3.5)


def thin_film_reflectance(n_in, n_film, n_out, thickness_in_wavelengths):
    """Airy's formula."""
    first, second = (n_in - n_film) / (n_in + n_film), (n_film - n_out) / (n_film + n_out)
    round_trip = cmath.exp(4j * math.pi * n_film * thickness_in_wavelengths)
    return abs((first + second * round_trip) / (1 + first * second * round_trip)) ** 2


@each_formulation
@pytest.mark.parametrize("polarization", ["x", "y"])
@pytest.mark.parametrize("layer", [1.0, GLASS])
def test_a_layer_of_either_half_space_is_a_fresnel_interface(formulation, polarization, layer):
    result = diffract(uniform(layer), grating(formulation=formulation, polarization=polarization))
    reflectance = (0.55 / 2.55) ** 2
    assert by_order(result.reflected, 61)[0, 0] == pytest.approx(reflectance, abs=1e-10)
    assert by_order(result.transmitted, 61)[0, 0] == pytest.approx(1 - reflectance, abs=1e-10)


@given(indices, indices, indices, st.floats(1, 20_000), st.sampled_from(FORMULATIONS))
def test_a_uniform_layer_is_a_thin_film(n_in, n_film, n_out, thickness_nm, formulation):
    film = grating(
        n_incident=n_in, n_exit=n_out, thickness_nm=thickness_nm, formulation=formulation, terms=13
    )
    expected = thin_film_reflectance(n_in, n_film, n_out, thickness_nm / 1000)
    reflected = diffract(uniform(n_film**2), film).reflected
    assert float(reflected.sum()) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("permittivity", [0.3, -2.0])
def test_a_film_that_drifted_below_vacuum_still_obeys_the_formula(permittivity):
    expected = thin_film_reflectance(1.55, cmath.sqrt(permittivity), 1, 0.2)
    reflected = diffract(uniform(permittivity), grating(thickness_nm=200)).reflected
    assert float(reflected.sum()) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("polarization", "permittivity"), [("y", (1 + GLASS) / 2), ("x", 2 / (1 + 1 / GLASS))]
)
def test_fine_stripes_are_an_effective_medium(polarization, permittivity):
    stripes = uniform(1.0)
    stripes[8:24] = GLASS
    fine = grating(period_nm=10, thickness_nm=330, polarization=polarization, formulation="vector")
    reflected = diffract(stripes, fine, "mirror_xy").reflected
    # The two media differ by 0.005 in reflectance.
    expected = thin_film_reflectance(1.55, math.sqrt(permittivity), 1, 0.33)
    assert float(reflected.sum()) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_phase_ramp_along_an_axis_turns_the_beam_to_its_first_order(axis):
    ramp = (torch.arange(64, dtype=torch.float64) + 0.5) / 64
    pattern = ((1 + 0.2 * ramp) ** 2)[:, None].expand(64, 64).movedim(0, axis)
    blazed = grating(period_nm=60_500, thickness_nm=5000, n_incident=1.1, n_exit=1.1, terms=121)
    transmitted = by_order(diffract(pattern, blazed).transmitted, 121)
    first = (1 - axis, axis)
    # Scalar theory gives 1. The truncated ramp loses a few per cent at its step.
    assert transmitted[first] > 0.9


@each_formulation
def test_a_wide_sinusoidal_phase_grating_gives_bessel_functions(formulation):
    wave = torch.sin(2 * torch.pi * torch.arange(32, dtype=torch.float64) / 32)
    pattern = ((1.5 + 0.02 * wave) ** 2)[:, None].expand(32, 32)
    wide = grating(
        period_nm=150_000, thickness_nm=10_000, n_incident=1.5, n_exit=1.5, formulation=formulation
    )
    transmitted = by_order(diffract(pattern, wide).transmitted, 61)
    for m in range(-2, 3):
        assert transmitted[m, 0] == pytest.approx(jv(m, 2 * math.pi * 0.02 * 10) ** 2, abs=1e-3)


@given(st.integers(0, 99), st.floats(10, 5000), indices, indices, st.sampled_from(FORMULATIONS))
def test_energy_is_conserved(seed, thickness_nm, n_in, n_out, formulation):
    layer = grating(
        thickness_nm=thickness_nm, n_incident=n_in, n_exit=n_out, formulation=formulation
    )
    result = diffract(glass_blobs(seed=seed), layer)
    assert float(result.reflected.sum() + result.transmitted.sum()) == pytest.approx(1, abs=1e-8)
    assert (result.transmitted[~layer.transmits(kept_orders(61))] == 0).all()


@each_formulation
@pytest.mark.parametrize("polarization", ["x", "y"])
@pytest.mark.parametrize("symmetry", ["centro", "mirror_x", "mirror_y", "mirror_xy"])
def test_using_a_symmetry_changes_neither_answer_nor_gradient(formulation, polarization, symmetry):
    pattern = glass_blobs(symmetry=symmetry, sharpness=3).requires_grad_()
    assert shared_symmetry(pattern) == symmetry
    layer = grating(formulation=formulation, polarization=polarization)
    full, reduced = (diffract(pattern, layer, used) for used in ("none", symmetry))
    np.testing.assert_allclose(reduced.transmitted.detach(), full.transmitted.detach(), atol=1e-7)
    np.testing.assert_allclose(reduced.reflected.detach(), full.reflected.detach(), atol=1e-7)
    whole, part = (torch.autograd.grad(r.transmitted.var(), pattern)[0] for r in (full, reduced))
    assert (whole - part).norm() < 1e-5 * whole.norm()


def test_one_pixel_breaks_a_symmetry():
    pattern = glass_blobs(symmetry="centro")
    pattern[3, 5] += 1e-9
    assert shared_symmetry(pattern) == "none"


@each_formulation
def test_moving_and_turning_the_pattern_moves_and_turns_the_orders(formulation):
    def solve(pattern, polarization="x"):
        layer = grating(formulation=formulation, polarization=polarization)
        return by_order(diffract(pattern, layer).transmitted, 61)

    pattern = glass_blobs()
    plain = solve(pattern)
    assert abs(plain[1, 0] - plain[-1, 0]) > 1e-3
    assert solve(pattern.roll((5, 11), (0, 1))) == pytest.approx(plain, abs=1e-7)
    assert solve(pattern.flip(0)) == pytest.approx(
        {(m, n): plain[-m, n] for m, n in plain}, abs=1e-7
    )
    assert solve(pattern.T, "y") == pytest.approx({(m, n): plain[n, m] for m, n in plain}, abs=1e-7)


@each_formulation
def test_the_zeroth_order_is_reciprocal(formulation):
    # A mirror keeps the two polarizations apart.
    pattern = glass_blobs(symmetry="mirror_x")
    there, back = (
        diffract(pattern, grating(n_incident=a, n_exit=b, formulation=formulation)).transmitted
        for a, b in ((1.55, 1), (1, 1.55))
    )
    assert by_order(there, 61)[0, 0] == pytest.approx(by_order(back, 61)[0, 0], abs=1e-9)


@each_formulation
@pytest.mark.parametrize(
    "changes",
    [{}, {"polarization": "y"}, {"thickness_nm": 6000}, {"n_exit": 1.55}, {"n_incident": 3.5}],
    ids=str,
)
def test_the_gradient_matches_finite_differences(formulation, changes):
    layer = grating(formulation=formulation, **changes)
    random = torch.Generator().manual_seed(0)
    weights = torch.rand(2, 61, generator=random, dtype=torch.float64)
    direction = torch.randn(32, 32, generator=random, dtype=torch.float64)

    def loss(pattern):
        result = diffract(pattern, layer)
        return weights[0] @ result.transmitted + weights[1] @ result.reflected

    pattern = glass_blobs(sharpness=3).requires_grad_()
    (gradient,) = torch.autograd.grad(loss(pattern), pattern)
    step = 1e-5 * direction
    difference = (loss(pattern + step) - loss(pattern - step)).detach() / 2
    assert float((gradient * step).sum()) == pytest.approx(float(difference), rel=1e-5)
