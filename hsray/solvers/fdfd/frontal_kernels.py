"""Compiled kernels for a multifrontal L D L^T without pivoting, and for its back substitution.

A front is a dense symmetric block of the matrix. Its first unknowns, the pivots, are eliminated,
and the Schur complement that remains is added to its parent front. The kernels work on flat
buffers of doubles:

- `squares` holds the fronts. Entry (i, j) of one is at `origin + i * stride + j`, and only the
  upper triangle counts. A front's size and its pivot count are multiples of LANES.
- `factors` holds each front's L: for each block of LANES rows of L, an array (pivots, LANES).
- `fields` holds LANES right-hand sides for each node.

An argument called `front`, `child` or `parent` is a row of integers, with the columns below.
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

# The columns of `EliminationPlan.fronts`.
PIVOTS = 0  # The unknowns that the front eliminates, with padding.
SIZE = 1  # All of its unknowns, with padding.
STRIDE = 2  # The distance between its rows in `squares`.
ORIGIN = 3  # Where it starts in `squares`.
FACTOR = 4  # Where its L starts in `factors`.
NODES = 5  # Where its nodes start in `EliminationPlan.nodes`.
EDGES = 6  # Where its edges start and end in `EliminationPlan.edge_places`.
EDGES_END = 7
LINKS = 8  # Where the links to its children start and end in `EliminationPlan.links`.
LINKS_END = 9

# The columns of `EliminationPlan.links`.
CHILD = 0  # The child's row in `EliminationPlan.fronts`.
RUNS = 1  # Where its runs start and end in `EliminationPlan.runs`.
RUNS_END = 2

# The columns of `EliminationPlan.runs`.
IN_CHILD = 0  # The run's first unknown, as the child numbers it.
IN_PARENT = 1  # The same unknown, as the parent numbers it.
LENGTH = 2

# Nothing here allocates, so reference counting can go. A zero pivot must give inf, not raise.
_compiled = compiler(simd.__file__, tiles.__file__, error_model="numpy", _nrt=False)
Array = np.ndarray


@_compiled
def add_child(source: Array, child: Array, target: Array, parent: Array, runs: Array) -> None:
    """Add a child's Schur complement to its parent front.

    Args:
        source: The buffer that holds the front `child`.
        target: The buffer that holds the front `parent`.
        runs: The stretches of unknowns that are consecutive in both fronts, (runs, 3).
    """
    source_stride = child[STRIDE]
    target_stride = parent[STRIDE]
    for across in range(len(runs)):
        length = runs[across, LENGTH]
        for down in range(across + 1):
            read = child[ORIGIN] + runs[down, IN_CHILD] * source_stride + runs[across, IN_CHILD]
            write = parent[ORIGIN] + runs[down, IN_PARENT] * target_stride + runs[across, IN_PARENT]
            for row in range(runs[down, LENGTH]):
                column = 0
                if down == across:
                    # Skip the lower triangle: start at `row`, rounded down to a multiple of LANES.
                    column = row & -LANES
                while column < length:
                    part = first_lanes(load(source, read + column), length - column)
                    store(target, write + column, load(target, write + column) + part)
                    column += LANES
                read += source_stride
                write += target_stride


@_compiled
def eliminate(squares: Array, front: Array, factors: Array, scratch: Array) -> None:
    """Factor a front's pivots into `factors`, and leave their Schur complement in `squares`.

    The front is done one panel of columns at a time. Meanwhile `scratch` holds that panel's part
    of D L^T, (pivots, PANEL), and after it the inverse pivots.
    """
    pivots = front[PIVOTS]
    size = front[SIZE]
    stride = front[STRIDE]
    origin = front[ORIGIN]
    factor = front[FACTOR]
    inverse_pivots = pivots * PANEL
    # Panels end flush with the front, so the first and shortest one takes the padding.
    padded_size = (size + PANEL - 1) // PANEL * PANEL
    for first_column in range(size - padded_size, size, PANEL):
        for row in range(0, first_column + PANEL, LANES):
            tile = origin + row * stride + first_column
            left = factor + row * pivots
            if row >= pivots:
                # This tile belongs to the Schur complement, and is updated in place.
                update_tile(
                    squares, tile, squares, tile, factors, left, scratch, 0, stride, stride, pivots
                )
                continue

            # This tile is in the pivots' rows. It is updated into `scratch`, and factored there.
            copy = row * PANEL
            update_tile(squares, tile, scratch, copy, factors, left, scratch, 0, stride, PANEL, row)
            for column in range(max(row, first_column), first_column + PANEL, LANES):
                block = copy + column - first_column
                out = factor + column * pivots + row * LANES
                inverses = inverse_pivots + row
                if column == row:
                    factor_block(scratch, block, scratch, inverses, factors, out)
                else:
                    diagonal = left + row * LANES
                    solve_block(scratch, block, scratch, inverses, factors, out, factors, diagonal)


@_compiled
def fill_front(squares: Array, front: Array, packed: Array) -> None:
    """Set a front to the values in `packed`, or to zero if that is empty.

    `packed` holds the front's rows end to end, each from its diagonal block on.
    """
    read = 0
    for row in range(front[SIZE]):
        row_start = front[ORIGIN] + row * front[STRIDE]
        diagonal_block = row & -LANES
        for column in range(diagonal_block, front[SIZE], LANES):
            store(squares, row_start + column, load(packed, read) if len(packed) else splat(0.0))
            read += LANES


@_compiled
def factor_fronts(
    fronts: Array,
    links: Array,
    runs: Array,
    nodes: Array,
    edge_places: Array,
    edge_numbers: Array,
    diagonal: Array,
    weights: Array,
    squares: Array,
    factors: Array,
    scratch: Array,
) -> None:
    """Assemble and eliminate every front, children first.

    Args:
        fronts, links, runs, nodes, edge_places, edge_numbers: The tables of an `EliminationPlan`.
        diagonal: The diagonal of A, (nodes + 1,). The last entry is 1, for the padding's node.
        weights: The weight w of each edge, (2 * nodes,). Its entry in A is -w.
        squares: Is left with the last front's Schur complement.
        factors: Receives L.
        scratch: Room for `eliminate`.
    """
    for index in range(len(fronts)):
        front = fronts[index]
        fill_front(squares, front, scratch[:0])
        for pivot in range(front[PIVOTS]):
            node = nodes[front[NODES] + pivot]
            squares[front[ORIGIN] + pivot * (front[STRIDE] + 1)] = diagonal[node]
        for edge in range(front[EDGES], front[EDGES_END]):
            squares[edge_places[edge]] = -weights[edge_numbers[edge]]
        for link in range(front[LINKS], front[LINKS_END]):
            child = links[link, CHILD]
            first_run = links[link, RUNS]
            end_run = links[link, RUNS_END]
            add_child(squares, fronts[child], squares, front, runs[first_run:end_run])
        eliminate(squares, front, factors, scratch)


@_compiled
def substitute(fronts: Array, nodes: Array, factors: Array, fields: Array, scratch: Array) -> None:
    """Fill in the field on all pivots, by back substitution with no source on them: L^T u = 0.

    Args:
        fronts: The table of fronts, children first.
        nodes: The fronts' nodes, (halves, places). The region's halves share their factors.
        factors: L, as `eliminate` left it.
        fields: Is read on the nodes that the last front keeps, and written on all pivots.
        scratch: Room for the field on one front.
    """
    for index in range(len(fronts) - 1, -1, -1):
        front = fronts[index]
        pivots = front[PIVOTS]
        size = front[SIZE]
        factor = front[FACTOR]
        first_node = front[NODES]
        for half in range(len(nodes)):
            front_nodes = nodes[half, first_node : first_node + size]
            for place in range(pivots):
                store(scratch, place * LANES, splat(0.0))
            for place in range(pivots, size):
                store(scratch, place * LANES, load(fields, front_nodes[place] * LANES))

            for row in range(size - LANES, -1, -LANES):
                block = factor + row * pivots
                if row < pivots:
                    solve_unit_triangle(factors, block + row * LANES, scratch, row * LANES)
                unsolved = min(row, pivots)
                subtract_products(factors, block, scratch, row * LANES, scratch, 0, unsolved)

            for place in range(pivots):
                store(fields, front_nodes[place] * LANES, load(scratch, place * LANES))


@_compiled
def read_symmetric(squares: Array, front: Array, scale: float, out: Array) -> None:
    """Write the leading part of a front's Schur complement, times `scale`, to all of `out`."""
    corner = front[ORIGIN] + front[PIVOTS] * (front[STRIDE] + 1)
    for row in range(len(out)):
        for column in range(row, len(out)):
            value = scale * squares[corner + row * front[STRIDE] + column]
            out[row, column] = value
            out[column, row] = value


