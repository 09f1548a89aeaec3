"""The layer's permittivity as matrices, by Laurent's rule or by Li's rules.

[f] is the matrix that multiplies a field's Fourier series by the function f. Laurent's rule is
D = [eps] E. It converges slowly for the part of E that crosses an edge, where the inverse rule
D = inverse([1 / eps]) E is the right one. The vector formulation therefore takes

    (Dx, Dy) = ([eps] - (X N + N X) / 2) (Ex, Ey),    X = [eps] - inverse([1 / eps]).

N projects onto the normal of an edge, and X is the *excess* of Laurent's rule over the inverse
rule. The mean of both sequences keeps reciprocity and energy. Ez crosses no edge, so it follows
Laurent's rule in both formulations.
"""

from typing import Any

import torch

from hsray.solvers.rcwa.basis import Basis
from hsray.solvers.rcwa.edge_normals import normal_projector
from hsray.solvers.rcwa.grating import Grating
from hsray.solvers.rcwa.parities import ParitySpace
from hsray.solvers.rcwa.products import apply_real_map

# The inverse rule needs 1 / permittivity. It only corrects Laurent's rule at jumps, so a floor
# there changes the rate of convergence for a design that has drifted this low, not the limit.
_LOWEST_INVERTED_PERMITTIVITY = 0.1


class Permittivity:
    """The map from E to D, for the permittivity of each pixel.

    `transverse` acts on (Ex, Ey), and `zz` on Ez. Neither has a gradient: that passes through
    `times` on a few fields, and so multiplies no two full matrices.
    """

    def __init__(self, pattern: torch.Tensor, grating: Grating, basis: Basis) -> None:
        """Build the matrices of a pattern.

        Args:
            pattern: The relative permittivity of each pixel, shaped (x, y).
            grating: It gives the formulation.
            basis: The functions in which the fields are expanded.
        """
        laurent = _laurent_matrices(pattern, basis, (basis.x_space, basis.y_space, basis.z_space))
        self._laurent_xx = laurent[basis.x_space]
        self._laurent_yy = laurent[basis.y_space]
        self._laurent_zz = laurent[basis.z_space]
        self._correction: _EdgeCorrection | None = None
        if grating.formulation == "vector":
            self._correction = _EdgeCorrection(pattern, grating, basis, laurent)
        self.zz = self._laurent_zz.detach()

    @torch.no_grad()
    def transverse(self) -> torch.Tensor:
        """Return a new matrix from the coefficients of (Ex, Ey) to those of (Dx, Dy)."""
        matrix = torch.block_diag(self._laurent_xx, self._laurent_yy)
        if self._correction is not None:
            self._correction.subtract_from(matrix)
        return matrix

    def times(self, fields: torch.Tensor) -> torch.Tensor:
        """Return D for a few fields E. It is differentiable by the pattern.

        Args:
            fields: A row for each field, with the coefficients of Ex, then Ey, then Ez.

        Returns:
            The rows (Dx, Dy, Dz), in the same shape.
        """
        if fields.is_complex() and not self.zz.is_complex():
            return apply_real_map(self.times, fields)
        sizes = [len(self._laurent_xx), len(self._laurent_yy), len(self._laurent_zz)]
        ex, ey, ez = fields.split(sizes, dim=1)
        dx = ex @ self._laurent_xx.T
        dy = ey @ self._laurent_yy.T
        dz = ez @ self._laurent_zz.T
        if self._correction is not None:
            correction_x, correction_y = self._correction.times(ex, ey)
            dx = dx - correction_x
            dy = dy - correction_y
        return torch.cat([dx, dy, dz], dim=1)


