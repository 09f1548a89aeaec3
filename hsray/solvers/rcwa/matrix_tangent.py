"""tan(h sqrt(M)) / sqrt(M) of a matrix, with no eigendecomposition of it.

Lambert's continued fraction for the tangent, cut off and split into partial fractions, is

    tan(h sqrt(M)) / sqrt(M) = sum over j of weight_j * inverse(1 - scale_j * M).

No term grows with the decay rate of an evanescent mode, as cosh does in a transfer matrix, so a
thick layer loses no precision: it only takes more terms.
"""

import math
from functools import lru_cache, partial

import numpy as np
import torch
from numpy.polynomial import polynomial
from scipy.linalg import eigh_tridiagonal

from hsray.errors import SolverError
from hsray.solvers.rcwa.dense import add_product
from hsray.solvers.rcwa.factors import Factors, Refinement
from hsray.solvers.rcwa.products import on_parts, times

# The error allowed in a propagating mode's phase, in radians, and in an evanescent one's tanh.
# The modes that decay fastest are barely excited.
_PHASE_TOLERANCE = 1e-8
_DECAY_TOLERANCE = 1e-7
_MOST_POLES = 1000
# Poles that share a denominator share a solve, which costs as much as two matrix products.
_LARGEST_GROUP = 5


class MatrixTangent:
    """The function's `value`, for a matrix with eigenvalues from about `lowest` to `highest`.

    With `refine`, the value and the factors are in single precision. `times` and `resolvents` are
    good to double precision either way.
    """

    def __init__(
        self,
        matrix: torch.Tensor,
        h: float,
        lowest: float,
        highest: float,
        refine: Refinement | None,
    ) -> None:
        poles = _poles_needed(h * math.sqrt(max(highest, 0)), h * math.sqrt(max(-lowest, 0)))
        size = min(range(1, _LARGEST_GROUP + 1), key=lambda s: s + 2 * math.ceil(poles / s))
        count = math.ceil(poles / size)
        scales, weights = _partial_fractions(size * count)
        scales, weights = scales * h**2, weights * h
        # Interleaving keeps each denominator well conditioned. Term 0 is the constant.
        groups = [np.arange(1 + first, len(scales), count) for first in range(count)]
        order = np.concatenate([[0], *groups])
        self.scales, self.weights = (matrix.new_tensor(a[order]) for a in (scales, weights))

        self._matrix, self._refine = matrix, refine
        denominators = np.array([_product(scales[group]) for group in groups])
        cofactors = np.array(
            [[_product(np.delete(scales[group], j)) for j in range(size)] for group in groups]
        )
        self._denominators, self._cofactors = map(matrix.new_tensor, (denominators, cofactors))

        single = torch.complex64 if matrix.is_complex() else torch.float32
        powers = matrix.new_empty(size, *matrix.shape, dtype=single if refine else None)
        powers[0] = matrix
        for degree in range(1, size):
            add_product(powers[degree], powers[degree - 1], powers[0], kept=0)
        self._factors = [Factors(_evaluate(each, powers)) for each in denominators]
        self.value = torch.diag(powers.new_full((len(matrix),), weights[0]))
        for factors, group, own in zip(self._factors, groups, cofactors, strict=True):
            factors.add_quotient(self.value, _evaluate(weights[group] @ own, powers))

    def times(self, vectors: torch.Tensor, transposed: bool = False) -> torch.Tensor:
        """The function, or its transpose, times each row of `vectors`."""
        if not self._refine:
            return times(vectors, self.value if transposed else self.value.T)
        return (self.weights[:, None, None] * self.resolvents(vectors, transposed)).sum(dim=0)

    def resolvents(self, vectors: torch.Tensor, transposed: bool = False) -> torch.Tensor:
        """inverse(1 - scale_j * M) times each row of `vectors`, shaped (terms, rows, size)."""
        if vectors.is_complex() and not self._matrix.is_complex():
            return on_parts(lambda real: self.resolvents(real, transposed), vectors)

        # These three take rows shaped (groups, rows, size).
        def polynomials(coefficients: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
            krylov = [rows]
            while len(krylov) < coefficients.shape[-1]:
                krylov.append(krylov[-1] @ (self._matrix if transposed else self._matrix.T))
            return torch.einsum("g...k,kgrs->g...rs", coefficients, torch.stack(krylov))

        def divided(rows: torch.Tensor) -> torch.Tensor:
            pairs = zip(self._factors, rows, strict=True)
            return torch.stack([factors.solve(own, transposed) for factors, own in pairs])

        multiplied = partial(polynomials, self._denominators)
        wanted = vectors.expand(len(self._factors), -1, -1)
        shared = self._refine(divided, multiplied, wanted) if self._refine else divided(wanted)
        return torch.cat([vectors[None], polynomials(self._cofactors, shared).flatten(0, 1)])


def _poles_needed(phase: float, decay: float) -> int:
    """For modes that gain up to `phase` radians or decay by up to exp(-`decay`) over h."""
    for poles in range(max(1, int(phase / 2)), _MOST_POLES + 1):
        tangent = phase * _continued_fraction(phase**2, poles)
        phase_error = abs(math.sin(math.atan(tangent) - phase))
        decay_error = abs(decay * _continued_fraction(-(decay**2), poles) - math.tanh(decay))
        if phase_error < _PHASE_TOLERANCE and decay_error < _DECAY_TOLERANCE:
            return poles
    raise SolverError(
        "the layer's modes vary too fast across it to be resolved: it is too thick, or its "
        "permittivity passes through zero."
    )


def _continued_fraction(x_squared: float, poles: int) -> float:
    """tan(x) / x = 1 / (1 - x^2 / (3 - x^2 / (5 - ...)))."""
    tail = 4.0 * poles + 1
    for odd in range(4 * poles - 1, 0, -2):
        tail = odd - x_squared / tail or math.ulp(odd)
    return 1 / tail


@lru_cache(maxsize=32)
def _partial_fractions(poles: int) -> tuple[np.ndarray, np.ndarray]:
    """Scales and weights at h = 1, from the fraction's Jacobi matrix, as in Gauss quadrature."""
    odd = 2.0 * np.arange(2 * poles) + 1
    nodes, vectors = eigh_tridiagonal(np.zeros(2 * poles + 1), 1 / np.sqrt(odd * (odd + 2)))
    scales, weights = nodes[poles:] ** 2, 2 * vectors[0, poles:] ** 2
    scales[0], weights[0] = 0, weights[0] / 2
    return scales, weights


def _product(scales: np.ndarray) -> np.ndarray:
    """The coefficients of the product of (1 - scale * M), lowest degree first."""
    return polynomial.polyfromroots(scales)[::-1].copy()


def _evaluate(coefficients: np.ndarray, powers: torch.Tensor) -> torch.Tensor:
    higher = powers.new_tensor(coefficients[1:])
    result = (higher @ powers[: len(higher)].flatten(1)).view(powers.shape[1:])
    result.diagonal().add_(coefficients[0])
    return result
