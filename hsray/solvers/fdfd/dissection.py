"""Nested dissection: the order in which to eliminate a set of grid nodes, front by front.

A line of nodes cuts the set in two. Each half is eliminated in the same way, and then the cut.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Front(NamedTuple):
    """A dense block of the elimination. Nodes are listed in the order of their elimination."""

    #: The nodes eliminated here, which are its pivots, and then those that they are coupled to.
    nodes: np.ndarray
    pivot_count: int
    #: For each child: its index, and where the nodes that it left behind stand in `nodes`.
    children: list[tuple[int, np.ndarray]]
    #: The matrix's own entries in the pivots' rows, on and above the diagonal. Rows and columns
    #: are places in `nodes`.
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    #: 0 for the last front, 1 for its children, and so on.
    depth: int


class _Branch(NamedTuple):
    """A cut or a leaf in the tree of the dissection. Each becomes one front."""

    pivots: np.ndarray
    #: Indices of earlier branches.
    children: list[int]
    depth: int


def dissect(
    matrix: sp.csr_array, columns: int, eliminated: np.ndarray, kept: np.ndarray, leaf_nodes: int
) -> list[Front]:
    """Plan the fronts that condense the `eliminated` nodes onto the `kept` ones.

    Args:
        matrix: The symmetric couplings, (nodes, nodes). Edges may wrap round the grid.
        columns: The grid's nodes along y. Node n lies at (x, y) = divmod(n, columns).
        eliminated: The numbers of the nodes to eliminate.
        kept: The numbers of the nodes that remain.
        leaf_nodes: A set of at most this many nodes is not cut further.

    Returns:
        The fronts, children first. The last one leaves behind all of `kept`, in the order given.
    """
    tree = _dissection_tree(eliminated, columns, leaf_nodes)

    # From here on a node is known by its rank: its place in the order of elimination.
    order = np.concatenate([branch.pivots for branch in tree] + [kept])
    upper = sp.csr_array(sp.triu(matrix[order][:, order]))
    entry_rows = np.repeat(np.arange(len(order)), np.diff(upper.indptr))

    fronts: list[Front] = []
    left_behind: list[np.ndarray] = []
    start = 0
    for pivots, children, depth in tree:
        stop = start + len(pivots)
        entries = slice(upper.indptr[start], upper.indptr[stop])
        entry_columns = upper.indices[entries]

        members = [np.arange(start, stop), entry_columns]
        members += [left_behind[child] for child in children]
        if depth == 0:
            kept_ranks = np.arange(stop, len(order))
            members.append(kept_ranks)
        ranks = np.unique(np.concatenate(members))

        fronts.append(
            Front(
                nodes=order[ranks],
                pivot_count=len(pivots),
                children=[(child, ranks.searchsorted(left_behind[child])) for child in children],
                rows=entry_rows[entries] - start,
                columns=ranks.searchsorted(entry_columns),
                values=upper.data[entries],
                depth=depth,
            )
        )
        left_behind.append(ranks[len(pivots) :])
        start = stop
    return fronts


def consecutive_runs(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Group a map between indices into runs, each of which can be copied as one slice.

    Args:
        sources: Indices to read, (count,).
        targets: The index to which each goes, (count,).

    Returns:
        A row (first source, first target, length) for each stretch in which both count up by 1.
    """
    jumps = (np.diff(sources) != 1) | (np.diff(targets) != 1)
    starts_a_run = np.ones(len(sources), bool)
    starts_a_run[1:] = jumps
    starts = np.flatnonzero(starts_a_run)
    lengths = np.diff(np.append(starts, len(sources)))
    return np.stack([sources[starts], targets[starts], lengths], axis=1)


def _dissection_tree(eliminated: np.ndarray, columns: int, leaf_nodes: int) -> list[_Branch]:
    """Cut the nodes again and again, and list the cuts and leaves with children first."""
    tree: list[_Branch] = []

    def add_branch(nodes: np.ndarray, depth: int) -> int:
        """Add the branch of these nodes after all of its descendants, and return its index."""
        if len(nodes) <= leaf_nodes:
            tree.append(_Branch(nodes, children=[], depth=depth))
        else:
            cut, halves = _cut(nodes, columns)
            children = [add_branch(half, depth + 1) for half in halves if len(half)]
            tree.append(_Branch(cut, children, depth))
        return len(tree) - 1

    # The first row and column carry the edges that wrap round, so they go last.
    wraps = (eliminated < columns) | (eliminated % columns == 0)
    if wraps.any():
        rest = add_branch(eliminated[~wraps], depth=1)
        tree.append(_Branch(eliminated[wraps], children=[rest], depth=0))
    else:
        add_branch(eliminated, depth=0)
    return tree


def _cut(nodes: np.ndarray, columns: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the line of nodes across the middle of the longer side, and the two halves."""
    x, y = np.divmod(nodes, columns)
    along = x if np.ptp(x) >= np.ptp(y) else y
    middle = (along.min() + along.max()) // 2
    return nodes[along == middle], [nodes[along < middle], nodes[along > middle]]
