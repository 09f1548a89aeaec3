"""The layer's permittivity as matrices, by Laurent's rule or by Li's rules."""

from typing import Any

import numpy as np
import torch

from hsray.solvers.rcwa.basis import Basis, ParitySpace
from hsray.solvers.rcwa.grating import Grating
from hsray.solvers.rcwa.products import on_parts

# The standard deviation of the blur before and after the slopes are squared.
_BLUR_PER_SHORTEST_PERIOD = 0.15
# Where the squared slope is below this share of its mean, no nearby edge sets the direction.
_FAINT_EDGE = 0.02
# The inverse rule needs 1 / permittivity. It only corrects Laurent's rule at jumps, so a floor
# there changes the rate of convergence for a design that has drifted this low, not the limit.
_LOWEST_INVERTED_PERMITTIVITY = 0.1


class Permittivity:
    """The map from E to D, for the permittivity of each pixel.

    `transverse` acts on (Ex, Ey), and `zz` on Ez. Neither has a gradient: that passes through
    `times` on a few fields, and so multiplies no two full matrices.
    """

    def __init__(self, pattern: torch.Tensor, grating: Grating, basis: Basis) -> None:
        self._spaces = basis.x_space, basis.y_space, basis.z_space
        self._laurent = _matrices(pattern, basis, self._spaces)
        is_vector = grating.formulation == "vector"
        self._error = _LaurentError(pattern, grating, basis, self._laurent) if is_vector else None
        self.zz = self._laurent[basis.z_space].detach()

    @torch.no_grad()
    def transverse(self) -> torch.Tensor:
        matrix = torch.block_diag(*(self._laurent[space] for space in self._spaces[:2]))
        if self._error:
            self._error.subtract_from(matrix)
        return matrix

    def times(self, fields: torch.Tensor) -> torch.Tensor:
        """Rows (Dx, Dy, Dz) from rows (Ex, Ey, Ez). Differentiable by the pattern."""
        if fields.is_complex() and not self.zz.is_complex():
            return on_parts(self.times, fields)
        matrices = [self._laurent[space] for space in self._spaces]
        e = fields.split([len(matrix) for matrix in matrices], dim=1)
        dx, dy, dz = (part @ matrix.T for part, matrix in zip(e, matrices, strict=True))
        error_x, error_y = self._error.times(e[0], e[1]) if self._error else (0, 0)
        return torch.cat([dx - error_x, dy - error_y, dz], dim=1)


