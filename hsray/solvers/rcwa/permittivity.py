"""The layer's permittivity as matrices, by Laurent's rule or by Li's rules."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch

from hsray.solvers.rcwa.basis import Basis, Space
from hsray.solvers.rcwa.grating import Grating

# The standard deviation of the blur before and after the slopes are squared.
_BLUR_PER_SHORTEST_PERIOD = 0.15
# Where the squared slope is below this share of its mean, no nearby edge sets the direction.
_FAINT_EDGE = 0.02
# The inverse rule needs 1 / permittivity. It only corrects Laurent's rule at jumps, so a floor
# there changes the rate of convergence for a design that has drifted this low, not the limit.
_LOWEST_INVERTED_PERMITTIVITY = 0.1


class Permittivity(NamedTuple):
    """The blocks of the matrix that takes E to D. `xy` and `yx` are None when they are zero."""

    xx: torch.Tensor
    xy: torch.Tensor | None
    yx: torch.Tensor | None
    yy: torch.Tensor
    zz: torch.Tensor


def permittivity_matrices(pattern: torch.Tensor, grating: Grating, basis: Basis) -> Permittivity:
    """From the permittivity of each pixel. Differentiable."""
    x, y, z = basis.x_space, basis.y_space, basis.z_space
    moments = basis.moments(pattern)

    @cache
    def laurent(space: Space) -> torch.Tensor:
        return basis.matrix(moments, space, space)

    if grating.formulation == "laurent":
        return Permittivity(laurent(x), None, None, laurent(y), laurent(z))

    absorbs, lowest = pattern.is_complex(), _LOWEST_INVERTED_PERMITTIVITY
    is_low = (pattern.real < lowest) & (pattern.imag == 0 if absorbs else True)
    floored = torch.where(is_low, lowest, pattern)
    direct = basis.moments(floored) if is_low.any() else moments
    inverse = basis.moments(1 / floored)

    @cache
    def excess(space: Space) -> torch.Tensor:
        """What Laurent's rule adds in error to the component normal to an edge."""
        invert = torch.linalg.inv if absorbs else _PositiveInverse.apply
        return basis.matrix(direct, space, space) - invert(basis.matrix(inverse, space, space))

    normals = [basis.moments(part).to(moments.dtype) for part in _edge_normals(pattern, grating)]

    @cache
    def excess_then(normal: int, rows: Space, columns: Space) -> torch.Tensor:
        return excess(rows) @ basis.matrix(normals[normal], rows, columns)

    @cache
    def both_ways(normal: int, rows: Space, columns: Space) -> torch.Tensor:
        """The mean of both orders of the product, which keeps reciprocity and conserves energy."""
        if absorbs and not basis.is_real:
            reverse = basis.matrix(normals[normal], rows, columns) @ excess(columns)
        else:
            reverse = excess_then(normal, columns, rows)
            reverse = reverse.T if absorbs else reverse.mH
        return (excess_then(normal, rows, columns) + reverse) / 2

    return Permittivity(
        xx=laurent(x) - both_ways(0, x, x),
        xy=-both_ways(1, x, y),
        yx=-both_ways(1, y, x),
        yy=laurent(y) - excess(y) + both_ways(0, y, y),
        zz=laurent(z),
    )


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


class _PositiveInverse(torch.autograd.Function):
    """The inverse of a Hermitian, positive definite matrix, at half the cost of a general one."""

    @staticmethod
    def forward(ctx: Any, matrix: torch.Tensor) -> torch.Tensor:
        inverse = torch.cholesky_inverse(torch.linalg.cholesky(matrix))
        ctx.save_for_backward(inverse)
        return inverse

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> torch.Tensor:
        (inverse,) = ctx.saved_tensors
        return -inverse @ gradient @ inverse
