"""The compiled time step. `stepping.PlainStepper` does the same in a few lines of torch.

A row is all cells of one x. Its memory is a line for each level in z; a line is a run of blocks
along y; and a block holds LANES cells of each of twelve arrays. Zeros lie round the rows, and
between the lines. One step of a row needs only its two neighbours, so several steps go through the
rows together, each a row behind the one before, while those rows are in the cache.

All that the innermost loop touches lies in one array. With more addresses than registers it would
run at half the speed, on a virtual machine that lets no load pass a store.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hsray.solvers import simd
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
from hsray.support.compiling import compiler

#: Where each array starts in a block. The pair that a neighbouring row reads shares a cache line.
#: K is the inverse permittivity. The curl of H is kept only where K has an xy entry.
EY, EZ, HY, HZ, EX, HX, KX, KY, KZ, KXY, CURL_X, CURL_Y = range(0, 12 * LANES, LANES)
BLOCK = 12 * LANES
#: The numbers that the PML keeps for a block along one axis. Those along z take the place of K.
KEPT, Z_KEPT = 4 * LANES, KX
#: The coefficients of a place along an axis: three for H, and three for E. A level's are followed
#: by the Kxx, Kyy and Kzz of its half-space.
RATIOS, LEVEL_RATIOS = 6, 9
#: Columns of the table of tasks. A task takes some steps, and may record the fields after them.
FIRST_STEP, STEPS, RECORD = range(3)
#: The spacing of the threads' counters, which keeps each on a cache line of its own.
COUNTER_STRIDE = 16

_compiled = compiler(__file__, simd.__file__, error_model="numpy", _nrt=False)
_inlined = numba.njit(forceinline=True, error_model="numpy", _nrt=False)
Array = np.ndarray


class Span(NamedTuple):
    """Along one axis, in rows, blocks or levels: how many there are, and the ends of two parts."""

    size: int
    #: What lies clear of the PML.
    clear_start: int
    clear_stop: int
    #: The box in which K, the inverse permittivity, has an xy entry.
    box_start: int
    box_stop: int


class Layout(NamedTuple):
    """The spans, and where each part that follows the rows starts in the array."""

    x: Span
    y: Span
    z: Span
    #: RATIOS vectors for each block of a line, RATIOS numbers for each row, and the levels' own.
    y_ratios: int
    x_ratios: int
    z_ratios: int
    #: KEPT numbers for each block that lies in the PML along x, and in that along y.
    x_kept: int
    y_kept: int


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
def _pml_count(span: Span) -> int:
    return span.size - (span.clear_stop - span.clear_start)


@_inlined
def _pml_place(span: Span, index: int) -> int:
    """A place's number among those in the PML along its axis, or -1 if it is clear of it."""
    if index < span.clear_start:
        return index
    if index < span.clear_stop:
        return -1
    return index - span.clear_stop + span.clear_start


@_inlined
def _add(array: Array, at: int, vector: Any) -> None:
    store(array, at, load(array, at) + vector)


@_inlined
def _absorbed(cells: Array, at: int, first: Any, second: Any, decay: Any, gain: Any) -> Any:
    """The PML's psi for two differences along one axis; see `mesh.difference_coefficients`."""
    first_kept, second_kept = load(cells, at), load(cells, at + LANES)
    store(cells, at, decay * first_kept + gain * first)
    store(cells, at + LANES, decay * second_kept + gain * second)
    return first_kept, second_kept


