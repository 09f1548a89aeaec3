"""The elimination of all that lies outside the ring of nodes round the design region."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hsray.solvers.fdfd.dissection import consecutive_runs, dissect
from hsray.solvers.fdfd.domain import Domain
from hsray.solvers.fdfd.equations import port_vectors, system_matrix

_LEAF_NODES = 64


class Exterior(NamedTuple):
    """The outside world as the ring sees it. All arrays are complex."""

    #: Replaces the system's entries among the ring's nodes, shaped (ring, ring).
    matrix: np.ndarray
    #: The port vectors moved onto the ring, shaped (ring, vectors).
    vectors: np.ndarray
    #: What each vector reads off each one's field while the ring is held at zero, shaped
    #: (vectors, vectors).
    direct: np.ndarray


def condense_exterior(domain: Domain, wavelength_nm: float, ring_in_box: np.ndarray) -> Exterior:
    """Compute the Schur complement A_rr - A_ro inverse(A_oo) A_or, for the ring r and outside o.

    Args:
        domain: The device, with the materials of this wavelength.
        ring_in_box: The ring's nodes, as numbered within the design region grown by one cell.

    Returns:
        That matrix and the port vectors, with the ring's nodes in the order given.
    """
    nodes = np.arange(domain.background.size).reshape(domain.shape)
    ring = nodes[domain.box_slices].ravel()[ring_in_box]
    inside = nodes[domain.design_slices].ravel()
    outside = np.delete(nodes, np.concatenate([ring, inside]))

    # As extra rows and columns, the port vectors are condensed along with the matrix.
    vectors = sp.csr_array(port_vectors(domain, wavelength_nm))
    system = system_matrix(domain, wavelength_nm, domain.background)
    bordered = sp.block_array([[system, vectors], [vectors.T, None]], format="csr")
    border = nodes.size + np.arange(vectors.shape[1])
    kept = np.concatenate([ring, border])

    condensed = bordered[kept][:, kept].toarray()
    condensed += _schur_update(bordered, domain.shape[1], outside, kept)
    condensed = (condensed + condensed.T) / 2
    ring_size = len(ring)
    return Exterior(
        matrix=condensed[:ring_size, :ring_size],
        vectors=condensed[:ring_size, ring_size:],
        direct=-condensed[ring_size:, ring_size:],
    )


def _schur_update(
    matrix: sp.csr_array, columns: int, eliminated: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """Return -A_ke inverse(A_ee) A_ek, (kept, kept), by eliminating one dense front at a time."""
    fronts = dissect(matrix, columns, eliminated, kept, _LEAF_NODES)
    updates: dict[int, np.ndarray] = {}
    for index, front in enumerate(fronts):
        size = len(front.nodes)
        block = np.zeros((size, size), complex)
        block[front.rows, front.columns] = front.values
        block[front.columns, front.rows] = front.values
        for child, places in front.children:
            _add_update(block, updates.pop(child), places)

        pivots = slice(0, front.pivot_count)
        rest = slice(front.pivot_count, size)
        solved = np.linalg.solve(block[pivots, pivots], block[pivots, rest])
        updates[index] = block[rest, rest] - block[rest, pivots] @ solved
    return updates[len(fronts) - 1]


def _add_update(block: np.ndarray, update: np.ndarray, places: np.ndarray) -> None:
    """Add `update` to the rows and columns `places` of `block`, a pair of slices at a time."""
    spans = []
    for source, target, length in consecutive_runs(np.arange(len(places)), places).tolist():
        spans.append((slice(source, source + length), slice(target, target + length)))
    for source_rows, target_rows in spans:
        for source_columns, target_columns in spans:
            block[target_rows, target_columns] += update[source_rows, source_columns]
