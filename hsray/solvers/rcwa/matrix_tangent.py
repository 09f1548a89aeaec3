"""tan(h sqrt(M)) / sqrt(M) of a matrix, with no eigendecomposition of it.

Lambert's continued fraction for the tangent, cut off and split into partial fractions, is

    tan(h sqrt(M)) / sqrt(M) = sum over j of weight_j * inverse(1 - scale_j * M).

No term grows with the decay rate of an evanescent mode, as cosh does in a transfer matrix, so a
thick layer loses no precision: it only takes more terms.

Term 0 has a scale of 0, and so is a constant. Each other term is a *pole*, and its inverse is a
*resolvent*. The poles are summed in groups, each over a common denominator:

    denominator = product over the group of (1 - scale_j * M)
    cofactor_j = the same product without factor j
    resolvent_j = cofactor_j * inverse(denominator).
"""

import math
from functools import lru_cache, partial

import numpy as np
import torch
from numpy.polynomial import polynomial
from scipy.linalg import eigh_tridiagonal

from hsray.errors import SolverError
from hsray.solvers.rcwa.dense import add_product
from hsray.solvers.rcwa.factors import IterativeRefinement, LUFactors
from hsray.solvers.rcwa.products import apply_real_map, rows_times

# The error allowed in a propagating mode's phase, in radians, and in an evanescent one's tanh.
# The modes that decay fastest are barely excited.
_PHASE_TOLERANCE = 1e-8
_DECAY_TOLERANCE = 1e-7
_MOST_POLES = 1000
_LARGEST_GROUP = 5
# Poles that share a denominator share a solve, which costs as much as this many matrix products.
_PRODUCTS_PER_SOLVE = 2


class MatrixTangent:
    """The matrix T = tan(h sqrt(M)) / sqrt(M), and the terms that it is the sum of.

    Attributes:
        value: T itself. With a `refinement`, it and the factors are in single precision.
            `times` and `resolvents` are good to double precision either way.
        scales, weights: Those of each term, shaped (terms,), in the sequence of `resolvents`.
    """

    def __init__(
        self,
        matrix: torch.Tensor,
        half_thickness: float,
        lowest_eigenvalue: float,
        highest_eigenvalue: float,
        refinement: IterativeRefinement | None,
    ) -> None:
        """Choose the poles, factor their denominators, and sum them.

        Args:
            matrix: M, square and in double precision. Its eigenvalues are the modes' kz^2.
            half_thickness: h, in units of wavelength / 2 pi.
            lowest_eigenvalue: About the lowest, which sets the fastest decay to resolve.
            highest_eigenvalue: About the highest, which sets the fastest phase to resolve.
            refinement: What refines solves by single-precision factors. With None, the factors
                are in double precision.

        Raises:
            SolverError: If that range of eigenvalues needs too many poles.
        """
        self._matrix = matrix
        self._refinement = refinement

        poles = _poles_needed(
            phase=half_thickness * math.sqrt(max(highest_eigenvalue, 0)),
            decay=half_thickness * math.sqrt(max(-lowest_eigenvalue, 0)),
        )
        group_size = _cheapest_group_size(poles)
        group_count = math.ceil(poles / group_size)
        scales, weights = _partial_fractions(group_size * group_count)
        scales = scales * half_thickness**2
        weights = weights * half_thickness

        # Interleaving keeps each denominator well conditioned. Term 0 is the constant.
        groups = [np.arange(1 + first, len(scales), group_count) for first in range(group_count)]
        terms_by_group = np.concatenate([[0], *groups])
        self.scales = matrix.new_tensor(scales[terms_by_group])
        self.weights = matrix.new_tensor(weights[terms_by_group])

        denominators = np.array([_denominator(scales[group]) for group in groups])
        cofactors = np.array([_cofactors(scales[group]) for group in groups])
        self._denominators = matrix.new_tensor(denominators)
        self._cofactors = matrix.new_tensor(cofactors)

        powers = _matrix_powers(matrix, group_size, is_single=refinement is not None)
        self._factors = [LUFactors(_matrix_polynomial(each, powers)) for each in denominators]
        self.value = torch.diag(powers.new_full((len(matrix),), weights[0]))
        for factors, group, group_cofactors in zip(self._factors, groups, cofactors, strict=True):
            numerator = weights[group] @ group_cofactors
            factors.add_quotient(self.value, _matrix_polynomial(numerator, powers))

    def times(self, vectors: torch.Tensor, transposed: bool = False) -> torch.Tensor:
        """Return T times each of a few vectors.

        Args:
            vectors: Complex rows, shaped (rows, size).
            transposed: Whether to multiply by the transpose of T.

        Returns:
            The products, shaped (rows, size).
        """
        if self._refinement is not None:
            terms = self.weights[:, None, None] * self.resolvents(vectors, transposed)
            return terms.sum(dim=0)
        if transposed:
            return rows_times(vectors, self.value)
        return rows_times(vectors, self.value.T)

    def resolvents(self, vectors: torch.Tensor, transposed: bool = False) -> torch.Tensor:
        """Return inverse(1 - scale_j * M) times each of a few vectors, for every term j.

        Args:
            vectors: Rows, shaped (rows, size).
            transposed: Whether to use the transpose of M.

        Returns:
            The products, shaped (terms, rows, size).
        """
        if vectors.is_complex() and not self._matrix.is_complex():
            return apply_real_map(partial(self.resolvents, transposed=transposed), vectors)

        divide = partial(self._divided_by_denominators, transposed=transposed)
        for_each_group = vectors.expand(len(self._factors), -1, -1)
        if self._refinement is None:
            quotients = divide(for_each_group)
        else:
            multiply = partial(self._times_polynomials, self._denominators, transposed=transposed)
            quotients = self._refinement.solve(divide, multiply, for_each_group)
        of_poles = self._times_polynomials(self._cofactors, quotients, transposed)
        # The resolvent of the constant term is the identity.
        return torch.cat([vectors[None], of_poles.flatten(0, 1)])

    def _divided_by_denominators(self, rows: torch.Tensor, transposed: bool) -> torch.Tensor:
        """Divide rows shaped (groups, rows, size), each by the denominator of its group."""
        quotients = [
            factors.solve(group_rows, transposed)
            for factors, group_rows in zip(self._factors, rows, strict=True)
        ]
        return torch.stack(quotients)

    def _times_polynomials(
        self, coefficients: torch.Tensor, rows: torch.Tensor, transposed: bool
    ) -> torch.Tensor:
        """Multiply rows shaped (groups, rows, size), each by its group's polynomials of M.

        `coefficients` are shaped (groups, ..., degree + 1), and the result (groups, ..., rows,
        size).
        """
        # A row is multiplied from the right, and so by the transpose of what acts on it.
        if transposed:
            right_factor = self._matrix
        else:
            right_factor = self._matrix.T
        krylov = [rows]
        while len(krylov) < coefficients.shape[-1]:
            krylov.append(krylov[-1] @ right_factor)
        return torch.einsum("g...k,kgrs->g...rs", coefficients, torch.stack(krylov))


