"""A solver for a long, low domain, where the matrix is a narrow band: A = L D L^T.

Nodes are numbered along z first, so A reaches as far from its diagonal as a column has nodes.
There is no pivoting. Every leading block of A holds some of the absorber, and so is regular.

The kernels keep real and imaginary parts apart, so that each fills a whole vector.
"""

import numpy as np

from hsray.solvers import simd
from hsray.solvers.fdfd.equations import Coefficients
from hsray.solvers.simd import LANES, load, splat, spread, store
from hsray.support.compiling import compiler

_compiled = compiler(__file__, simd.__file__, error_model="numpy")


def solve_banded(equation: Coefficients, sources: np.ndarray) -> np.ndarray:
    """Solve A u = source for several sources, where A is `equations.matrix_of(equation)`.

    Args:
        equation: The coefficients on a grid (x, z). The edges that join the domain's opposite
            ends must have no weight.
        sources: Shaped (count, x, z).

    Returns:
        The complex field u of each source, (count, x, z).
    """
    along_x, along_z = equation.weights
    reach = equation.mass.shape[1]
    from_left = np.roll(along_x, 1, axis=0)
    from_below = np.roll(along_z, 1, axis=1)
    diagonal = along_x + from_left + along_z + from_below - equation.mass
    node_count = diagonal.size

    # For each node: the real and the imaginary part of its column of A, from the diagonal down.
    band = np.zeros((node_count, 2, reach + LANES))
    for offset, entries in ((0, diagonal), (1, -along_z), (reach, -along_x)):
        band[:, 0, offset] = entries.real.ravel()
        band[:, 1, offset] = entries.imag.ravel()
    inverse_pivots = _factor(band.ravel(), reach)

    fields = np.zeros((len(sources), 2, node_count + reach + LANES))
    real = fields[:, 0, :node_count]
    imag = fields[:, 1, :node_count]
    real[:] = sources.real.reshape(real.shape)
    imag[:] = sources.imag.reshape(imag.shape)
    _substitute(band, inverse_pivots, fields)
    return (real + 1j * imag).reshape(sources.shape)


@_compiled
def _factor(band: np.ndarray, reach: int) -> np.ndarray:
    """Turn the flat `band` of A into that of L D, in place, and return the diagonal of 1 / D.

    Column j loses L[j, k] times each earlier column k of L D, a vector of rows at a time.
    """
    width = reach + LANES
    inverse_pivots = np.empty(len(band) // (2 * width), np.complex128)
    multipliers = np.zeros(2 * reach + 2)
    for node in range(len(inverse_pivots)):
        column_start = 2 * width * node
        earlier_columns = min(node, reach)
        for back in range(1, earlier_columns + 1):
            at = column_start - (2 * width - 1) * back
            multiplier = complex(band[at], band[at + width]) * inverse_pivots[node - back]
            multipliers[2 * back] = multiplier.real
            multipliers[2 * back + 1] = multiplier.imag

        for row in range(0, reach, LANES):
            # The four real products that make up a complex one are summed apart.
            real_real = splat(0.0)
            real_imag = splat(0.0)
            imag_real = splat(0.0)
            imag_imag = splat(0.0)
            for back in range(1, min(earlier_columns, reach - row) + 1):
                at = column_start + row - (2 * width - 1) * back
                real = load(band, at)
                imag = load(band, at + width)
                by_real = spread(multipliers, 2 * back)
                by_imag = spread(multipliers, 2 * back + 1)
                real_real = real_real + real * by_real
                real_imag = real_imag + real * by_imag
                imag_real = imag_real + imag * by_real
                imag_imag = imag_imag + imag * by_imag
            at = column_start + row
            store(band, at, load(band, at) - real_real + imag_imag)
            store(band, at + width, load(band, at + width) - real_imag - imag_real)

        pivot_real = band[column_start]
        pivot_imag = band[column_start + width]
        conjugate = complex(pivot_real, -pivot_imag)
        inverse_pivots[node] = conjugate * (1 / (pivot_real**2 + pivot_imag**2))
    return inverse_pivots


@_compiled
def _substitute(band: np.ndarray, inverse_pivots: np.ndarray, fields: np.ndarray) -> None:
    """Turn sources into fields, in place: forwards through L, and back through D L^T."""
    for node in range(len(band)):
        column_real = band[node, 0]
        column_imag = band[node, 1]
        for field in fields:
            real = field[0, node:]
            imag = field[1, node:]
            value = complex(real[0], imag[0]) * inverse_pivots[node]
            by_real = splat(value.real)
            by_imag = splat(value.imag)
            for at in range(1, len(column_real) - LANES + 1, LANES):
                band_real = load(column_real, at)
                band_imag = load(column_imag, at)
                store(real, at, load(real, at) - band_real * by_real + band_imag * by_imag)
                store(imag, at, load(imag, at) - band_real * by_imag - band_imag * by_real)

    sums = np.zeros((2, LANES))
    for node in range(len(band) - 1, -1, -1):
        column_real = band[node, 0]
        column_imag = band[node, 1]
        for field in fields:
            real = field[0, node:]
            imag = field[1, node:]
            sum_real = splat(0.0)
            sum_imag = splat(0.0)
            for at in range(1, len(column_real) - LANES + 1, LANES):
                band_real = load(column_real, at)
                band_imag = load(column_imag, at)
                field_real = load(real, at)
                field_imag = load(imag, at)
                sum_real = sum_real + (band_real * field_real - band_imag * field_imag)
                sum_imag = sum_imag + (band_real * field_imag + band_imag * field_real)
            store(sums, 0, sum_real)
            store(sums, LANES, sum_imag)
            value = complex(real[0] - sums[0].sum(), imag[0] - sums[1].sum()) * inverse_pivots[node]
            real[0] = value.real
            imag[0] = value.imag
