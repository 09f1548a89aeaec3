"""The compiled time step. `stepping` gives its equations, and does the same in plain torch.

`kernel_layout` says what rows, lines and blocks are, and where each number lies in `cells`. One
step of a row needs only its two neighbours, so several steps go through the rows together, each a
row behind the one before, while those rows are in the cache.

A field's value here is a vector of LANES cells along y. The order of the operations decides the
bits of the result, and how many registers the innermost loop needs.
"""

from typing import Any

import numba
import numpy as np

from hsray.solvers import simd
from hsray.solvers.fdtd import kernel_layout, thread_counters
from hsray.solvers.fdtd.kernel_layout import (
    BLOCK_SIZE,
    COEFFICIENTS,
    COUNTER_STRIDE,
    CURL_X,
    CURL_Y,
    E_DECAY,
    E_GAIN,
    E_PSI,
    E_RATIO,
    EX,
    EY,
    EZ,
    FIRST_STEP,
    H_DECAY,
    H_GAIN,
    H_RATIO,
    HX,
    HY,
    HZ,
    KX,
    KXY,
    KY,
    KZ,
    LEVEL_COEFFICIENTS,
    LEVEL_KX,
    LEVEL_KY,
    LEVEL_KZ,
    PSI_SIZE,
    RECORD,
    STEPS,
    Z_PSI,
    Layout,
    Span,
)
from hsray.solvers.fdtd.thread_counters import give_way, observe, publish
from hsray.solvers.simd import LANES, load, one_ahead, one_behind, splat, spread, store
from hsray.support.compiling import compiler

_SOURCES = (__file__, kernel_layout.__file__, thread_counters.__file__, simd.__file__)
_compiled = compiler(*_SOURCES, error_model="numpy", _nrt=False)
_inlined = numba.njit(forceinline=True, error_model="numpy", _nrt=False)
Array = np.ndarray


@_inlined
def _pml_count(span: Span) -> int:
    """Return the number of places along an axis that lie in the PML."""
    return span.size - (span.clear_stop - span.clear_start)


@_inlined
def _pml_place(span: Span, index: int) -> int:
    """Return a place's number among those in the PML along its axis, or -1 if it is clear of it."""
    if index < span.clear_start:
        return index
    if index < span.clear_stop:
        return -1
    return index - span.clear_stop + span.clear_start


@_inlined
def _add(array: Array, at: int, vector: Any) -> None:
    store(array, at, load(array, at) + vector)


@_inlined
def _advance_psi(cells: Array, at: int, first: Any, second: Any, decay: Any, gain: Any) -> Any:
    """Return the PML's psi of two differences d along one axis, and store decay psi + gain d."""
    first_psi = load(cells, at)
    second_psi = load(cells, at + LANES)
    store(cells, at, decay * first_psi + gain * first)
    store(cells, at + LANES, decay * second_psi + gain * second)
    return first_psi, second_psi