def _poles_needed(phase: float, decay: float) -> int:
    """Return how many poles meet the tolerances at both ends of the spectrum.

    Over h, the modes gain up to `phase` radians, or decay by up to exp(-`decay`).
    """
    for poles in range(max(1, int(phase / 2)), _MOST_POLES + 1):
        tangent = phase * _continued_fraction(phase**2, poles)
        phase_error = abs(math.sin(math.atan(tangent) - phase))
        hyperbolic_tangent = decay * _continued_fraction(-(decay**2), poles)
        decay_error = abs(hyperbolic_tangent - math.tanh(decay))
        if phase_error < _PHASE_TOLERANCE and decay_error < _DECAY_TOLERANCE:
            return poles
    raise SolverError(
        "the layer's modes vary too fast across it to be resolved: it is too thick, or its "
        "permittivity passes through zero."
    )


def _continued_fraction(x_squared: float, poles: int) -> float:
    """Return tan(x) / x = 1 / (1 - x^2 / (3 - x^2 / (5 - ...))), cut off at 4 * poles + 1."""
    tail = 4.0 * poles + 1
    for odd in range(4 * poles - 1, 0, -2):
        tail = odd - x_squared / tail
        if tail == 0:
            # The next step divides by it.
            tail = math.ulp(odd)
    return 1 / tail


def _cheapest_group_size(poles: int) -> int:
    """Return how many poles to put over one denominator, for the least work in all."""

    def cost_in_products(group_size: int) -> int:
        # Each further pole in a group needs one more power of M, and each group needs a solve.
        return group_size + _PRODUCTS_PER_SOLVE * math.ceil(poles / group_size)

    return min(range(1, _LARGEST_GROUP + 1), key=cost_in_products)


@lru_cache(maxsize=32)
def _partial_fractions(poles: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the scales and the weights at h = 1, each shaped (1 + poles,).

    They come from the continued fraction's Jacobi matrix, as nodes and weights do in Gauss
    quadrature.
    """
    odd = 2.0 * np.arange(2 * poles) + 1
    diagonal = np.zeros(2 * poles + 1)
    off_diagonal = 1 / np.sqrt(odd * (odd + 2))
    nodes, eigenvectors = eigh_tridiagonal(diagonal, off_diagonal)
    # The nodes come in pairs of opposite sign, and each pair makes one pole.
    scales = nodes[poles:] ** 2
    weights = 2 * eigenvectors[0, poles:] ** 2
    # The node in the middle is zero, and has no partner.
    scales[0] = 0
    weights[0] = weights[0] / 2
    return scales, weights


def _denominator(scales: np.ndarray) -> np.ndarray:
    """Return the coefficients of the product of (1 - scale * M), lowest degree first."""
    return polynomial.polyfromroots(scales)[::-1].copy()


def _cofactors(scales: np.ndarray) -> list[np.ndarray]:
    """Return the coefficients of the same product with each factor left out in turn."""
    return [_denominator(np.delete(scales, left_out)) for left_out in range(len(scales))]


def _matrix_powers(matrix: torch.Tensor, highest_degree: int, is_single: bool) -> torch.Tensor:
    """Return M, M^2 and so on, shaped (highest_degree, size, size)."""
    if not is_single:
        dtype = matrix.dtype
    elif matrix.is_complex():
        dtype = torch.complex64
    else:
        dtype = torch.float32
    powers = matrix.new_empty(highest_degree, *matrix.shape, dtype=dtype)
    powers[0] = matrix
    for degree in range(1, highest_degree):
        add_product(powers[degree], powers[degree - 1], powers[0], beta=0)
    return powers


def _matrix_polynomial(coefficients: np.ndarray, powers: torch.Tensor) -> torch.Tensor:
    """Return a polynomial of M, from its coefficients (lowest degree first) and M's powers."""
    higher = powers.new_tensor(coefficients[1:])
    flat_powers = powers[: len(higher)].flatten(1)
    result = (higher @ flat_powers).view(powers.shape[1:])
    result.diagonal().add_(coefficients[0])
    return result
