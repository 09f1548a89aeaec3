"""The band solver against SciPy's sparse LU."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from hsray.solvers.fdfd.banded import solve_banded
from hsray.solvers.fdfd.equations import Coefficients, matrix_of


@pytest.mark.parametrize("shape", [(9, 3), (20, 8), (7, 13)])
def test_it_solves_the_same_equations(shape):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 1, (2, *shape)) + 0.1j * rng.uniform(size=(2, *shape))
    weights[0, -1], weights[1, :, -1] = 0, 0
    equation = Coefficients(rng.uniform(0, 2, shape) - 0.1j, weights)
    sources = rng.normal(size=(2, *shape)) + 1j * rng.normal(size=(2, *shape))
    expected = spsolve(matrix_of(equation).tocsc(), sources.reshape(2, -1).T).T
    np.testing.assert_allclose(solve_banded(equation, sources).reshape(2, -1), expected, atol=1e-10)