@_inlined
def _update_line(
    cells: Array, layout: Layout, row: int, level: int, in_x_pml: bool, in_z_pml: bool
) -> None:
    """Take H -= dt curl E, and then E += dt K curl H with K's diagonal, block by block.

    One pass does both, as H needs the old E ahead of it, and E the new H behind it. A name like
    `dex_dy` is the difference of Ex along y, and `psi_ex` is the PML's memory of it.
    """
    x, y, z, y_at, x_at, z_at, x_psi_at, y_psi_at = layout
    line_size = (y.size + 1) * BLOCK_SIZE
    row_size = z.size * line_size
    first = (row + 1) * row_size + level * line_size
    # Past the first and the last level, a line of zeros stands in for the neighbour.
    to_above = -first
    if level < z.size - 1:
        to_above = line_size
    to_below = -first
    if level:
        to_below = -line_size
    # `x_at`, `y_at` and `z_at` are where the block's coefficients along each axis start.
    x_at += row * COEFFICIENTS
    z_at += level * LEVEL_COEFFICIENTS
    x_psi_at += (_pml_place(x, row) * z.size + level) * y.size * PSI_SIZE
    y_psi_at += (row * z.size + level) * _pml_count(y) * PSI_SIZE
    clear_start = first + y.clear_start * BLOCK_SIZE
    clear_stop = first + y.clear_stop * BLOCK_SIZE
    keeps_curl = not (in_x_pml or in_z_pml) and z.box_start <= level < z.box_stop
    # H is 0 behind the first block.
    hx = load(cells, 0)
    hz = hx
    at = first
    end = first + y.size * BLOCK_SIZE
    while at != end:
        in_y_pml = at < clear_start or at >= clear_stop
        ex = load(cells, at + EX)
        ey = load(cells, at + EY)
        ez = load(cells, at + EZ)

        # H, from the differences of E along y.
        dex_dy = one_ahead(ex, load(cells, at + BLOCK_SIZE + EX)) - ex
        dez_dy = one_ahead(ez, load(cells, at + BLOCK_SIZE + EZ)) - ez
        ratio = load(cells, y_at + H_RATIO * LANES)
        hx_behind = hx
        hz_behind = hz
        hx = load(cells, at + HX) - ratio * dez_dy
        hz = load(cells, at + HZ) + ratio * dex_dy
        if in_y_pml:
            decay = load(cells, y_at + H_DECAY * LANES)
            gain = load(cells, y_at + H_GAIN * LANES)
            psi_ex, psi_ez = _advance_psi(cells, y_psi_at, dex_dy, dez_dy, decay, gain)
            hx = hx - psi_ez
            hz = hz + psi_ex

        # H, from those along x.
        dey_dx = load(cells, at + row_size + EY) - ey
        dez_dx = load(cells, at + row_size + EZ) - ez
        ratio = spread(cells, x_at + H_RATIO)
        hy = load(cells, at + HY) + ratio * dez_dx
        hz = hz - ratio * dey_dx
        if in_x_pml:
            decay = spread(cells, x_at + H_DECAY)
            gain = spread(cells, x_at + H_GAIN)
            psi_ey, psi_ez = _advance_psi(cells, x_psi_at, dey_dx, dez_dx, decay, gain)
            hy = hy + psi_ez
            hz = hz - psi_ey

        # H, from those along z.
        dex_dz = load(cells, at + to_above + EX) - ex
        dey_dz = load(cells, at + to_above + EY) - ey
        ratio = spread(cells, z_at + H_RATIO)
        hx = hx + ratio * dey_dz
        hy = hy - ratio * dex_dz
        if in_z_pml:
            decay = spread(cells, z_at + H_DECAY)
            gain = spread(cells, z_at + H_GAIN)
            psi_ex, psi_ey = _advance_psi(cells, at + Z_PSI, dex_dz, dey_dz, decay, gain)
            hx = hx + psi_ey
            hy = hy - psi_ex
        store(cells, at + HX, hx)
        store(cells, at + HY, hy)
        store(cells, at + HZ, hz)

        # The curl of H, from its differences along y. `curl_z` has the wrong sign until x follows.
        dhx_dy = hx - one_behind(hx_behind, hx)
        dhz_dy = hz - one_behind(hz_behind, hz)
        ratio = load(cells, y_at + E_RATIO * LANES)
        curl_x = ratio * dhz_dy
        curl_z = ratio * dhx_dy
        if in_y_pml:
            decay = load(cells, y_at + E_DECAY * LANES)
            gain = load(cells, y_at + E_GAIN * LANES)
            psi_hx, psi_hz = _advance_psi(cells, y_psi_at + E_PSI, dhx_dy, dhz_dy, decay, gain)
            curl_x = curl_x + psi_hz
            curl_z = curl_z + psi_hx
            y_psi_at += PSI_SIZE

        # The curl of H, from those along z.
        dhx_dz = hx - load(cells, at + to_below + HX)
        dhy_dz = hy - load(cells, at + to_below + HY)
        ratio = spread(cells, z_at + E_RATIO)
        curl_x = curl_x - ratio * dhy_dz
        curl_y = ratio * dhx_dz
        if in_z_pml:
            decay = spread(cells, z_at + E_DECAY)
            gain = spread(cells, z_at + E_GAIN)
            psi_hx, psi_hy = _advance_psi(cells, at + Z_PSI + E_PSI, dhx_dz, dhy_dz, decay, gain)
            curl_x = curl_x - psi_hy
            curl_y = curl_y + psi_hx

        # The curl of H, from those along x.
        dhy_dx = hy - load(cells, at - row_size + HY)
        dhz_dx = hz - load(cells, at - row_size + HZ)
        ratio = spread(cells, x_at + E_RATIO)
        curl_y = curl_y - ratio * dhz_dx
        curl_z = ratio * dhy_dx - curl_z
        if in_x_pml:
            decay = spread(cells, x_at + E_DECAY)
            gain = spread(cells, x_at + E_GAIN)
            psi_hy, psi_hz = _advance_psi(cells, x_psi_at + E_PSI, dhy_dx, dhz_dx, decay, gain)
            curl_y = curl_y - psi_hz
            curl_z = curl_z + psi_hy

        # E.
        if in_z_pml:
            kx = spread(cells, z_at + LEVEL_KX)
            ky = spread(cells, z_at + LEVEL_KY)
            kz = spread(cells, z_at + LEVEL_KZ)
        else:
            kx = load(cells, at + KX)
            ky = load(cells, at + KY)
            kz = load(cells, at + KZ)
        store(cells, at + EX, ex + kx * curl_x)
        store(cells, at + EY, ey + ky * curl_y)
        store(cells, at + EZ, ez + kz * curl_z)
        if keeps_curl:
            store(cells, at + CURL_X, curl_x)
            store(cells, at + CURL_Y, curl_y)
        at += BLOCK_SIZE
        y_at += COEFFICIENTS * LANES
        x_psi_at += PSI_SIZE


