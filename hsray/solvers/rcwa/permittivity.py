"""The layer's permittivity as matrices, by Laurent's rule or by Li's rules."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch

from hsray.solvers.rcwa.basis import Basis, Space
from hsray.solvers.rcwa.grating import Grating, kept_orders

# The standard deviation of the blur before and after the slopes are squared.
_BLUR_PER_SHORTEST_PERIOD = 0.15
# Where the squared slope is below this share of its mean, no nearby edge sets the direction.
_FAINT_EDGE = 0.02
# The inverse rule needs 1 / permittivity. It only corrects Laurent's rule at jumps, so a floor
# there changes the rate of convergence for a design that has drifted this low, not the limit.
_LOWEST_INVERTED_PERMITTIVITY = 0.1


class Permittivity(NamedTuple):
    """The blocks of the symmetric matrix that takes E to D. `xy` is None when it is zero."""

    xx: torch.Tensor
    xy: torch.Tensor | None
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
        return Permittivity(laurent(x), None, laurent(y), laurent(z))

    floored = pattern.clamp(min=_LOWEST_INVERTED_PERMITTIVITY)
    direct = moments if torch.equal(floored, pattern) else basis.moments(floored)
    inverse = basis.moments(1 / floored)

    @cache
    def excess(space: Space) -> torch.Tensor:
        """What Laurent's rule adds in error to the component normal to an edge."""
        by_inverse_rule = _PositiveInverse.apply(basis.matrix(inverse, space, space))
        return basis.matrix(direct, space, space) - by_inverse_rule

    normal_xx, normal_xy = (basis.moments(part) for part in _edge_normals(pattern, grating.terms))

    @cache
    def excess_along_x(space: Space) -> torch.Tensor:
        return _symmetric_part(excess(space) @ basis.matrix(normal_xx, space, space))

    # Averaging both orders of each product keeps the matrix symmetric, and so conserves energy.
    coupling = basis.matrix(normal_xy, x, y)
    product = excess(x) @ coupling
    return Permittivity(
        xx=laurent(x) - excess_along_x(x),
        xy=-(product + (product.T if x == y else coupling @ excess(y))) / 2,
        yy=laurent(y) - excess(y) + excess_along_x(y),
        zz=laurent(z),
    )


def _edge_normals(pattern: torch.Tensor, terms: int) -> tuple[torch.Tensor, torch.Tensor]:
    """The xx and xy entries of the projector onto the nearest edge's normal, at each pixel.

    It is the structure tensor scaled to a trace of 1, which is smooth in space and in the pattern,
    and needs no choice of sign for the normal.
    """
    pixels = len(pattern)
    sigma_px = _BLUR_PER_SHORTEST_PERIOD * pixels / max(kept_orders(terms).max(), 1)
    distance_px = torch.fft.fftfreq(pixels, 1 / pixels, dtype=pattern.dtype, device=pattern.device)
    response = torch.fft.fft((-((distance_px / sigma_px) ** 2) / 2).softmax(dim=0)).real
    response = torch.outer(response, response[: pixels // 2 + 1])

    def blurred(*planes: torch.Tensor) -> torch.Tensor:
        return torch.fft.irfft2(torch.fft.rfft2(torch.stack(planes)) * response, pattern.shape)

    along_x, along_y = blurred(*(pattern.roll(-1, axis) - pattern.roll(1, axis) for axis in (0, 1)))
    xx, xy, yy = blurred(along_x**2, along_x * along_y, along_y**2)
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


def _symmetric_part(matrix: torch.Tensor) -> torch.Tensor:
    return (matrix + matrix.T) / 2


class _PositiveInverse(torch.autograd.Function):
    """The inverse of a positive definite matrix, at half the cost of a general one."""

    @staticmethod
    def forward(ctx: Any, matrix: torch.Tensor) -> torch.Tensor:
        inverse = torch.cholesky_inverse(torch.linalg.cholesky(matrix))
        ctx.save_for_backward(inverse)
        return inverse

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> torch.Tensor:
        (inverse,) = ctx.saved_tensors
        return -inverse @ gradient @ inverse
