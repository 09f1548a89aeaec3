"""LU factors in either precision, and the refinement that makes their answers good to double."""

import math
from collections.abc import Callable

import torch

from hsray.solvers.rcwa import dense
from hsray.solvers.rcwa.products import like

Linear = Callable[[torch.Tensor], torch.Tensor]

_SETTLED = 1e-9
_MOST_REFINEMENTS = 8


class Factors:
    """Of a matrix A, which they overwrite. LAPACK takes A's transpose as it lies: A' = P L U."""

    def __init__(self, matrix: torch.Tensor) -> None:
        self._lu = matrix.T
        self._pivots = dense.factor(self._lu)

    def solve(self, rows: torch.Tensor, transposed: bool = False) -> torch.Tensor:
        """The inverse of A, or of A', times each of a few rows."""
        columns = like(self._lu, rows).T
        if transposed:
            return like(rows, torch.linalg.lu_solve(self._lu, self._pivots, columns).T)
        found = torch.linalg.lu_solve(self._lu, self._pivots, columns.conj(), adjoint=True)
        return like(rows, found.mH)

    def add_quotient(self, total: torch.Tensor, numerator: torch.Tensor) -> None:
        """total += inverse(A) @ numerator, which is overwritten.

        Triangular solves from the right take two thirds of the time of `lu_solve`.
        """
        for upper in (True, False):
            dense.divide(numerator.T, self._lu, upper)
        order = list(range(len(total)))
        for row, pivot in enumerate(self._pivots.tolist()):
            order[row], order[pivot - 1] = order[pivot - 1], order[row]
        total.index_add_(0, torch.tensor(order, device=total.device), numerator)


class Refinement:
    """Solves exact(x) = wanted by an approximate inverse."""

    def __init__(self) -> None:
        #: The largest relative error left in any solve so far, as the last corrections foretell it.
        self.error = 0.0

    def __call__(self, approximate: Linear, exact: Linear, wanted: torch.Tensor) -> torch.Tensor:
        # At a size of 1, no residual underflows in single precision.
        scale = float(wanted.abs().max()) or 1.0
        wanted = wanted / scale
        found, last = approximate(wanted), 1.0
        for _ in range(_MOST_REFINEMENTS):
            change = approximate(wanted - exact(found))
            found = found + change
            size = float(change.abs().max()) / (float(found.abs().max()) or 1.0)
            error = size * min(1, size / last)
            if error <= _SETTLED or not size < last / 2:
                break
            last = size
        self.error = max(self.error, math.inf if math.isnan(error) else error)
        return found * scale
