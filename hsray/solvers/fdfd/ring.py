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
    """All that one wavelength needs of the exterior. `rank` counts all smooth fields."""

    #: The number of smooth fields of each parity.
    ranks: np.ndarray
    #: The constant part of each parity's last front, as `fill_front` reads it, end to end.
    packed_fronts: np.ndarray
    #: The complex term C, in terms of the smooth fields: (rank, rank).
    coupling: np.ndarray
    #: The port vectors, in terms of the smooth fields: (rank, vectors).
    vectors: np.ndarray
    #: What the port vectors read of one another while the ring is held at zero: (vectors, vectors).
    direct: np.ndarray
    #: Random rows (probes, ring), and their products with the whole exterior matrix and port
    #: vectors. They test the ring's equations, the truncation included, at a small share of the
    #: full product's cost.
    probes: np.ndarray
    probed_matrix: np.ndarray
    probed_vectors: np.ndarray


def make_ring_system(domain: Domain, wavelength_nm: float, box: FoldedBox) -> RingSystem:
    """Split the exterior's matrix E (ring, ring) into real blocks, one per parity, plus V C V^T.

    The smooth fields V (ring, rank) are real, and span the rest of E and the port vectors.
    C (rank, rank) is complex.

    Args:
        domain: The device, with the materials of this wavelength.
        box: The design region's nodes, which say how it is folded.

    Returns:
        The parts of E, which serve every design.
    """
    exterior = condense_exterior(domain, wavelength_nm, box.ring)
    # The edges into the region depend on the design, so each solve adds them itself.
    box_density = domain.around_design(domain.background, margin_px=1)
    weights = coefficients(domain, wavelength_nm, box_density).weights
    exterior.matrix[np.diag_indices(len(box.ring))] -= weights.ravel()[box.ring_edges]

    # For each parity: the matrix from its unknowns to the ring, and a basis of its fields there.
    unfoldings = [box.unfolding(parity)[box.ring].toarray() for parity in box.parities]
    bases = [_normalized_columns(unfolding) for unfolding in unfoldings]
    real = exterior.matrix.real
    real_blocks = sum(basis @ (basis.T @ real @ basis) @ basis.T for basis in bases)
    remainder = exterior.matrix - real_blocks

    unit_vectors = exterior.vectors / np.linalg.norm(exterior.vectors, axis=0)
    parts = [remainder.imag, unit_vectors.real, unit_vectors.imag]
    if box.mirror != "none":
        # This part couples the two parities.
        parts.append(remainder.real)
    to_span = np.hstack(parts)
    smooth_by_parity = [basis @ _column_space(basis.T @ to_span) for basis in bases]

    halves = len(box.parities)
    packed_fronts = []
    for unfolding, fields in zip(unfoldings, smooth_by_parity, strict=True):
        folded = unfolding.T @ real @ unfolding
        packed_fronts.append(_packed_front(folded / halves, border=unfolding.T @ fields))

    smooth_fields = np.hstack(smooth_by_parity)
    probes = np.random.default_rng(0).standard_normal((_PROBES, len(box.ring))) / np.sqrt(_PROBES)
    return RingSystem(
        ranks=np.array([fields.shape[1] for fields in smooth_by_parity]),
        packed_fronts=np.concatenate(packed_fronts),
        coupling=smooth_fields.T @ remainder @ smooth_fields,
        vectors=smooth_fields.T @ exterior.vectors,
        direct=exterior.direct,
        probes=probes.astype(complex),
        probed_matrix=probes @ exterior.matrix,
        probed_vectors=probes @ exterior.vectors,
    )


def _normalized_columns(matrix: np.ndarray) -> np.ndarray:
    """Scale each column to a norm of 1, and drop those that are zero."""
    norms = np.linalg.norm(matrix, axis=0)
    is_nonzero = norms > 0
    return matrix[:, is_nonzero] / norms[is_nonzero]


def _column_space(matrix: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span those of `matrix`, to within rounding."""
    left_vectors, singular_values, _ = scipy.linalg.svd(matrix, full_matrices=False)
    return left_vectors[:, singular_values > _SMALLEST_SINGULAR_VALUE]


def _packed_front(matrix: np.ndarray, border: np.ndarray) -> np.ndarray:
    """Pad the front [[matrix, border], [border^T, 0]], and pack it as `fill_front` reads it."""
    count, rank = border.shape
    pivots = round_up(count)
    # The pivots that only pad have a 1 on the diagonal, so that they can be eliminated.
    square = np.eye(pivots + round_up(rank))
    square[:count, :count] = matrix
    square[:count, pivots : pivots + rank] = border
    square[pivots:, pivots:] = 0
    rows, columns = np.indices(square.shape, sparse=True)
    diagonal_block_starts = rows // LANES * LANES
    return square[columns >= diagonal_block_starts]
