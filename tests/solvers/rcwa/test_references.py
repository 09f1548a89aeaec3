"""The solver against fmmax: stored answers at full size, and live ones on a small grating."""

import numpy as np
import pandas as pd
import pytest
import torch

import hsray
from benchmarks.grating_peers import fmmax_solver
from hsray.solvers.rcwa import diffract
from tests.solvers.rcwa.patterns import glass_blobs, grating

DOE_DESIGNS = ["centrosymmetric.csv", "asymmetric_thick.csv"]


def solved_and_expected(reference_dir, design, **settings):
    expected = pd.read_csv(reference_dir / "doe/expected.csv").query("design == @design")
    thickness_nm = float(expected.thickness_nm.iloc[0])
    problem = hsray.make_problem("doe", thickness_nm=thickness_nm, **settings)
    orders = problem.details(np.loadtxt(reference_dir / "doe" / design, delimiter=","))["orders"]
    table = expected.merge(pd.DataFrame(orders), on=["m", "n"], validate="1:1")
    assert len(table) == len(orders) == 89
    return table


@pytest.mark.parametrize("terms", [401, 793])
@pytest.mark.parametrize("design", DOE_DESIGNS)
def test_laurent_matches_each_order(reference_dir, design, terms):
    table = solved_and_expected(reference_dir, design, terms=terms, formulation="laurent")
    assert (table.efficiency - table[f"laurent_{terms}"]).abs().max() < 1e-6


@pytest.mark.parametrize("design", DOE_DESIGNS)
def test_vector_is_near_the_converged_answer(reference_dir, design):
    table = solved_and_expected(reference_dir, design, terms=793, formulation="vector")
    assert (table.efficiency - table.jones_1305).abs().sum() < 0.02


@pytest.mark.parametrize(
    ("design", "thickness_nm", "efficiency", "uniformity_error"),
    [
        ("mfschubert_40b6a186", 726.2474, 0.6473, 0.0602),
        ("mfschubert_b3e48cc6", 753.2651, 0.6122, 0.0311),
    ],
)
def test_published_splitters_score_as_in_fmmax(
    reference_dir, design, thickness_nm, efficiency, uniformity_error
):
    x = np.loadtxt(reference_dir / f"splitter_7x7/{design}.csv", delimiter=",")
    metrics = hsray.make_problem("splitter_7x7", thickness_nm=thickness_nm).evaluate(x).metrics
    # Two vector formulations differ in their field of edge normals.
    assert metrics["efficiency"] == pytest.approx(efficiency, abs=0.01)
    assert metrics["uniformity_error"] == pytest.approx(uniformity_error, abs=0.03)


def test_orders_and_gradient_match_fmmax_itself():
    import jax

    layer = grating(polarization="y", thickness_nm=1700, n_incident=1, n_exit=1.46, terms=45)
    pattern = glass_blobs(sharpness=5).requires_grad_()
    weights = np.random.default_rng(0).uniform(size=45)
    ours = diffract(pattern, layer).transmitted
    ours.backward(torch.from_numpy(weights))
    solve = fmmax_solver(layer)

    def weighted(permittivity):
        transmitted = solve(permittivity)
        return weights @ transmitted, transmitted

    gradient, theirs = jax.jit(jax.grad(weighted, has_aux=True))(pattern.detach().numpy())
    np.testing.assert_allclose(ours.detach(), theirs, atol=1e-7)
    assert np.linalg.norm(pattern.grad.numpy() - gradient) < 1e-5 * np.linalg.norm(gradient)
