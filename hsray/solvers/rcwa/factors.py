"""LU factors in either precision, and the refinement that makes their answers good to double."""

import math

import torch

from hsray.solvers.rcwa import dense
from hsray.solvers.rcwa.products import LinearMap, in_precision_of

_RELATIVE_TOLERANCE = 1e-9
_MOST_REFINEMENTS = 8


class LUFactors:
    """The LU factors of a square matrix A, which take over its memory.

    LAPACK reads a row-major matrix as its transpose, so what is factored is A.T = P L U.
    """

    def __init__(self, matrix: torch.Tensor) -> None:
        """Factor a row-major `matrix`, and overwrite it."""
        self._lu = matrix.T
        self._pivots = dense.factor(self._lu)

    def solve(self, rows: torch.Tensor, transposed: bool = False) -> torch.Tensor:
        """Solve A x = row for each of a few rows.

        Args:
            rows: The right-hand sides, shaped (count, side).
            transposed: Whether to solve with A.T, without conjugation, in place of A.

        Returns:
            The solutions, in the shape and dtype of `rows`. They are only as accurate as the
            precision of the factors allows.
        """
        columns = in_precision_of(self._lu, rows).T
        if transposed:
            solutions = torch.linalg.lu_solve(self._lu, self._pivots, columns)
            return in_precision_of(rows, solutions.T)
        # The adjoint of A.T is conj(A), so this solves conj(A) conj(x) = conj(row).
        conjugates = torch.linalg.lu_solve(self._lu, self._pivots, columns.conj(), adjoint=True)
        return in_precision_of(rows, conjugates.mH)

    def add_quotient(self, total: torch.Tensor, numerator: torch.Tensor) -> None:
        """Add inverse(A) @ numerator to `total`.

        Triangular solves from the right take two thirds of the time of `lu_solve`.

        Args:
            total: A matrix of A's shape and dtype. It is changed in place.
            numerator: Another, row-major. It is overwritten.
        """
        dense.divide(numerator.T, self._lu, upper=True)
        dense.divide(numerator.T, self._lu, upper=False)
        # The pivots are a sequence of swaps. Replaying them tells where each row belongs.
        destinations = list(range(len(total)))
        for row, pivot in enumerate(self._pivots.tolist()):
            displaced = destinations[row]
            destinations[row] = destinations[pivot - 1]
            destinations[pivot - 1] = displaced
        total.index_add_(0, torch.tensor(destinations, device=total.device), numerator)


class IterativeRefinement:
    """A solver of linear equations by an approximate inverse, which remembers its worst error."""

    def __init__(self) -> None:
        #: The largest relative error left in any solve so far, as the last corrections foretell it.
        self.worst_error = 0.0

    def solve(
        self, approximate_inverse: LinearMap, operator: LinearMap, right_side: torch.Tensor
    ) -> torch.Tensor:
        """Solve operator(x) = right_side.

        It repeats x += approximate_inverse(right_side - operator(x)) until the error is within the
        tolerance, or the corrections no longer halve. It does not raise: see `worst_error`.

        Args:
            approximate_inverse: A cheap solve, which may be good only to single precision.
            operator: The left side of the equations, in double precision.
            right_side: A tensor of the shape that both of them take and return.

        Returns:
            x, in the shape of `right_side`.
        """
        # At a size of 1, no residual underflows in single precision.
        scale = _nonzero_scale(right_side)
        right_side = right_side / scale
        solution = approximate_inverse(right_side)
        previous_change = 1.0
        for _ in range(_MOST_REFINEMENTS):
            correction = approximate_inverse(right_side - operator(solution))
            solution = solution + correction
            change = float(correction.abs().max()) / _nonzero_scale(solution)
            # The next correction would shrink by the same ratio as this one did.
            error = change * min(1, change / previous_change)
            is_converging = change < previous_change / 2
            if error <= _RELATIVE_TOLERANCE or not is_converging:
                break
            previous_change = change

        if math.isnan(error):
            error = math.inf
        self.worst_error = max(self.worst_error, error)
        return solution * scale


def _nonzero_scale(values: torch.Tensor) -> float:
    """Return the largest magnitude among the values, or 1 if all are zero."""
    largest = float(values.abs().max())
    if largest == 0:
        return 1.0
    return largest
