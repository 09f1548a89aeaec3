"""Compiled multifrontal LDL^T, without pivoting, and its back substitution.

A front is a square in a flat buffer, of which only the upper triangle counts; its entry (i, j) is
at `origin + i * stride + j`. Its size and pivot count are multiples of LANES. Its factor holds, for
each block of LANES rows of L, an array (pivots, LANES). `fields` has LANES right-hand sides per
node.
"""

import numpy as np

from hsray.solvers import simd
from hsray.solvers.fdfd import tiles
from hsray.solvers.fdfd.tiles import (
    PANEL,
    factor_block,
    solve_block,
    solve_unit_triangle,
    subtract_products,
    update_tile,
)
from hsray.solvers.simd import LANES, first_lanes, load, splat, spread, store
from hsray.support.compiling import compiler

# Columns of the table of fronts, and of the table of links from a child to its parent.
PIVOTS, SIZE, STRIDE, ORIGIN, FACTOR, NODES, EDGES, EDGES_END, LINKS, LINKS_END = range(10)
CHILD, RUNS, RUNS_END = range(3)

# Nothing here allocates, so reference counting can go. A zero pivot must give inf, not raise.
_compiled = compiler(simd.__file__, tiles.__file__, error_model="numpy", _nrt=False)
Array = np.ndarray


@_compiled
def add_child(source: Array, child: Array, target: Array, parent: Array, stretches: Array) -> None:
    """Add what a child left behind to its parent, along rows of (source, target, length)."""
    source_stride, target_stride = child[STRIDE], parent[STRIDE]
    for across in range(len(stretches)):
        length = stretches[across, 2]
        for down in range(across + 1):
            read = child[ORIGIN] + stretches[down, 0] * source_stride + stretches[across, 0]
            write = parent[ORIGIN] + stretches[down, 1] * target_stride + stretches[across, 1]
            for row in range(stretches[down, 2]):
                column = row & -LANES if down == across else 0
                while column < length:
                    part = first_lanes(load(source, read + column), length - column)
                    store(target, write + column, load(target, write + column) + part)
                    column += LANES
                read += source_stride
                write += target_stride


