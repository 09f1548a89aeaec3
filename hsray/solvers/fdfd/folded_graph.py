"""The design region with its ring, as a graph that a mirror may fold in half."""

from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp

#: The mirror at which the region is folded. `mirror_x` reverses x, and `diagonal` swaps x and y.
Fold = Literal["none", "mirror_x", "mirror_y", "diagonal"]


def mirrored(array: np.ndarray, mirror: Fold) -> np.ndarray:
    """Return a view of an array (x, y) as its mirror image."""
    if mirror == "mirror_x":
        return array[::-1]
    if mirror == "mirror_y":
        return array[:, ::-1]
    if mirror == "diagonal":
        return array.T
    return array


class FoldedBox:
    """The nodes of the box: the design region, grown by one cell on every side.

    Nodes are numbered row by row. The ring is the box's outermost nodes, without the corners.

    Each step eliminates the `interior` onto the `boundary`: the ring, or with a mirror, half of
    the ring and the seam along the mirror. The other half then has the same factors.

    Attributes:
        shape: The box's nodes along x and y.
        size: Their count.
        image: For each node, its mirror image.
        ring: The ring's nodes.
        inside_ring: For each node of the ring, its one neighbour in the design region.
        interior: The design's nodes, or with a mirror those on one side of the seam.
        boundary: The nodes of the seam, and then those of the ring on the interior's side.
    """

    def __init__(self, design_shape: tuple[int, int], mirror: Fold) -> None:
        self.mirror = mirror
        self.shape = (design_shape[0] + 2, design_shape[1] + 2)
        self.size = self.shape[0] * self.shape[1]
        nodes = np.arange(self.size).reshape(self.shape)
        self.image = mirrored(nodes, mirror).ravel()
        self.ring = _along_the_sides(nodes, inset=0)
        self.inside_ring = _along_the_sides(nodes, inset=1)

        distances = self._half_cells_from_mirror()
        design = nodes[1:-1, 1:-1].ravel()
        self.interior = design[distances[design] >= 2]
        seam = design[np.isin(distances[design], (0, 1))]
        near_ring = self.ring[distances[self.ring] >= 0]
        self.boundary = np.concatenate([seam, near_ring])

    @property
    def parities(self) -> list[int]:
        """The parts into which a field is split: +1 is even under the mirror, and -1 is odd."""
        if self.mirror == "none":
            return [1]
        return [1, -1]

    def unknowns(self, parity: int) -> np.ndarray:
        """Return the places in `boundary` where a field of this parity need not vanish."""
        if parity == 1:
            return np.arange(len(self.boundary))
        is_off_the_mirror = self.image[self.boundary] != self.boundary
        return np.flatnonzero(is_off_the_mirror)

    def unfolding(self, parity: int) -> sp.csr_array:
        """Return the matrix (nodes, unknowns) that spreads a field's unknowns over both halves."""
        nodes = self.boundary[self.unknowns(parity)]
        paired = np.flatnonzero(self.image[nodes] != nodes)
        values = np.concatenate([np.ones(len(nodes)), np.full(len(paired), parity)])
        rows = np.concatenate([nodes, self.image[nodes[paired]]])
        columns = np.concatenate([np.arange(len(nodes)), paired])
        return sp.csr_array((values, (rows, columns)), shape=(self.size, len(nodes)))

    @cached_property
    def edges(self) -> sp.csr_array:
        """A symmetric matrix (nodes, nodes) with 1 + the number of the edge between two neighbours.

        An edge's number is axis * size + its lower node. Pairs on the ring are left out, as the
        exterior holds those.
        """
        nodes = np.arange(self.size).reshape(self.shape)
        along_x = nodes[:-1, 1:-1].ravel()
        along_y = nodes[1:-1, :-1].ravel()
        lower_nodes = np.concatenate([along_x, along_y])
        upper_nodes = np.concatenate([along_x + self.shape[1], along_y + 1])
        numbers = np.concatenate([along_x, self.size + along_y])
        shape = (self.size, self.size)
        triangle = sp.csr_array((1 + numbers, (lower_nodes, upper_nodes)), shape=shape)
        return sp.csr_array(triangle + triangle.T)

    @cached_property
    def ring_edges(self) -> np.ndarray:
        """The number of the edge from each node of the ring into the design region."""
        return self.edges[self.ring, self.inside_ring] - 1

    def _half_cells_from_mirror(self) -> np.ndarray:
        """Return each node's distance from the mirror, which is positive on the interior's side."""
        x, y = np.indices(self.shape).reshape(2, -1)
        if self.mirror == "mirror_x":
            return self.shape[0] - 1 - 2 * x
        if self.mirror == "mirror_y":
            return self.shape[1] - 1 - 2 * y
        if self.mirror == "diagonal":
            return 2 * (y - x)
        # With no mirror, every node counts as clear of the seam.
        return np.full(self.size, 2)


def _along_the_sides(nodes: np.ndarray, inset: int) -> np.ndarray:
    """Return the nodes `inset` cells in from the box's left, right, bottom and top sides."""
    left = nodes[inset, 1:-1]
    right = nodes[-1 - inset, 1:-1]
    bottom = nodes[1:-1, inset]
    top = nodes[1:-1, -1 - inset]
    return np.concatenate([left, right, bottom, top])
