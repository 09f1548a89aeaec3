"""Nested dissection: the order in which to eliminate a set of grid nodes, front by front."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Front(NamedTuple):
    """A dense block of the elimination. Nodes are listed in the order of their elimination."""

    #: The nodes eliminated here, then those that they are coupled to.
    nodes: np.ndarray
    pivot_count: int
    #: For each child: its index, and where the nodes that it left behind stand in `nodes`.
    children: list[tuple[int, np.ndarray]]
    #: The matrix's own entries in the pivots' rows, on and above the diagonal.
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    depth: int


def dissect(
    matrix: sp.csr_array, columns: int, eliminated: np.ndarray, kept: np.ndarray, leaf_nodes: int
) -> list[Front]:
    """Fronts, children first, that condense the `eliminated` nodes onto the `kept` ones.

    Node n lies at divmod(n, columns). Edges may wrap round the grid. The last front's remaining
    nodes are all of `kept`, in the order given.
    """
    tree: list[tuple[np.ndarray, list[int], int]] = []

    def split(nodes: np.ndarray, depth: int) -> int:
        parts: list[np.ndarray] = []
        pivots = nodes
        if len(nodes) > leaf_nodes:
            pivots, parts = _cut(nodes, columns)
        children = [split(part, depth + 1) for part in parts if len(part)]
        tree.append((pivots, children, depth))
        return len(tree) - 1

    # The first row and column carry the edges that wrap round, so they go last.
    wraps = (eliminated < columns) | (eliminated % columns == 0)
    if wraps.any():
        tree.append((eliminated[wraps], [split(eliminated[~wraps], 1)], 0))
    else:
        split(eliminated, 0)

    order = np.concatenate([pivots for pivots, _, _ in tree] + [kept])
    upper = sp.csr_array(sp.triu(matrix[order][:, order]))
    entry_rows = np.repeat(np.arange(len(order)), np.diff(upper.indptr))
    fronts: list[Front] = []
    left_behind: list[np.ndarray] = []
    first = 0
    for pivots, children, depth in tree:
        last = first + len(pivots)
        entries = slice(upper.indptr[first], upper.indptr[last])
        own = np.arange(first, len(order) if depth == 0 else last)
        ranks = np.unique(
            np.concatenate([own, upper.indices[entries], *(left_behind[c] for c in children)])
        )
        fronts.append(
            Front(
                nodes=order[ranks],
                pivot_count=len(pivots),
                children=[(c, ranks.searchsorted(left_behind[c])) for c in children],
                rows=entry_rows[entries] - first,
                columns=ranks.searchsorted(upper.indices[entries]),
                values=upper.data[entries],
                depth=depth,
            )
        )
        left_behind.append(ranks[len(pivots) :])
        first = last
    return fronts


def runs(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Rows of (source, target, length) for the stretches in which both indices count up by 1."""
    breaks = np.flatnonzero((np.diff(sources) != 1) | (np.diff(targets) != 1)) + 1
    starts = np.concatenate([[0], breaks])[: len(sources)]
    lengths = np.diff(np.append(starts, len(sources)))
    return np.stack([sources[starts], targets[starts], lengths], axis=1)


def _cut(nodes: np.ndarray, columns: int) -> tuple[np.ndarray, list[np.ndarray]]:
    x, y = np.divmod(nodes, columns)
    along = x if np.ptp(x) >= np.ptp(y) else y
    middle = (along.min() + along.max()) // 2
    return nodes[along == middle], [nodes[along < middle], nodes[along > middle]]
