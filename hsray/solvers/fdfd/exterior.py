"""Eliminates all that lies outside the ring of nodes round the design region."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hsray.solvers.fdfd.dissection import dissect, runs
from hsray.solvers.fdfd.domain import Domain
from hsray.solvers.fdfd.equations import port_vectors, system_matrix

_LEAF_NODES = 64


class Exterior(NamedTuple):
    """The outside world as the ring sees it."""

    #: Replaces the system's entries among the ring's nodes, shaped (ring, ring).
    matrix: np.ndarray
    #: The port vectors moved onto the ring, shaped (ring, vectors).
    vectors: np.ndarray
    #: What each vector reads off each one's field while the ring is held at zero.
    direct: np.ndarray


def condense_exterior(domain: Domain, wavelength_nm: float, ring_in_box: np.ndarray) -> Exterior:
    """The Schur complement A_rr - A_ro inverse(A_oo) A_or, for the ring r and all outside it, o.

    `ring_in_box` numbers the ring's nodes within the design region grown by one cell.
    """
    nodes = np.arange(domain.background.size).reshape(domain.shape)
    box = nodes[tuple(slice(span.start - 1, span.stop + 1) for span in domain.design_slices)]
    ring = box.ravel()[ring_in_box]
    outside = np.delete(nodes, np.concatenate([ring, nodes[domain.design_slices].ravel()]))

    # As extra rows and columns, the port vectors are condensed along with the matrix.
    vectors = sp.csr_array(port_vectors(domain, wavelength_nm))
    system = system_matrix(domain, wavelength_nm, domain.background)
    bordered = sp.block_array([[system, vectors], [vectors.T, None]], format="csr")
    kept = np.concatenate([ring, nodes.size + np.arange(vectors.shape[1])])
    condensed = bordered[kept][:, kept].toarray()
    condensed += _schur_update(bordered, domain.shape[1], outside, kept)
    condensed = (condensed + condensed.T) / 2
    size = len(ring)
    return Exterior(condensed[:size, :size], condensed[:size, size:], -condensed[size:, size:])


def _schur_update(
    matrix: sp.csr_array, columns: int, eliminated: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    updates: dict[int, np.ndarray] = {}
    for index, front in enumerate(dissect(matrix, columns, eliminated, kept, _LEAF_NODES)):
        block = np.zeros((len(front.nodes),) * 2, complex)
        block[front.rows, front.columns] = block[front.columns, front.rows] = front.values
        for child, places in front.children:
            update = updates.pop(child)
            stretches = [
                (slice(source, source + length), slice(target, target + length))
                for source, target, length in runs(np.arange(len(places)), places).tolist()
            ]
            for source_rows, rows in stretches:
                for source_columns, target_columns in stretches:
                    block[rows, target_columns] += update[source_rows, source_columns]
        count = front.pivot_count
        solved = np.linalg.solve(block[:count, :count], block[:count, count:])
        updates[index] = block[count:, count:] - block[count:, :count] @ solved
    return updates[index]