@_inlined
def _update_line(
    cells: Array, layout: Layout, row: int, level: int, in_x_pml: bool, in_z_pml: bool
) -> None:
    """H -= curl E, and then E += K curl H, block by block.

    One pass does both, as H needs the old E ahead of it, and E the new H behind it.
    """
    x, y, z, y_at, x_at, z_at, x_kept, y_kept = layout
    to_z = (y.size + 1) * BLOCK
    to_x = z.size * to_z
    first = (row + 1) * to_x + level * to_z
    # Past the first and the last level, a line of zeros stands in for the neighbour.
    to_above = to_z if level < z.size - 1 else -first
    to_below = -to_z if level else -first
    x_at, z_at = x_at + row * RATIOS, z_at + level * LEVEL_RATIOS
    x_kept += (_pml_place(x, row) * z.size + level) * y.size * KEPT
    y_kept += (row * z.size + level) * _pml_count(y) * KEPT
    clear_start, clear_stop = first + y.clear_start * BLOCK, first + y.clear_stop * BLOCK
    keeps_curl = not (in_x_pml or in_z_pml) and z.box_start <= level < z.box_stop
    hx = hz = load(cells, 0)
    at, end = first, first + y.size * BLOCK
    while at != end:
        in_y_pml = at < clear_start or at >= clear_stop
        # `ab` is the difference of component a along b.
        ex, ey, ez = load(cells, at + EX), load(cells, at + EY), load(cells, at + EZ)
        xy = one_ahead(ex, load(cells, at + BLOCK + EX)) - ex
        zy = one_ahead(ez, load(cells, at + BLOCK + EZ)) - ez
        per_y, last_hx, last_hz = load(cells, y_at), hx, hz
        hx, hz = load(cells, at + HX) - per_y * zy, load(cells, at + HZ) + per_y * xy
        if in_y_pml:
            decay, gain = load(cells, y_at + LANES), load(cells, y_at + 2 * LANES)
            xy, zy = _absorbed(cells, y_kept, xy, zy, decay, gain)
            hx, hz = hx - zy, hz + xy
        yx, zx = load(cells, at + to_x + EY) - ey, load(cells, at + to_x + EZ) - ez
        per_x = spread(cells, x_at)
        hy, hz = load(cells, at + HY) + per_x * zx, hz - per_x * yx
        if in_x_pml:
            decay, gain = spread(cells, x_at + 1), spread(cells, x_at + 2)
            yx, zx = _absorbed(cells, x_kept, yx, zx, decay, gain)
            hy, hz = hy + zx, hz - yx
        xz, yz = load(cells, at + to_above + EX) - ex, load(cells, at + to_above + EY) - ey
        per_z = spread(cells, z_at)
        hx, hy = hx + per_z * yz, hy - per_z * xz
        if in_z_pml:
            decay, gain = spread(cells, z_at + 1), spread(cells, z_at + 2)
            xz, yz = _absorbed(cells, at + Z_KEPT, xz, yz, decay, gain)
            hx, hy = hx + yz, hy - xz
        store(cells, at + HX, hx)
        store(cells, at + HY, hy)
        store(cells, at + HZ, hz)

        xy, zy = hx - one_behind(last_hx, hx), hz - one_behind(last_hz, hz)
        per_y = load(cells, y_at + 3 * LANES)
        curl_x, curl_z = per_y * zy, per_y * xy
        if in_y_pml:
            decay, gain = load(cells, y_at + 4 * LANES), load(cells, y_at + 5 * LANES)
            xy, zy = _absorbed(cells, y_kept + KEPT // 2, xy, zy, decay, gain)
            curl_x, curl_z, y_kept = curl_x + zy, curl_z + xy, y_kept + KEPT
        xz, yz = hx - load(cells, at + to_below + HX), hy - load(cells, at + to_below + HY)
        per_z = spread(cells, z_at + 3)
        curl_x, curl_y = curl_x - per_z * yz, per_z * xz
        if in_z_pml:
            decay, gain = spread(cells, z_at + 4), spread(cells, z_at + 5)
            xz, yz = _absorbed(cells, at + Z_KEPT + KEPT // 2, xz, yz, decay, gain)
            curl_x, curl_y = curl_x - yz, curl_y + xz
        yx, zx = hy - load(cells, at - to_x + HY), hz - load(cells, at - to_x + HZ)
        per_x = spread(cells, x_at + 3)
        curl_y, curl_z = curl_y - per_x * zx, per_x * yx - curl_z
        if in_x_pml:
            decay, gain = spread(cells, x_at + 4), spread(cells, x_at + 5)
            yx, zx = _absorbed(cells, x_kept + KEPT // 2, yx, zx, decay, gain)
            curl_y, curl_z = curl_y - zx, curl_z + yx
        if in_z_pml:
            kx, ky, kz = spread(cells, z_at + 6), spread(cells, z_at + 7), spread(cells, z_at + 8)
        else:
            kx, ky, kz = load(cells, at + KX), load(cells, at + KY), load(cells, at + KZ)
        store(cells, at + EX, ex + kx * curl_x)
        store(cells, at + EY, ey + ky * curl_y)
        store(cells, at + EZ, ez + kz * curl_z)
        if keeps_curl:
            store(cells, at + CURL_X, curl_x)
            store(cells, at + CURL_Y, curl_y)
        at, y_at, x_kept = at + BLOCK, y_at + RATIOS * LANES, x_kept + KEPT


@_inlined
def _couple(cells: Array, layout: Layout, row: int, level: int) -> None:
    """At each node of the line, Kxy / 4 passes the curl at its two Ex to its two Ey, and back."""
    y, to_z = layout.y, (layout.y.size + 1) * BLOCK
    to_x = layout.z.size * to_z
    first = (row + 1) * to_x + level * to_z
    at, end = first + y.box_start * BLOCK, first + y.box_stop * BLOCK
    weight, curl_y = load(cells, at + KXY), load(cells, 0)
    to_ey = weight * (load(cells, at + CURL_X) + load(cells, at - to_x + CURL_X))
    while at != end:
        last_curl_y, curl_y = curl_y, load(cells, at + CURL_Y)
        to_ex = weight * (curl_y + one_behind(last_curl_y, curl_y))
        _add(cells, at + EX, to_ex)
        _add(cells, at - to_x + EX, to_ex)
        at += BLOCK
        weight = load(cells, at + KXY)
        next_to_ey = weight * (load(cells, at + CURL_X) + load(cells, at - to_x + CURL_X))
        _add(cells, at - BLOCK + EY, to_ey + one_ahead(to_ey, next_to_ey))
        to_ey = next_to_ey


@_inlined
def _update_row(cells: Array, layout: Layout, row: int) -> None:
    """Each call of `_update_line` is compiled by itself, with only the PMLs that it has."""
    x, z = layout.x, layout.z
    in_x_pml = not x.clear_start <= row < x.clear_stop
    for level in range(z.size):
        in_z_pml = not z.clear_start <= level < z.clear_stop
        if in_x_pml and in_z_pml:
            _update_line(cells, layout, row, level, True, True)
        elif in_x_pml:
            _update_line(cells, layout, row, level, True, False)
        elif in_z_pml:
            _update_line(cells, layout, row, level, False, True)
        else:
            _update_line(cells, layout, row, level, False, False)
            if x.box_start <= row < x.box_stop and z.box_start <= level < z.box_stop:
                _couple(cells, layout, row, level)


@_compiled
def run_tasks(
    cells: Array,
    layout: Layout,
    sources: tuple[Array, Array, Array, Array],
    waveforms: Array,
    probes: tuple[Array, Array],
    records: Array,
    tasks: Array,
    counters: Array,
    thread: int,
    threads: int,
) -> None:
    """This thread's stretch of every task. Each task follows the one before it through the rows.

    A thread keeps to its own rows, as handing one to another core costs as much as updating it.
    `counters` says how many places each task's front has passed.

    `sources` and `probes` begin with where each row's entries start. A source entry adds its
    values, times a column of `waveforms` (steps, waves), at a place. A probe copies a place.
    """
    rows = layout.x.size
    source_starts, source_places, source_waves, source_values = sources
    probe_starts, probe_places = probes
    for task in range(len(tasks)):
        steps, record = tasks[task, STEPS], tasks[task, RECORD]
        first, stop = (rows + steps) * thread // threads, (rows + steps) * (thread + 1) // threads
        while _observe(counters, task * COUNTER_STRIDE) < first:
            _give_way()
        for front in range(first, stop):
            # A row is final for the task before once that has passed the row after it.
            needed = min(front + 2, rows) + tasks[task - 1, STEPS]
            while task and _observe(counters, (task - 1) * COUNTER_STRIDE) < needed:
                _give_way()
            for lag in range(max(0, front - rows + 1), min(steps, front + 1)):
                row = front - lag
                _update_row(cells, layout, row)
                step = tasks[task, FIRST_STEP] + lag
                if step < len(waveforms):
                    for entry in range(source_starts[row], source_starts[row + 1]):
                        wave = splat(waveforms[step, source_waves[entry]])
                        _add(cells, source_places[entry], wave * load(source_values, entry * LANES))
            done = front - steps
            if done >= 0 and record >= 0:
                for entry in range(probe_starts[done], probe_starts[done + 1]):
                    store(records[record], entry * LANES, load(cells, probe_places[entry]))
            _publish(counters, task * COUNTER_STRIDE, front + 1)
