"""The compiled time step. `stepping.PlainStepper` does the same in a few lines of torch.

A row is all cells of one x. Its memory is a run of layers, each LANES cells thick in z; a layer is
a run of blocks along y; and a block holds LANES cells of each of nine arrays. Rows and layers have
zeros on each side. One step of a row needs only its two neighbours, so several steps go through
the rows together, each a row behind the one before, while those rows are in the cache.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hsray.solvers import simd
from hsray.solvers.compiling import compiler
from hsray.solvers.simd import (
    LANES,
    emit_address,
    load,
    one_ahead,
    one_behind,
    splat,
    spread,
    store,
)

#: Where each array starts in a block. K is the inverse permittivity.
EX, EY, EZ, HX, HY, HZ, KX, KY, KZ = range(0, 9 * LANES, LANES)
BLOCK = 9 * LANES
#: The coefficients of a place along an axis, three for H and three for E; and the numbers that the
#: PML keeps for a block along one axis.
RATIOS, KEPT = 6, 4 * LANES
#: Entries of `sizes`: the counts; along each axis, the ends of what lies clear of the PML; and the
#: box of rows, columns and layers in which K has an xy entry.
ROWS, COLUMNS, LAYERS, CLEAR, COUPLED = 0, 1, 2, 3, 9
#: Columns of the table of tasks. A task takes some steps, and may record the fields after them.
FIRST_STEP, STEPS, RECORD = range(3)
#: Doubles as the spacing of the threads' counters, which keeps each on a cache line of its own.
COUNTER_STRIDE = 16

_compiled = compiler(simd.__file__, error_model="numpy", _nrt=False)
_inlined = numba.njit(inline="always", _nrt=False)
Array = np.ndarray


@intrinsic
def _observe(_: Any, array: Any, index: Any) -> Any:
    """Read what another thread published, and with it all that it wrote before."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(emit_address(context, builder, signature, args, 0), "acquire", 8)

    return types.int64(array, types.int64), build


