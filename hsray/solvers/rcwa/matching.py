"""Matches the layer to the half-spaces on either side of it.

Each half-space ties g to e on its face, wave by wave, through its load B = i * admittance:

    g_entry = s_entry - B_entry e_entry,    g_exit = B_exit e_exit - s_exit,

where s is a source. With a = e_exit + e_entry, b = g_exit + g_entry, and the loads' mean S and
half difference D, the layer's two equations become

    D a + (S Z - 1) b = s_exit - s_entry
    (Y + S) a + D Z b = s_exit + s_entry.

The adjoint obeys the same equations with Y and Z transposed, and needs no other factorization.
"""

import torch

from hsray.solvers.rcwa.layer import Layer
from hsray.solvers.rcwa.products import times

# Below this |D / S|, as at Brewster's angle or between equal media, a cannot be eliminated.
_LEAST_CONTRAST = 1e-5


class Matching:
    """The factored equations. `loads` has a row for the entry and one for the exit."""

    def __init__(self, layer: Layer, loads: torch.Tensor, may_eliminate: bool) -> None:
        self._y, self._z = layer.admittance, layer.impedance
        self._loads, self._is_symmetric = loads, layer.is_symmetric
        self._mean, self._difference = (loads[1] + loads[0]) / 2, (loads[1] - loads[0]) / 2
        # A grazing p wave has a huge load, and its rows would otherwise mislead the pivoting.
        self._row_scale = 1 + self._mean.abs()
        contrast = (self._difference / self._mean).abs().min()
        self._eliminates = may_eliminate and bool(contrast > _LEAST_CONTRAST)
        matrix = self._matrix_for_b() if self._eliminates else self._matrix_for_both()
        # LAPACK takes the transpose of a row-major matrix as it lies.
        self._transposed_factors = torch.linalg.lu_factor_ex(matrix.T)[:2]

    def solve(self, sources: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The rows (e_entry, e_exit) and the rows (a, b), for the rows (s_entry, s_exit)."""
        wanted = torch.stack([sources[1] - sources[0], sources[1] + sources[0]])
        sums = self._approximate(wanted)
        # Elimination loses digits near Brewster's angle; one step of refinement restores them.
        a, b = sums
        jump = _apply(self._z, b)
        reached = torch.stack(
            [
                self._difference * a + self._mean * jump - b,
                _apply(self._y, a) + self._mean * a + self._difference * jump,
            ]
        )
        a, b = sums = sums + self._approximate(wanted - reached)
        jump = _apply(self._z, b)
        return torch.stack([a - jump, a + jump]) / 2, sums

    def adjoint(self, sources: torch.Tensor) -> torch.Tensor:
        """The rows (a, b) that `solve` would give with Y and Z transposed."""
        if self._is_symmetric:
            return self.solve(sources)[1]
        y, z, mean, difference = self._y, self._z, self._mean, self._difference
        # For (jump, a), with jump = Z' b, these are the forward equations transposed.
        first = sources[1] - sources[0]
        wanted = torch.stack([sources[1] + sources[0], times(first, z)])
        jump, a = found = self._approximate_transposed(wanted)
        reached = torch.stack(
            [
                difference * jump + times(a, y) + mean * a,
                times(mean * jump + difference * a, z) - jump,
            ]
        )
        jump, a = found + self._approximate_transposed(wanted - reached)
        return torch.stack([a, difference * a + mean * jump - first])

    def _approximate_transposed(self, right_sides: torch.Tensor) -> torch.Tensor:
        def back_substitute(vector: torch.Tensor) -> torch.Tensor:
            return torch.linalg.lu_solve(*self._transposed_factors, vector[:, None])[:, 0]

        if not self._eliminates:
            return back_substitute(right_sides.flatten()).view(2, -1) / self._row_scale
        free = right_sides[0] / self._difference
        a = back_substitute(right_sides[1] + free - times(self._mean * free, self._z))
        return torch.stack([free - (times(a, self._y) + self._mean * a) / self._difference, a])

    def _approximate(self, right_sides: torch.Tensor) -> torch.Tensor:
        if not self._eliminates:
            return self._back_substitute((right_sides / self._row_scale).flatten()).view(2, -1)
        free = right_sides[0] / self._difference
        b = self._back_substitute(right_sides[1] - _apply(self._y, free) - self._mean * free)
        return torch.stack([free + (b - self._mean * _apply(self._z, b)) / self._difference, b])

    def _back_substitute(self, vector: torch.Tensor) -> torch.Tensor:
        column = vector.conj()[:, None]
        return torch.linalg.lu_solve(*self._transposed_factors, column, adjoint=True)[:, 0].conj()

    def _matrix_for_b(self) -> torch.Tensor:
        """Y (1 - S Z) / D + S / D - (B_entry B_exit / D) Z, in real products where it can."""
        ratio = self._mean / self._difference
        inverse = 1 / self._difference
        product = self._loads[0] * self._loads[1] * inverse
        if self._y.is_complex():
            matrix = (self._y * inverse).addcmul_(product[:, None], self._z, value=-1)
            matrix.addmm_(self._y * ratio, self._z, alpha=-1).diagonal().add_(ratio)
            return matrix
        real, imaginary = (
            (self._y * part(inverse)).addcmul_(part(product)[:, None], self._z, value=-1)
            for part in (torch.real, torch.imag)
        )
        real.addmm_(self._y * ratio.real, self._z, alpha=-1)
        # The ratio is real but for the waves that propagate on one side only.
        (mixed,) = ratio.imag.nonzero(as_tuple=True)
        imaginary.addmm_(self._y[:, mixed] * ratio.imag[mixed], self._z[mixed], alpha=-1)
        matrix = torch.complex(real, imaginary)
        matrix.diagonal().add_(ratio)
        return matrix

    def _matrix_for_both(self) -> torch.Tensor:
        size = len(self._z)
        matrix = self._mean.new_zeros(2, size, 2, size)
        matrix[0, :, 0].diagonal().add_(self._difference)
        matrix[0, :, 1] = self._mean[:, None] * self._z
        matrix[0, :, 1].diagonal().sub_(1)
        matrix[1, :, 0] = self._y
        matrix[1, :, 0].diagonal().add_(self._mean)
        matrix[1, :, 1] = self._difference[:, None] * self._z
        matrix /= self._row_scale[:, None, None]
        return matrix.view(2 * size, 2 * size)


def _apply(matrix: torch.Tensor, vector: torch.Tensor) -> torch.Tensor:
    if matrix.is_complex():
        return matrix @ vector
    return torch.complex(*(matrix @ part.contiguous() for part in (vector.real, vector.imag)))