class _EdgeCorrection:
    """The matrix (X N + N X) / 2, which is what Laurent's rule adds in error to (Dx, Dy).

    Its parts are stored by space, and not by component. Where Ex and Ey have the same space, as
    they do without a mirror, each part is then computed only once.
    """

    def __init__(
        self,
        pattern: torch.Tensor,
        grating: Grating,
        basis: Basis,
        laurent: dict[ParitySpace, torch.Tensor],
    ) -> None:
        """Build X and N. `laurent` holds [eps] in each space."""
        x = basis.x_space
        y = basis.y_space
        self._spaces = (x, y)
        self._absorbs = pattern.is_complex()
        self._is_tilted = not basis.is_real

        is_too_low = pattern.real < _LOWEST_INVERTED_PERMITTIVITY
        if self._absorbs:
            is_too_low &= pattern.imag == 0
        floored = torch.where(is_too_low, _LOWEST_INVERTED_PERMITTIVITY, pattern)

        #: [eps], [1 / eps] and inverse([1 / eps]) of the floored pattern, in each space.
        self._laurent_rule = laurent
        if is_too_low.any():
            self._laurent_rule = _laurent_matrices(floored, basis, self._spaces)
        self._reciprocal = _laurent_matrices(1 / floored, basis, self._spaces)
        self._inverse_rule = {
            space: self._invert(matrix.detach()) for space, matrix in self._reciprocal.items()
        }

        normal_xx, normal_xy = normal_projector(pattern, grating)
        moments = {
            "xx": basis.moments(normal_xx).to(laurent[x].dtype),
            "xy": basis.moments(normal_xy).to(laurent[x].dtype),
        }
        #: The matrices of N's entries, by (entry, space of the rows, space of the columns).
        self._normals: dict[tuple[str, ParitySpace, ParitySpace], torch.Tensor] = {}
        for entry, rows, columns in [("xx", x, x), ("xx", y, y), ("xy", x, y), ("xy", y, x)]:
            if (entry, rows, columns) not in self._normals:
                self._normals[entry, rows, columns] = basis.matrix(moments[entry], rows, columns)

    def subtract_from(self, matrix: torch.Tensor) -> None:
        """Subtract the correction, in place, from a matrix that acts on (Ex, Ey)."""
        excess = {
            space: self._laurent_rule[space] - inverse_rule
            for space, inverse_rule in self._inverse_rule.items()
        }
        excess_times_normal = {
            (entry, rows, columns): excess[rows] @ normal
            for (entry, rows, columns), normal in self._normals.items()
        }
        means = {}
        for (entry, rows, columns), normal in self._normals.items():
            # Where X and N are both Hermitian, or both symmetric, N X needs no second product.
            if not self._absorbs:
                normal_times_excess = excess_times_normal[entry, columns, rows].mH
            elif not self._is_tilted:
                normal_times_excess = excess_times_normal[entry, columns, rows].T
            else:
                normal_times_excess = normal @ excess[columns]
            block = (entry, rows, columns)
            means[block] = (excess_times_normal[block] + normal_times_excess) / 2

        x, y = self._spaces
        x_count = len(excess[x])
        matrix[:x_count, :x_count] -= means["xx", x, x]
        matrix[:x_count, x_count:] -= means["xy", x, y]
        matrix[x_count:, :x_count] -= means["xy", y, x]
        # N has a trace of 1, so its entry yy is 1 - xx.
        matrix[x_count:, x_count:] -= excess[y] - means["xx", y, y]

    def times(self, ex: torch.Tensor, ey: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the correction to rows of Dx and Dy, for rows of Ex and Ey, with a gradient."""
        xn_x, xn_y = self._times_excess(*self._times_normal(ex, ey))
        nx_x, nx_y = self._times_normal(*self._times_excess(ex, ey))
        return (xn_x + nx_x) / 2, (xn_y + nx_y) / 2

    def _times_excess(self, ex: torch.Tensor, ey: torch.Tensor) -> list[torch.Tensor]:
        """Return the x and y components of X times the fields."""
        components = []
        for rows, space in zip((ex, ey), self._spaces, strict=True):
            by_laurent_rule = rows @ self._laurent_rule[space].T
            by_inverse_rule = _TimesKnownInverse.apply(
                rows, self._reciprocal[space], self._inverse_rule[space]
            )
            components.append(by_laurent_rule - by_inverse_rule)
        return components

    def _times_normal(self, ex: torch.Tensor, ey: torch.Tensor) -> list[torch.Tensor]:
        """Return the x and y components of N times the fields. N's entry yy is 1 - xx."""
        x, y = self._spaces
        normals = self._normals
        along_x = ex @ normals["xx", x, x].T + ey @ normals["xy", x, y].T
        along_y = ex @ normals["xy", y, x].T + ey - ey @ normals["xx", y, y].T
        return [along_x, along_y]

    def _invert(self, reciprocal: torch.Tensor) -> torch.Tensor:
        """Return the inverse of [1 / eps]."""
        if self._absorbs:
            return torch.linalg.inv(reciprocal)
        # Without loss it is Hermitian and positive definite, which halves the cost.
        return torch.cholesky_inverse(torch.linalg.cholesky(reciprocal))


def _laurent_matrices(
    pattern: torch.Tensor, basis: Basis, spaces: tuple[ParitySpace, ...]
) -> dict[ParitySpace, torch.Tensor]:
    """Return [pattern] within each distinct space. With no symmetry, the spaces are all one."""
    moments = basis.moments(pattern)
    distinct_spaces = dict.fromkeys(spaces)
    return {space: basis.matrix(moments, space, space) for space in distinct_spaces}


class _TimesKnownInverse(torch.autograd.Function):
    """The product y = inverse(A) x for each row x, where inverse(A) is already known.

    It is differentiable by the rows and by A, through dy = inverse(A) (dx - dA y).
    """

    @staticmethod
    def forward(
        ctx: Any, rows: torch.Tensor, matrix: torch.Tensor, inverse: torch.Tensor
    ) -> torch.Tensor:
        """Return the rows y. `matrix` is A, and is there only to be given a gradient."""
        solutions = rows @ inverse.T
        ctx.save_for_backward(solutions, inverse)
        return solutions

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, None]:
        """Return the gradients by the rows and by A."""
        solutions, inverse = ctx.saved_tensors
        by_rows = (gradient.conj() @ inverse).conj()
        by_matrix = -by_rows.T @ solutions.conj()
        return by_rows, by_matrix, None
