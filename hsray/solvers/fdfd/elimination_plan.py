"""The interior's elimination, laid out as the flat tables that the kernels walk."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hsray.solvers.fdfd.dissection import Front, dissect, runs
from hsray.solvers.fdfd.folded_graph import FoldedBox
from hsray.solvers.fdfd.tiles import PANEL
from hsray.solvers.simd import LANES

LEAF_NODES = 16


class Plan(NamedTuple):
    """See `kernels` for the columns. Padding points at a spare node, numbered `box.size`."""

    fronts: np.ndarray
    links: np.ndarray
    stretches: np.ndarray
    nodes: np.ndarray
    #: Where in the buffer of squares each coupling between neighbours goes, and its edge's number.
    edges: np.ndarray
    edge_numbers: np.ndarray


def round_up(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple


def square_strides(size: int, start: int = 0) -> tuple[int, int]:
    """Stride and origin of a front whose rows have room for the first panel's overhang."""
    width = round_up(size, PANEL)
    # An odd number of cache lines per row keeps a tile's rows out of one cache set.
    stride = width + LANES * (1 - width // LANES % 2)
    return stride, start + width - size


def make_plan(box: FoldedBox) -> Plan:
    fronts = dissect(box.edges, box.shape[1], box.interior, box.boundary, LEAF_NODES)
    pivots = [round_up(front.pivot_count) for front in fronts]
    sizes = [
        padded + round_up(len(front.nodes) - front.pivot_count)
        for front, padded in zip(fronts, pivots, strict=True)
    ]
    table, links, stretches, nodes, edges = [], [], [], [], []
    factor_at = node_at = edge_at = stretch_at = 0
    for index, (front, start) in enumerate(zip(fronts, _square_starts(fronts, sizes), strict=True)):
        size, (stride, origin) = sizes[index], square_strides(sizes[index], start)
        places = np.arange(len(front.nodes))
        places[front.pivot_count :] += pivots[index] - front.pivot_count
        nodes.append(np.full(size, box.size))
        nodes[-1][places] = front.nodes
        edges.append(origin + front.rows * stride + places[front.columns])
        for child, targets in front.children:
            stretches.append(runs(pivots[child] + np.arange(len(targets)), places[targets]))
            links.append((child, stretch_at, stretch_at + len(stretches[-1])))
            stretch_at += len(stretches[-1])
        edge_span = (edge_at, edge_at + len(edges[-1]))
        link_span = (len(links) - len(front.children), len(links))
        table.append(
            (pivots[index], size, stride, origin, factor_at, node_at, *edge_span, *link_span)
        )
        factor_at += size * pivots[index]
        node_at += size
        edge_at = edge_span[1]
    return Plan(
        fronts=np.array(table),
        links=np.array(links, dtype=np.int64).reshape(-1, 3),
        stretches=np.concatenate([np.empty((0, 3), np.int64), *stretches]),
        nodes=np.concatenate(nodes).astype(np.uint32),
        edges=np.concatenate(edges).astype(np.uint32),
        edge_numbers=np.concatenate([front.values - 1 for front in fronts]).astype(np.uint32),
    )


def _square_starts(fronts: list[Front], sizes: list[int]) -> list[int]:
    """A square is dead once its parent is assembled, so two per depth are enough."""
    slots = [(front.depth, 0) for front in fronts]
    for front in fronts:
        for position, (child, _) in enumerate(front.children):
            slots[child] = (front.depth + 1, position)
    room: dict[tuple[int, int], int] = defaultdict(int)
    for slot, size in zip(slots, sizes, strict=True):
        room[slot] = max(room[slot], (size + 1) * square_strides(size)[0])
    starts = dict(zip(room, np.cumsum([0, *room.values()]).tolist(), strict=False))
    return [starts[slot] for slot in slots]