@_compiled
def eliminate(squares: Array, front: Array, factors: Array, scratch: Array) -> None:
    """Factor a front's pivots, and leave their Schur complement in its place."""
    pivots, size, stride, origin = front[PIVOTS], front[SIZE], front[STRIDE], front[ORIGIN]
    factor, inverses = front[FACTOR], pivots * PANEL
    # Panels end flush with the front, so the first and shortest one takes the padding.
    for first_column in range(size - (size + PANEL - 1) // PANEL * PANEL, size, PANEL):
        for row in range(0, first_column + PANEL, LANES):
            tile, left = origin + row * stride + first_column, factor + row * pivots
            if row >= pivots:
                update_tile(
                    squares, tile, squares, tile, factors, left, scratch, 0, stride, stride, pivots
                )
                continue
            at = row * PANEL
            update_tile(squares, tile, scratch, at, factors, left, scratch, 0, stride, PANEL, row)
            for column in range(max(row, first_column), first_column + PANEL, LANES):
                block, out = at + column - first_column, factor + column * pivots + row * LANES
                if column == row:
                    factor_block(scratch, block, scratch, inverses + row, factors, out)
                else:
                    diagonal = left + row * LANES
                    solve_block(
                        scratch, block, scratch, inverses + row, factors, out, factors, diagonal
                    )


@_compiled
def fill_front(squares: Array, front: Array, packed: Array) -> None:
    """Set a front to zero, or to `packed`: its rows from their diagonal block on."""
    read = 0
    for row in range(front[SIZE]):
        start = front[ORIGIN] + row * front[STRIDE]
        for column in range(row & -LANES, front[SIZE], LANES):
            store(squares, start + column, load(packed, read) if len(packed) else splat(0.0))
            read += LANES


@_compiled
def factor_fronts(
    fronts: Array,
    links: Array,
    stretches: Array,
    nodes: Array,
    edges: Array,
    edge_numbers: Array,
    diagonal: Array,
    weights: Array,
    squares: Array,
    factors: Array,
    scratch: Array,
) -> None:
    """Assemble and eliminate every front, children first."""
    for index in range(len(fronts)):
        front = fronts[index]
        fill_front(squares, front, scratch[:0])
        for pivot in range(front[PIVOTS]):
            node = nodes[front[NODES] + pivot]
            squares[front[ORIGIN] + pivot * (front[STRIDE] + 1)] = diagonal[node]
        for edge in range(front[EDGES], front[EDGES_END]):
            squares[edges[edge]] = -weights[edge_numbers[edge]]
        for link in range(front[LINKS], front[LINKS_END]):
            child, first, last = links[link, CHILD], links[link, RUNS], links[link, RUNS_END]
            add_child(squares, fronts[child], squares, front, stretches[first:last])
        eliminate(squares, front, factors, scratch)


@_compiled
def substitute(fronts: Array, nodes: Array, factors: Array, fields: Array, scratch: Array) -> None:
    """From the field on the last front's remaining nodes, the field on all pivots.

    `nodes` has a row for each half of the region, as halves share their factors.
    """
    for index in range(len(fronts) - 1, -1, -1):
        front = fronts[index]
        pivots, size, factor, first = front[PIVOTS], front[SIZE], front[FACTOR], front[NODES]
        for half in range(len(nodes)):
            own = nodes[half, first : first + size]
            for place in range(pivots):
                store(scratch, place * LANES, splat(0.0))
            for place in range(pivots, size):
                store(scratch, place * LANES, load(fields, own[place] * LANES))
            for row in range(size - LANES, -1, -LANES):
                block = factor + row * pivots
                if row < pivots:
                    solve_unit_triangle(factors, block + row * LANES, scratch, row * LANES)
                subtract_products(
                    factors, block, scratch, row * LANES, scratch, 0, min(row, pivots)
                )
            for place in range(pivots):
                store(fields, own[place] * LANES, load(scratch, place * LANES))


@_compiled
def read_symmetric(squares: Array, front: Array, scale: float, out: Array) -> None:
    """The leading part of a front's Schur complement, times `scale`, in both triangles."""
    corner = front[ORIGIN] + front[PIVOTS] * (front[STRIDE] + 1)
    for row in range(len(out)):
        for column in range(row, len(out)):
            out[row, column] = out[column, row] = (
                scale * squares[corner + row * front[STRIDE] + column]
            )


@_compiled
def residual_norms(
    diagonal: Array, weights: Array, fields: Array, columns: int, norms: Array
) -> None:
    """Per lane, the squared norm of A u inside the ring, then that of u."""
    residuals, sizes, count = splat(0.0), splat(0.0), len(weights) // 2
    for row in range(1, count // columns - 1):
        for node in range(row * columns + 1, (row + 1) * columns - 1):
            around = splat(0.0)
            for edge, step in ((node, columns), (count + node, 1)):
                around = around + spread(weights, edge) * load(fields, (node + step) * LANES)
                around = around + spread(weights, edge - step) * load(fields, (node - step) * LANES)
            here = load(fields, node * LANES)
            residual = spread(diagonal, node) * here - around
            residuals, sizes = residuals + residual * residual, sizes + here * here
    store(norms, 0, residuals)
    store(norms, LANES, sizes)


@_compiled
def node_products(fields: Array, scale: float, products: Array) -> None:
    """scale * u * v inside the ring: (ports, x, y). `fields` (x, y, lanes) holds u, then each v."""
    for x in range(products.shape[1]):
        for port in range(products.shape[0]):
            for y in range(products.shape[2]):
                products[port, x, y] = scale * (
                    fields[x + 1, y + 1, 0] * fields[x + 1, y + 1, port + 1]
                )


@_compiled
def edge_products(fields: Array, weights: Array, scale: float, products: Array) -> None:
    """The same for scale * w^2 * du * dv over each node's four edges; `weights` (2, x, y)."""
    for x in range(1, products.shape[1] + 1):
        for y in range(1, products.shape[2] + 1):
            u = fields[x, y, 0]
            left = scale * weights[0, x - 1, y] ** 2 * (u - fields[x - 1, y, 0])
            right = scale * weights[0, x, y] ** 2 * (u - fields[x + 1, y, 0])
            down = scale * weights[1, x, y - 1] ** 2 * (u - fields[x, y - 1, 0])
            up = scale * weights[1, x, y] ** 2 * (u - fields[x, y + 1, 0])
            for lane in range(1, products.shape[0] + 1):
                v = fields[x, y, lane]
                products[lane - 1, x - 1, y - 1] = (
                    left * (v - fields[x - 1, y, lane])
                    + right * (v - fields[x + 1, y, lane])
                    + down * (v - fields[x, y - 1, lane])
                    + up * (v - fields[x, y + 1, lane])
                )
