"""The elimination of the design region, laid out as the flat tables that the kernels walk."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hsray.solvers.fdfd.dissection import Front, consecutive_runs, dissect
from hsray.solvers.fdfd.folded_graph import FoldedBox
from hsray.solvers.fdfd.tiles import PANEL
from hsray.solvers.simd import LANES

#: A set of at most this many nodes is eliminated as one front.
LEAF_NODES = 16


class EliminationPlan(NamedTuple):
    """Tables of integers that serve every design of one shape. `frontal_kernels` names the columns.

    Fronts are padded to multiples of LANES with a spare node, numbered `box.size`.
    """

    #: A row for each front, children first.
    fronts: np.ndarray
    #: A row for each link from a child to its parent.
    links: np.ndarray
    #: A row for each stretch of unknowns that are consecutive in both a child and its parent.
    runs: np.ndarray
    #: The nodes of all fronts, end to end.
    nodes: np.ndarray
    #: Where in the buffer of squares each coupling between neighbours goes.
    edge_places: np.ndarray
    #: The number of that coupling's edge, which is its index in the flat weights.
    edge_numbers: np.ndarray


def round_up(count: int, multiple: int = LANES) -> int:
    """Return the smallest multiple of `multiple` that is at least `count`."""
    return (count + multiple - 1) // multiple * multiple


def stride_and_origin(size: int, start: int = 0) -> tuple[int, int]:
    """Lay out a front so that its rows have room for the first panel's overhang on the left.

    Args:
        size: The front's unknowns, a multiple of LANES.
        start: Where its room begins in the buffer.

    Returns:
        The distance between its rows, and the index of its entry (0, 0), both in doubles.
    """
    width = round_up(size, PANEL)
    # An odd number of cache lines per row keeps a tile's rows out of one cache set.
    stride = width
    if width // LANES % 2 == 0:
        stride += LANES
    return stride, start + width - size


def square_room(size: int) -> int:
    """Return the doubles that a front of `size` unknowns takes in the buffer, with a spare row."""
    stride, _ = stride_and_origin(size)
    return (size + 1) * stride


def make_plan(box: FoldedBox) -> EliminationPlan:
    """Plan the elimination of a box's interior onto its boundary."""
    fronts = dissect(box.edges, box.shape[1], box.interior, box.boundary, LEAF_NODES)
    padded_pivots = [round_up(front.pivot_count) for front in fronts]
    sizes = [_padded_size(front) for front in fronts]
    square_starts = _square_starts(fronts, sizes)

    table = []
    links: list[tuple[int, int, int]] = []
    runs = [np.empty((0, 3), np.int64)]
    nodes = []
    edge_places = []
    # How much the earlier fronts have taken of the factors' buffer and of each table.
    factor_count = 0
    node_count = 0
    edge_count = 0
    run_count = 0
    for front, pivots, size, start in zip(fronts, padded_pivots, sizes, square_starts, strict=True):
        stride, origin = stride_and_origin(size, start)

        # Each node's place in the padded front. Padding follows the pivots, and then the rest.
        places = np.arange(len(front.nodes))
        places[front.pivot_count :] += pivots - front.pivot_count
        padded_nodes = np.full(size, box.size)
        padded_nodes[places] = front.nodes
        nodes.append(padded_nodes)
        edge_places.append(origin + front.rows * stride + places[front.columns])

        first_link = len(links)
        for child, targets in front.children:
            places_in_child = padded_pivots[child] + np.arange(len(targets))
            child_runs = consecutive_runs(places_in_child, places[targets])
            runs.append(child_runs)
            links.append((child, run_count, run_count + len(child_runs)))
            run_count += len(child_runs)

        edge_span = (edge_count, edge_count + len(front.rows))
        link_span = (first_link, len(links))
        table.append(
            (pivots, size, stride, origin, factor_count, node_count, *edge_span, *link_span)
        )
        factor_count += size * pivots
        node_count += size
        edge_count += len(front.rows)

    # The entries of `box.edges` are the edges' numbers plus 1.
    edge_numbers = [front.values - 1 for front in fronts]
    return EliminationPlan(
        fronts=np.array(table),
        links=np.array(links, dtype=np.int64).reshape(-1, 3),
        runs=np.concatenate(runs),
        nodes=np.concatenate(nodes).astype(np.uint32),
        edge_places=np.concatenate(edge_places).astype(np.uint32),
        edge_numbers=np.concatenate(edge_numbers).astype(np.uint32),
    )


def _padded_size(front: Front) -> int:
    return round_up(front.pivot_count) + round_up(len(front.nodes) - front.pivot_count)


def _square_starts(fronts: list[Front], sizes: list[int]) -> list[int]:
    """Return where each front's room begins in the buffer of squares.

    A square is dead once its parent is assembled, so two slots per depth are enough: one for first
    children and one for second children.
    """
    slots = [(front.depth, 0) for front in fronts]
    for front in fronts:
        for position, (child, _) in enumerate(front.children):
            slots[child] = (front.depth + 1, position)

    slot_rooms: dict[tuple[int, int], int] = defaultdict(int)
    for slot, size in zip(slots, sizes, strict=True):
        slot_rooms[slot] = max(slot_rooms[slot], square_room(size))

    slot_starts = {}
    start = 0
    for slot, room in slot_rooms.items():
        slot_starts[slot] = start
        start += room
    return [slot_starts[slot] for slot in slots]