class _LaurentError:
    """What Laurent's rule adds in error to (Dx, Dy): (X N + N X) / 2.

    N projects onto the normal of an edge, and X = [eps] - inverse([1 / eps]) is the excess of
    Laurent's rule over the inverse rule. The mean of both orders keeps reciprocity and energy.
    """

    def __init__(
        self,
        pattern: torch.Tensor,
        grating: Grating,
        basis: Basis,
        laurent: dict[ParitySpace, torch.Tensor],
    ) -> None:
        x, y = self._spaces = basis.x_space, basis.y_space
        self._absorbs, self._is_tilted = pattern.is_complex(), not basis.is_real
        lowest = _LOWEST_INVERTED_PERMITTIVITY
        is_low = (pattern.real < lowest) & (pattern.imag == 0 if self._absorbs else True)
        floored = torch.where(is_low, lowest, pattern)
        self._direct = _matrices(floored, basis, self._spaces) if is_low.any() else laurent
        self._reciprocal = _matrices(1 / floored, basis, self._spaces)
        invert = torch.linalg.inv if self._absorbs else _positive_inverse
        self._inverse = {space: invert(own.detach()) for space, own in self._reciprocal.items()}
        parts = [basis.moments(n).to(laurent[x].dtype) for n in _edge_normals(pattern, grating)]
        #: Multiplication by N's xx entry (0) or its xy entry (1), to rows from columns.
        self._normals = {
            (entry, rows, columns): basis.matrix(parts[entry], rows, columns)
            for entry, rows, columns in dict.fromkeys([(0, x, x), (0, y, y), (1, x, y), (1, y, x)])
        }

    def subtract_from(self, matrix: torch.Tensor) -> None:
        excess = {space: self._direct[space] - inverse for space, inverse in self._inverse.items()}
        ahead = {key: excess[key[1]] @ normal for key, normal in self._normals.items()}
        means = {}
        for (entry, rows, columns), normal in self._normals.items():
            if self._absorbs and self._is_tilted:
                behind = normal @ excess[columns]
            else:
                mirrored = ahead[entry, columns, rows]
                behind = mirrored.T if self._absorbs else mirrored.mH
            means[entry, rows, columns] = (ahead[entry, rows, columns] + behind) / 2
        x, y = self._spaces
        count = len(excess[x])
        matrix[:count, :count] -= means[0, x, x]
        matrix[:count, count:] -= means[1, x, y]
        matrix[count:, :count] -= means[1, y, x]
        matrix[count:, count:] -= excess[y] - means[0, y, y]

    def times(self, ex: torch.Tensor, ey: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The same matrix times rows of Ex and Ey."""
        ahead = self._times_excess(*self._times_normal(ex, ey))
        behind = self._times_normal(*self._times_excess(ex, ey))
        return (ahead[0] + behind[0]) / 2, (ahead[1] + behind[1]) / 2

    def _times_excess(self, *fields: torch.Tensor) -> list[torch.Tensor]:
        return [
            rows @ self._direct[space].T
            - _Divided.apply(rows, self._reciprocal[space], self._inverse[space])
            for rows, space in zip(fields, self._spaces, strict=True)
        ]

    def _times_normal(self, ex: torch.Tensor, ey: torch.Tensor) -> list[torch.Tensor]:
        (x, y), n = self._spaces, self._normals
        # N has a trace of 1.
        return [
            ex @ n[0, x, x].T + ey @ n[1, x, y].T,
            ex @ n[1, y, x].T + ey - ey @ n[0, y, y].T,
        ]


def _matrices(
    pattern: torch.Tensor, basis: Basis, spaces: tuple[ParitySpace, ...]
) -> dict[ParitySpace, torch.Tensor]:
    """Multiplication by the pattern within each space. With no symmetry, they are all one."""
    moments = basis.moments(pattern)
    return {space: basis.matrix(moments, space, space) for space in dict.fromkeys(spaces)}


def _edge_normals(pattern: torch.Tensor, grating: Grating) -> tuple[torch.Tensor, torch.Tensor]:
    """The xx and xy entries of the projector onto the nearest edge's normal, at each pixel.

    It is the structure tensor scaled to a trace of 1, which is smooth in space and in the pattern,
    and needs no choice of sign for the normal.
    """
    pixel_nm = grating.periods_nm / pattern.shape
    shortest_period_nm = 1 / (grating.orders.max(axis=0) / grating.periods_nm).max(initial=1e-9)
    responses = []
    for count, nm in zip(pattern.shape, pixel_nm, strict=True):
        sigma_px = _BLUR_PER_SHORTEST_PERIOD * min(count, shortest_period_nm / nm)
        distance_px = torch.fft.fftfreq(
            count, 1 / count, dtype=torch.float64, device=pattern.device
        )
        responses.append(torch.fft.fft((-((distance_px / sigma_px) ** 2) / 2).softmax(dim=0)).real)
    response = torch.outer(responses[0], responses[1][: pattern.shape[1] // 2 + 1])

    def blurred(*planes: torch.Tensor) -> torch.Tensor:
        return torch.fft.irfft2(torch.fft.rfft2(torch.stack(planes)) * response, pattern.shape)

    parts = torch.stack([pattern.real, pattern.imag]) if pattern.is_complex() else pattern[None]
    along_x, along_y = blurred(
        *(
            (parts.roll(-1, a + 1) - parts.roll(1, a + 1)) * (pixel_nm[0] / pixel_nm[a])
            for a in (0, 1)
        )
    )
    xx, xy, yy = blurred(*(v.sum(dim=0) for v in (along_x**2, along_x * along_y, along_y**2)))
    # Far from any edge, the whole pattern's tensor takes over: stripes keep one normal throughout.
    xx, xy, yy = (part + _FAINT_EDGE * part.mean() for part in (xx, xy, yy))
    trace = xx + yy + 2e-24
    return (xx + 1e-24) / trace, xy / trace


def unresolved_share(pattern: torch.Tensor, orders: np.ndarray) -> float:
    """The share of the variance of these square pixels that lies in none of the rows (m, n)."""
    pixels = np.array(pattern.shape)
    spectrum = np.fft.fft2((pattern - pattern.mean()).cpu().numpy()) / pixels.prod()
    kept = spectrum[*(orders % pixels).T] * np.sinc(orders / pixels).prod(axis=1)
    variance = float(pattern.var(correction=0))
    return 1 - float(np.square(abs(kept)).sum()) / variance if variance > 1e-12 else 0.0


def _positive_inverse(matrix: torch.Tensor) -> torch.Tensor:
    """Of a Hermitian, positive definite matrix, at half the cost of a general one."""
    return torch.cholesky_inverse(torch.linalg.cholesky(matrix))


class _Divided(torch.autograd.Function):
    """The known inverse of a matrix times each row, as a function of the rows and the matrix."""

    @staticmethod
    def forward(
        ctx: Any, rows: torch.Tensor, matrix: torch.Tensor, inverse: torch.Tensor
    ) -> torch.Tensor:
        ctx.save_for_backward(found := rows @ inverse.T, inverse)
        return found

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, None]:
        found, inverse = ctx.saved_tensors
        by_rows = (gradient.conj() @ inverse).conj()
        return by_rows, -by_rows.T @ found.conj(), None