@_compiled
def residual_norms(
    diagonal: Array, weights: Array, fields: Array, columns: int, norms: Array
) -> None:
    """Compute the squared norms of A u and of u over the design region, lane by lane.

    Args:
        diagonal, weights: The entries of A, as for `factor_fronts`.
        fields: u on the box, which is the design region with its ring.
        columns: The box's nodes along y.
        norms: Receives the LANES values of |A u|^2, and then those of |u|^2.
    """
    residual_sum = splat(0.0)
    field_sum = splat(0.0)
    node_count = len(weights) // 2
    for row in range(1, node_count // columns - 1):
        for node in range(row * columns + 1, (row + 1) * columns - 1):
            around = splat(0.0)
            # The neighbours along x, and then those along y.
            for edge, step in ((node, columns), (node_count + node, 1)):
                around = around + spread(weights, edge) * load(fields, (node + step) * LANES)
                around = around + spread(weights, edge - step) * load(fields, (node - step) * LANES)
            here = load(fields, node * LANES)
            residual = spread(diagonal, node) * here - around
            residual_sum = residual_sum + residual * residual
            field_sum = field_sum + here * here
    store(norms, 0, residual_sum)
    store(norms, LANES, field_sum)


@_compiled
def node_products(fields: Array, scale: float, products: Array) -> None:
    """Compute scale * u * v at each pixel of the design, which is the TM gradient.

    Args:
        fields: Complex, on the box, (x + 2, y + 2, lanes): u, and then each port's adjoint field v.
        products: Receives the result, (ports, x, y).
    """
    for x in range(products.shape[1]):
        for port in range(products.shape[0]):
            for y in range(products.shape[2]):
                u = fields[x + 1, y + 1, 0]
                v = fields[x + 1, y + 1, port + 1]
                products[port, x, y] = scale * (u * v)


@_compiled
def edge_products(fields: Array, weights: Array, scale: float, products: Array) -> None:
    """Sum scale * w^2 * du * dv over the four edges of each pixel, which is the TE gradient.

    Args:
        fields: Complex, on the box, (x + 2, y + 2, lanes): u, and then each port's adjoint field v.
        weights: w on the box's edges, (2, x + 2, y + 2). du and dv are differences along those.
        products: Receives the result, (ports, x, y).
    """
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
