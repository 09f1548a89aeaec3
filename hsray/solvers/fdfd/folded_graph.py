"""The design region with its ring, as a graph that a mirror may fold in half."""

from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp

Fold = Literal["none", "mirror_x", "mirror_y", "diagonal"]


def mirrored(array: np.ndarray, mirror: Fold) -> np.ndarray:
    views = {"none": array, "mirror_x": array[::-1], "mirror_y": array[:, ::-1]}
    return views.get(mirror, array.T)


class FoldedBox:
    """Nodes are numbered row by row over the design region grown by one cell on every side.

    Each step eliminates the `interior` onto the `boundary`: the ring, or with a mirror, half of
    the ring and the seam along the mirror. The other half then has the same factors.
    """

    def __init__(self, design_shape: tuple[int, int], mirror: Fold) -> None:
        self.mirror = mirror
        self.shape = (design_shape[0] + 2, design_shape[1] + 2)
        self.size = self.shape[0] * self.shape[1]
        nodes = np.arange(self.size).reshape(self.shape)
        self.image = mirrored(nodes, mirror).ravel()
        self.ring = np.concatenate([nodes[0, 1:-1], nodes[-1, 1:-1], *nodes[1:-1, [0, -1]].T])
        #: For each node of the ring, its one neighbour in the design region.
        self.inside_ring = np.concatenate(
            [nodes[1, 1:-1], nodes[-2, 1:-1], *nodes[1:-1, [1, -2]].T]
        )
        x, y = np.indices(self.shape).reshape(2, -1)
        half_cells_from_mirror = {
            "none": np.full(self.size, 2),
            "mirror_x": self.shape[0] - 1 - 2 * x,
            "mirror_y": self.shape[1] - 1 - 2 * y,
            "diagonal": 2 * (y - x),
        }[mirror]
        design = nodes[1:-1, 1:-1].ravel()
        self.interior = design[half_cells_from_mirror[design] >= 2]
        seam = design[np.isin(half_cells_from_mirror[design], (0, 1))]
        self.boundary = np.concatenate([seam, self.ring[half_cells_from_mirror[self.ring] >= 0]])

    @property
    def parities(self) -> list[int]:
        return [1] if self.mirror == "none" else [1, -1]

    def unknowns(self, parity: int) -> np.ndarray:
        """Places in `boundary` where a field of this parity need not vanish."""
        return np.flatnonzero((self.image[self.boundary] != self.boundary) | (parity == 1))

    def unfolding(self, parity: int) -> sp.csr_array:
        """Takes a field's unknowns to its values on both halves, shaped (nodes, unknowns)."""
        own = self.boundary[self.unknowns(parity)]
        paired = np.flatnonzero(self.image[own] != own)
        values = np.concatenate([np.ones(len(own)), np.full(len(paired), parity)])
        rows = np.concatenate([own, self.image[own[paired]]])
        columns = np.concatenate([np.arange(len(own)), paired])
        return sp.csr_array((values, (rows, columns)), shape=(self.size, len(own)))

    @cached_property
    def edges(self) -> sp.csr_array:
        """1 + the number of the edge between two neighbours: axis * size + the lower node.

        Pairs on the ring are left out, as the exterior holds those.
        """
        nodes = np.arange(self.size).reshape(self.shape)
        along_x, along_y = nodes[:-1, 1:-1].ravel(), nodes[1:-1, :-1].ravel()
        first = np.concatenate([along_x, along_y])
        second = np.concatenate([along_x + self.shape[1], along_y + 1])
        numbers = 1 + np.concatenate([along_x, self.size + along_y])
        upper = sp.csr_array((numbers, (first, second)), shape=(self.size,) * 2)
        return sp.csr_array(upper + upper.T)

    @cached_property
    def ring_edges(self) -> np.ndarray:
        """The number of the edge from each node of the ring into the design region."""
        return self.edges[self.ring, self.inside_ring] - 1
