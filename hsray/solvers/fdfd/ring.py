"""The exterior as real symmetric matrices, one per parity, plus a complex term of low rank.

What radiates, and what breaks the mirror (ceviche's PML does), spans only some dozens of smooth
fields on the ring. With those as extra columns of a real front, each step needs complex arithmetic
only for a matrix of that small size.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from hsray.solvers.fdfd.domain import Domain
from hsray.solvers.fdfd.elimination_plan import round_up
from hsray.solvers.fdfd.equations import coefficients
from hsray.solvers.fdfd.exterior import condense_exterior
from hsray.solvers.fdfd.folded_graph import FoldedBox
from hsray.solvers.simd import LANES

# The matrix's entries are near 1, and carry rounding errors of about 1e-14.
_SMALLEST_SINGULAR_VALUE = 1e-12
_PROBES = 4


class RingSystem(NamedTuple):
    """All that one wavelength needs of the exterior."""

    #: The number of smooth fields, per parity.
    ranks: np.ndarray
    #: The constant part of each parity's last front, as `fill_front` reads it, end to end.
    packed_fronts: np.ndarray
    #: The complex term, and the port vectors, in terms of the smooth fields.
    coupling: np.ndarray
    vectors: np.ndarray
    direct: np.ndarray
    #: Random rows, and their products with the whole exterior matrix and port vectors. They test
    #: the ring's equations, the truncation included, at a small share of the full product's cost.
    probes: np.ndarray
    probed_matrix: np.ndarray
    probed_vectors: np.ndarray


def make_ring_system(domain: Domain, wavelength_nm: float, box: FoldedBox) -> RingSystem:
    """Split the exterior's matrix E (ring, ring) into real blocks, one per parity, plus V C V^T.

    V (ring, rank) is real, and spans the rest of E and the port vectors. C (rank, rank) is complex.
    """
    exterior = condense_exterior(domain, wavelength_nm, box.ring)
    # The edges into the region depend on the design, so each solve adds them itself.
    weights = coefficients(
        domain, wavelength_nm, domain.around_design(domain.background, 1)
    ).weights
    exterior.matrix[np.diag_indices(len(box.ring))] -= weights.ravel()[box.ring_edges]
    unfoldings = [box.unfolding(parity) for parity in box.parities]
    on_ring = [unfolding[box.ring].toarray() for unfolding in unfoldings]
    bases = [_orthonormal(columns) for columns in on_ring]
    real = exterior.matrix.real
    remainder = exterior.matrix - sum(q @ (q.T @ real @ q) @ q.T for q in bases)
    vectors = exterior.vectors / np.linalg.norm(exterior.vectors, axis=0)
    parts = [remainder.imag, vectors.real, vectors.imag] + [remainder.real] * (len(bases) - 1)
    smooth = [basis @ _column_space(basis.T @ np.hstack(parts)) for basis in bases]

    packed = []
    for ring_part, fields in zip(on_ring, smooth, strict=True):
        matrix = ring_part.T @ real @ ring_part
        packed.append(_packed_front(matrix / len(bases), ring_part.T @ fields))
    every = np.hstack(smooth)
    probes = np.random.default_rng(0).standard_normal((_PROBES, len(box.ring))) / np.sqrt(_PROBES)
    return RingSystem(
        ranks=np.array([fields.shape[1] for fields in smooth]),
        packed_fronts=np.concatenate(packed),
        coupling=every.T @ remainder @ every,
        vectors=every.T @ exterior.vectors,
        direct=exterior.direct,
        probes=probes.astype(complex),
        probed_matrix=probes @ exterior.matrix,
        probed_vectors=probes @ exterior.vectors,
    )


def _orthonormal(orthogonal: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(orthogonal, axis=0)
    return orthogonal[:, norms > 0] / norms[norms > 0]


def _column_space(matrix: np.ndarray) -> np.ndarray:
    left, values, _ = scipy.linalg.svd(matrix, full_matrices=False)
    return left[:, values > _SMALLEST_SINGULAR_VALUE]


def _packed_front(matrix: np.ndarray, border: np.ndarray) -> np.ndarray:
    count, rank = border.shape
    pivots = round_up(count)
    square = np.eye(pivots + round_up(rank))
    square[:count, :count] = matrix
    square[:count, pivots : pivots + rank] = border
    square[pivots:, pivots:] = 0
    rows, columns = np.indices(square.shape, sparse=True)
    return square[columns >= rows // LANES * LANES]