@intrinsic
def _publish(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(
            args[2], emit_address(context, builder, signature, args, 0), "release", 8
        )

    return types.void(array, types.int64, types.int64), build


@intrinsic
def _give_way(_: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.void(), build


@_inlined
def _pml_place(index: int, low: int, high: int) -> int:
    """A cell's number among those in the PML along its axis, or -1 if it is clear of it."""
    return index if index < low else index - high + low if index >= high else -1


@_inlined
def _slopes(
    first: Any, second: Any, ratios: Array, at: int, is_z: bool, memory: Array, kept_at: int
) -> tuple[Any, Any]:
    """Two differences along one axis, scaled; see `mesh.difference_coefficients`.

    `kept_at` is where the PML keeps its psi for them, and negative outside it.
    """
    ratio = load(ratios, at) if is_z else spread(ratios, at)
    if kept_at < 0:
        return ratio * first, ratio * second
    decay = load(ratios, at + LANES) if is_z else spread(ratios, at + 1)
    gain = load(ratios, at + 2 * LANES) if is_z else spread(ratios, at + 2)
    first_kept, second_kept = load(memory, kept_at), load(memory, kept_at + LANES)
    store(memory, kept_at, decay * first_kept + gain * first)
    store(memory, kept_at + LANES, decay * second_kept + gain * second)
    return ratio * first + first_kept, ratio * second + second_kept


@_compiled
def _update_row(
    cells: Array, sizes: Array, ratios: Array, memory: Array, row: int, curls: Array
) -> None:
    """H -= curl E, and then E += K curl H, block by block.

    One pass does both, as H needs the old E ahead of it, and E the new H behind it.
    """
    rows, columns, layers = sizes[ROWS], sizes[COLUMNS], sizes[LAYERS]
    low_x, high_x = sizes[CLEAR], sizes[CLEAR + 1]
    low_y, high_y = sizes[CLEAR + 2], sizes[CLEAR + 3]
    low_z, high_z = sizes[CLEAR + 4], sizes[CLEAR + 5]
    to_z = (columns + 2) * BLOCK
    to_x = layers * to_z
    pml_rows, pml_columns = low_x + rows - high_x, low_y + columns - high_y
    pml_layers = low_z + layers - high_z
    x_place, x_at = _pml_place(row, low_x, high_x), row * RATIOS
    zero = spread(ratios, 0) - spread(ratios, 0)
    for layer in range(layers):
        # The PML's memory holds KEPT numbers for each block in it: along x, then y, then z.
        z_place, z_at = _pml_place(layer, low_z, high_z), (rows + columns + layer * LANES) * RATIOS
        x_first = (x_place * layers + layer) * columns
        y_first = pml_rows * layers * columns + (row * layers + layer) * pml_columns
        z_first = (pml_rows * columns + rows * pml_columns) * layers
        z_first += (row * pml_layers + z_place) * columns
        keeps_curl = sizes[COUPLED + 4] <= layer < sizes[COUPLED + 5]
        at = (row + 1) * to_x + layer * to_z + BLOCK
        # Past the first and the last layer, a block of zeros stands in for the neighbour.
        above, below = at + to_z if layer < layers - 1 else 0, at - to_z if layer else 0
        ex, ez, hx, hz = load(cells, at + EX), load(cells, at + EZ), zero, zero
        for column in range(columns):
            y_at, y_place = (rows + column) * RATIOS, _pml_place(column, low_y, high_y)
            x_kept = -KEPT if x_place < 0 else (x_first + column) * KEPT
            y_kept = -KEPT if y_place < 0 else (y_first + y_place) * KEPT
            z_kept = -KEPT if z_place < 0 else (z_first + column) * KEPT

            # `ab` is the slope of component a along b.
            ey = load(cells, at + EY)
            next_ex, next_ez = load(cells, at + BLOCK + EX), load(cells, at + BLOCK + EZ)
            yx, zx = load(cells, at + to_x + EY) - ey, load(cells, at + to_x + EZ) - ez
            xz = one_ahead(ex, load(cells, above + EX)) - ex
            yz = one_ahead(ey, load(cells, above + EY)) - ey
            yx, zx = _slopes(yx, zx, ratios, x_at, False, memory, x_kept)
            xy, zy = _slopes(next_ex - ex, next_ez - ez, ratios, y_at, False, memory, y_kept)
            xz, yz = _slopes(xz, yz, ratios, z_at, True, memory, z_kept)
            last_hx, last_hz = hx, hz
            hx = load(cells, at + HX) + yz - zy
            hy = load(cells, at + HY) + zx - xz
            hz = load(cells, at + HZ) + xy - yx
            store(cells, at + HX, hx)
            store(cells, at + HY, hy)
            store(cells, at + HZ, hz)

            yx, zx = hy - load(cells, at - to_x + HY), hz - load(cells, at - to_x + HZ)
            xz = hx - one_behind(load(cells, below + HX), hx)
            yz = hy - one_behind(load(cells, below + HY), hy)
            xy, zy, half = hx - last_hx, hz - last_hz, KEPT // 2
            yx, zx = _slopes(yx, zx, ratios, x_at + 3, False, memory, x_kept + half)
            xy, zy = _slopes(xy, zy, ratios, y_at + 3, False, memory, y_kept + half)
            xz, yz = _slopes(xz, yz, ratios, z_at + 3 * LANES, True, memory, z_kept + half)
            store(cells, at + EX, ex + load(cells, at + KX) * (zy - yz))
            store(cells, at + EY, ey + load(cells, at + KY) * (xz - zx))
            store(cells, at + EZ, ez + load(cells, at + KZ) * (yx - xy))
            if keeps_curl:
                own = ((layer - sizes[COUPLED + 4]) * columns + column) * 3 * LANES
                store(curls, own + (row & 1) * LANES, zy - yz)
                store(curls, own + 2 * LANES, xz - zx)
            ex, ez, at, above, below = next_ex, next_ez, at + BLOCK, above + BLOCK, below + BLOCK


@_compiled
def _couple(cells: Array, sizes: Array, couplings: Array, row: int, curls: Array) -> None:
    """At each node of the row, Kxy / 4 passes the curl at its two Ex to its two Ey, and back."""
    columns, first, count = (
        sizes[COLUMNS],
        sizes[COUPLED + 2],
        sizes[COUPLED + 3] - sizes[COUPLED + 2],
    )
    layers, to_z = sizes[COUPLED + 5] - sizes[COUPLED + 4], (columns + 2) * BLOCK
    to_x = sizes[LAYERS] * to_z
    for layer in range(layers):
        at = (row + 1) * to_x + (sizes[COUPLED + 4] + layer) * to_z + (first + 1) * BLOCK
        own = (layer * columns + first) * 3 * LANES
        weights = ((row - sizes[COUPLED]) * layers + layer) * count * LANES
        for column in range(count):
            weight = load(couplings, weights + column * LANES)
            to_ey = weight * (load(curls, own) + load(curls, own + LANES))
            to_ex = weight * (load(curls, own + 2 * LANES) + load(curls, own - LANES))
            store(cells, at + EX, load(cells, at + EX) + to_ex)
            store(cells, at - to_x + EX, load(cells, at - to_x + EX) + to_ex)
            store(cells, at + EY, load(cells, at + EY) + to_ey)
            store(cells, at - BLOCK + EY, load(cells, at - BLOCK + EY) + to_ey)
            at, own = at + BLOCK, own + 3 * LANES


@_compiled
def run_tasks(
    cells: Array,
    sizes: Array,
    ratios: Array,
    memory: Array,
    couplings: Array,
    sources: tuple[Array, Array, Array, Array],
    waveforms: Array,
    probes: tuple[Array, Array],
    records: Array,
    tasks: Array,
    counters: Array,
    curls: Array,
    thread: int,
    threads: int,
) -> None:
    """This thread's share of the tasks. Each follows the one before it through the rows.

    `sources` and `probes` begin with where each row's entries start. A source entry adds its
    values, times a column of `waveforms` (steps, waves), at a place. A probe copies a place.
    """
    rows = sizes[ROWS]
    source_starts, source_places, source_waves, source_values = sources
    probe_starts, probe_places = probes
    for task in range(thread, len(tasks), threads):
        steps, record = tasks[task, STEPS], tasks[task, RECORD]
        for front in range(rows + steps):
            # A row is final for the task before once that has passed the row after it.
            while task and _observe(counters, (task - 1) * COUNTER_STRIDE) < min(front + 2, rows):
                _give_way()
            for lag in range(max(0, front - rows + 1), min(steps, front + 1)):
                row = front - lag
                _update_row(cells, sizes, ratios, memory, row, curls[lag])
                if sizes[COUPLED] <= row < sizes[COUPLED + 1]:
                    _couple(cells, sizes, couplings, row, curls[lag])
                step = tasks[task, FIRST_STEP] + lag
                if step < len(waveforms):
                    for entry in range(source_starts[row], source_starts[row + 1]):
                        at, wave = source_places[entry], splat(waveforms[step, source_waves[entry]])
                        store(
                            cells, at, load(cells, at) + wave * load(source_values, entry * LANES)
                        )
            done = front - steps
            if done >= 0:
                if record >= 0:
                    for entry in range(probe_starts[done], probe_starts[done + 1]):
                        store(records[record], entry * LANES, load(cells, probe_places[entry]))
                _publish(counters, task * COUNTER_STRIDE, done + 1)
