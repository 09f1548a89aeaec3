"""The 2D equations on a long, low domain, where their matrix is a narrow band: A = L D L^T.

Nodes are numbered along z first, so A reaches as far from its diagonal as a column has nodes.
There is no pivoting. Every leading block of A holds some of the absorber, and so is regular.
"""

import numpy as np

from hsray.solvers import simd
from hsray.solvers.fdfd.equations import Coefficients
from hsray.solvers.simd import LANES, load, splat, spread, store
from hsray.support.compiling import compiler

_compiled = compiler(__file__, simd.__file__, error_model="numpy")


def solve_banded(equation: Coefficients, sources: np.ndarray) -> np.ndarray:
    """u with A u = source, for `sources` shaped (count, x, z).

    A is `equations.matrix_of`. The edges that join the domain's ends must have no weight.
    """
    (along_x, along_z), reach = equation.weights, equation.mass.shape[1]
    diagonal = along_x + np.roll(along_x, 1, 0) + along_z + np.roll(along_z, 1, 1) - equation.mass
    # For each node: the real and the imaginary part of its column of L D, from the diagonal down.
    band = np.zeros((diagonal.size, 2, reach + LANES))
    for place, entries in ((0, diagonal), (1, -along_z), (reach, -along_x)):
        band[:, 0, place], band[:, 1, place] = entries.real.ravel(), entries.imag.ravel()
    inverse_pivots = _factor(band.ravel(), reach)
    fields = np.zeros((len(sources), 2, diagonal.size + reach + LANES))
    real, imag = fields[..., : diagonal.size].swapaxes(0, 1)
    real[:], imag[:] = (part.reshape(real.shape) for part in (sources.real, sources.imag))
    _substitute(band, inverse_pivots, fields)
    return (real + 1j * imag).reshape(sources.shape)


@_compiled
def _factor(band: np.ndarray, reach: int) -> np.ndarray:
    """In place. Each column loses its share of those before it, a vector of rows at a time."""
    width = reach + LANES
    inverse_pivots = np.empty(len(band) // (2 * width), np.complex128)
    shares = np.zeros(2 * reach + 2)
    for node in range(len(inverse_pivots)):
        own, earlier = 2 * width * node, min(node, reach)
        for back in range(1, earlier + 1):
            at = own - (2 * width - 1) * back
            share = complex(band[at], band[at + width]) * inverse_pivots[node - back]
            shares[2 * back], shares[2 * back + 1] = share.real, share.imag
        for row in range(0, reach, LANES):
            real_real = real_imag = imag_real = imag_imag = splat(0.0)
            for back in range(1, min(earlier, reach - row) + 1):
                at = own + row - (2 * width - 1) * back
                real, imag = load(band, at), load(band, at + width)
                by_real, by_imag = spread(shares, 2 * back), spread(shares, 2 * back + 1)
                real_real, real_imag = real_real + real * by_real, real_imag + real * by_imag
                imag_real, imag_imag = imag_real + imag * by_real, imag_imag + imag * by_imag
            at = own + row
            store(band, at, load(band, at) - real_real + imag_imag)
            store(band, at + width, load(band, at + width) - real_imag - imag_real)
        real_part, imag_part = band[own], band[own + width]
        inverse_pivots[node] = complex(real_part, -imag_part) * (1 / (real_part**2 + imag_part**2))
    return inverse_pivots


@_compiled
def _substitute(band: np.ndarray, inverse_pivots: np.ndarray, fields: np.ndarray) -> None:
    """Turn sources into fields, in place: forwards through L, and back through D L^T."""
    for node in range(len(band)):
        a, b = band[node, 0], band[node, 1]
        for field in fields:
            real, imag = field[0, node:], field[1, node:]
            value = complex(real[0], imag[0]) * inverse_pivots[node]
            by_real, by_imag = splat(value.real), splat(value.imag)
            for at in range(1, len(a) - LANES + 1, LANES):
                own_a, own_b = load(a, at), load(b, at)
                store(real, at, load(real, at) - own_a * by_real + own_b * by_imag)
                store(imag, at, load(imag, at) - own_a * by_imag - own_b * by_real)
    sums = np.zeros((2, LANES))
    for node in range(len(band) - 1, -1, -1):
        a, b = band[node, 0], band[node, 1]
        for field in fields:
            real, imag = field[0, node:], field[1, node:]
            sum_real = sum_imag = splat(0.0)
            for at in range(1, len(a) - LANES + 1, LANES):
                own_a, own_b, own_real, own_imag = (
                    load(a, at),
                    load(b, at),
                    load(real, at),
                    load(imag, at),
                )
                sum_real = sum_real + (own_a * own_real - own_b * own_imag)
                sum_imag = sum_imag + (own_a * own_imag + own_b * own_real)
            store(sums, 0, sum_real)
            store(sums, LANES, sum_imag)
            value = complex(real[0] - sums[0].sum(), imag[0] - sums[1].sum()) * inverse_pivots[node]
            real[0], imag[0] = value.real, value.imag