@_inlined
def _couple_line(cells: Array, layout: Layout, row: int, level: int) -> None:
    """Add to E what K's xy entry gives it, on one line of the box.

    At each node, Kxy / 4 passes the curl at its two Ex to its two Ey, and the other way round.
    """
    y = layout.y
    line_size = (y.size + 1) * BLOCK_SIZE
    row_size = layout.z.size * line_size
    first = (row + 1) * row_size + level * line_size
    at = first + y.box_start * BLOCK_SIZE
    end = first + y.box_stop * BLOCK_SIZE
    coupling = load(cells, at + KXY)
    curl_y = load(cells, 0)
    to_ey = coupling * (load(cells, at + CURL_X) + load(cells, at - row_size + CURL_X))
    while at != end:
        curl_y_behind = curl_y
        curl_y = load(cells, at + CURL_Y)
        to_ex = coupling * (curl_y + one_behind(curl_y_behind, curl_y))
        _add(cells, at + EX, to_ex)
        _add(cells, at - row_size + EX, to_ex)
        # A block's last Ey needs the first node of the next block.
        at += BLOCK_SIZE
        coupling = load(cells, at + KXY)
        next_to_ey = coupling * (load(cells, at + CURL_X) + load(cells, at - row_size + CURL_X))
        _add(cells, at - BLOCK_SIZE + EY, to_ey + one_ahead(to_ey, next_to_ey))
        to_ey = next_to_ey


@_inlined
def _update_row(cells: Array, layout: Layout, row: int) -> None:
    """Take one step of one row, without its sources.

    Each call of `_update_line` has constant flags, so it is compiled with only the PMLs it has.
    """
    x = layout.x
    z = layout.z
    in_x_pml = not x.clear_start <= row < x.clear_stop
    for level in range(z.size):
        in_z_pml = not z.clear_start <= level < z.clear_stop
        if in_x_pml and in_z_pml:
            _update_line(cells, layout, row, level, in_x_pml=True, in_z_pml=True)
        elif in_x_pml:
            _update_line(cells, layout, row, level, in_x_pml=True, in_z_pml=False)
        elif in_z_pml:
            _update_line(cells, layout, row, level, in_x_pml=False, in_z_pml=True)
        else:
            _update_line(cells, layout, row, level, in_x_pml=False, in_z_pml=False)
            if x.box_start <= row < x.box_stop and z.box_start <= level < z.box_stop:
                _couple_line(cells, layout, row, level)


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
    """Run one thread's stretch of every task. All the threads must call this at the same time.

    A task sweeps a *front* through the rows. Its first step is at the front's row, and each later
    step lags one row further behind. Each task follows the one before it. A thread keeps to its own
    rows, as handing one to another core costs as much as updating it.

    Args:
        cells: The array that `kernel_layout` describes. Its fields are stepped in place.
        layout: Where the parts of `cells` lie.
        sources: Four arrays over vectors of E, in the order of the rows: where each row's vectors
            start, (rows + 1,); each one's index in `cells`, (n,); its wave, (n,); and its values,
            (n * LANES,). After each step, a vector gains its values times its wave's amplitude.
        waveforms: Each wave's amplitude in each step, (steps, waves).
        probes: Two arrays over the vectors to record: where each row's start, (rows + 1,); and each
            one's index in `cells`, (m,).
        records: Receives the probes' vectors, (samples, m * LANES).
        tasks: For each task, its first step, its number of steps, and the row of `records` that it
            fills or else -1, (tasks, 3).
        counters: How many places each task's front has passed, (tasks * COUNTER_STRIDE,). They
            start at 0, and the threads share them.
        thread: This thread's number, from 0.
        threads: The number of threads.
    """
    rows = layout.x.size
    source_starts, source_indices, source_waves, source_values = sources
    probe_starts, probe_indices = probes
    for task in range(len(tasks)):
        steps = tasks[task, STEPS]
        record = tasks[task, RECORD]
        first_front = (rows + steps) * thread // threads
        stop_front = (rows + steps) * (thread + 1) // threads
        while observe(counters, task * COUNTER_STRIDE) < first_front:
            give_way()
        for front in range(first_front, stop_front):
            # A row is final for the task before once that has passed the row after it.
            needed = min(front + 2, rows) + tasks[task - 1, STEPS]
            while task and observe(counters, (task - 1) * COUNTER_STRIDE) < needed:
                give_way()
            for lag in range(max(0, front - rows + 1), min(steps, front + 1)):
                row = front - lag
                _update_row(cells, layout, row)
                step = tasks[task, FIRST_STEP] + lag
                if step < len(waveforms):
                    for source in range(source_starts[row], source_starts[row + 1]):
                        amplitude = splat(waveforms[step, source_waves[source]])
                        at = source_indices[source]
                        _add(cells, at, amplitude * load(source_values, source * LANES))
            finished_row = front - steps
            if finished_row >= 0 and record >= 0:
                for probe in range(probe_starts[finished_row], probe_starts[finished_row + 1]):
                    store(records[record], probe * LANES, load(cells, probe_indices[probe]))
            publish(counters, task * COUNTER_STRIDE, front + 1)
