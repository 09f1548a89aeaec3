import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import hsray
from hsray.geometry.blur import gaussian_blur
from hsray.geometry.projection import degree_of_binarization
from hsray.geometry.symmetry import images, symmetrize
from hsray.optimization.history import sphere_distance


def noise(shape, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).uniform(-1, 1, shape))


@given(seed=st.integers(0, 99), beta=st.floats(1e-3, 1e4), exponent=st.integers(-200, 3))
def test_hypersphere_lies_on_the_sphere_through_the_corners(seed, beta, exponent):
    z = noise((7, 9), seed) * 10.0**exponent
    x = hsray.hypersphere(z, beta)
    assert float(torch.linalg.vector_norm(2 * x - 1)) == pytest.approx(math.sqrt(63))
    assert torch.equal(x > 0.5, z > 0)
    assert degree_of_binarization(x) <= 1 + 1e-12


def test_the_maps_follow_the_papers_formulas():
    z = noise(50)
    sharp = np.tanh(3 * z.numpy())
    on_sphere = (math.sqrt(50) * sharp / np.linalg.norm(sharp) + 1) / 2
    np.testing.assert_allclose(hsray.hypersphere(z, 3), on_sphere)
    np.testing.assert_allclose(hsray.hypercube(z, 3), 1 / (1 + np.exp(-3 * z.numpy())))
    assert on_sphere.min() < 0 < 1 < on_sphere.max()


def test_hypersphere_gradient_matches_finite_differences():
    assert torch.autograd.gradcheck(lambda z: hsray.hypersphere(z, 4), noise(12).requires_grad_())


def test_an_all_zero_latent_gives_no_nan():
    z = torch.zeros(5, requires_grad=True)
    x = hsray.hypersphere(z, 100)
    x.sum().backward()
    assert x.tolist() == [0.5] * 5 and z.grad.isfinite().all()


@pytest.mark.parametrize("beta", [0, -1, math.nan, math.inf])
def test_bad_beta_is_refused(beta):
    with pytest.raises(hsray.InputError, match="beta"):
        hsray.hypersphere(noise(3), beta)


@pytest.mark.parametrize("sigma", [0.4, 2, 15])
@pytest.mark.parametrize(("periodic", "mode"), [(False, "reflect"), (True, "wrap")])
def test_blur_matches_scipy(sigma, periodic, mode):
    z = noise((20, 31))
    expected = ndimage.gaussian_filter(z.numpy(), sigma, mode=mode)
    np.testing.assert_allclose(gaussian_blur(z, sigma, periodic), expected, atol=1e-14)


@pytest.mark.parametrize("symmetry", ["mirror_x", "mirror_y", "mirror_xy", "diagonal", "centro"])
def test_symmetry_is_exact(symmetry):
    z = noise((8, 8))
    symmetric = symmetrize(z, symmetry)
    assert not torch.equal(z, images(z, symmetry)[-1])
    assert all(torch.equal(symmetric, image) for image in images(symmetric, symmetry))


def test_dob_is_1_for_a_binary_design_that_is_half_solid():
    assert degree_of_binarization(torch.tensor([0.0, 1.0])) == 1
    assert degree_of_binarization(torch.tensor([0.5, 0.5])) == 0


def test_distance_between_binary_designs_has_the_closed_form():
    first = np.zeros(100)
    second = np.r_[np.ones(7), np.zeros(93)]
    assert sphere_distance(first, second) == pytest.approx(10 * math.acos(1 - 2 * 7 / 100))
