"""Lays a system out for the compiled kernels, and runs them on torch's threads and any lent."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from hsray.solvers import idle_cores
from hsray.solvers.fdtd import step_kernels
from hsray.solvers.fdtd.step_kernels import BLOCK, COUNTER_STRIDE, KEPT, Layout, Span
from hsray.solvers.fdtd.stepping import System
from hsray.solvers.simd import LANES, aligned_zeros

# The rows that a task works on at once should fit in a cache: the core's own, if the shared one
# holds all the others.
_OWN_CACHE_BYTES, _SHARED_CACHE_BYTES = 500_000, 8_000_000
_FEWEST_STEPS_PER_TASK = 3
_FIELD_STARTS = np.array(
    [
        step_kernels.EX,
        step_kernels.EY,
        step_kernels.EZ,
        step_kernels.HX,
        step_kernels.HY,
        step_kernels.HZ,
    ]
)


class TunedStepper:
    """Steps a system in time on the CPU, by the compiled kernels."""

    def __init__(self, system: System) -> None:
        self._system = system
        x, y, z = _spans_of(system)
        self._row_size = z.size * (y.size + 1) * BLOCK
        along_x, along_y, along_z = map(np.vstack, zip(*system.differences, strict=True))
        ratios = [
            _in_blocks(along_y).swapaxes(0, 1),
            along_x.T,
            np.vstack([along_z, system.background]).T,
        ]
        self._ratios = np.concatenate(ratios, axis=None)
        sizes = [(x.size + 2) * self._row_size, *(each.size for each in ratios)]
        sizes[-1] += -sum(sizes) % KEPT
        for span in (x, y):
            in_pml = span.size - (span.clear_stop - span.clear_start)
            sizes.append(x.size * y.size * z.size // span.size * in_pml * KEPT)
        *starts, self._size = np.cumsum(sizes).tolist()
        self._layout = Layout(x, y, z, *starts)
        row_bytes = 4 * self._size / x.size
        cache_bytes = (
            _OWN_CACHE_BYTES if 4 * self._size < _SHARED_CACHE_BYTES else _SHARED_CACHE_BYTES
        )
        self._depth = max(_FEWEST_STEPS_PER_TASK, int(cache_bytes / row_bytes) - 2)

        entries, waves = system.sources.coords
        places, lanes = self._places(entries)
        keys, slots = np.unique(np.stack([places, waves]), axis=1, return_inverse=True)
        values = np.zeros((keys.shape[1], LANES), np.float32)
        np.add.at(values, (slots.ravel(), lanes), system.sources.data)
        self._all_sources = keys[0], keys[1], values

        places, lanes = self._places(system.probes)
        places, slots = np.unique(places, return_inverse=True)
        self._probes = self._row_starts(places), places
        self.columns = slots * LANES + lanes

    def start(self, inverse: np.ndarray, coupling: np.ndarray, waveforms: np.ndarray) -> None:
        x, y, z, ratios_at, *_ = self._layout
        self._cells = aligned_zeros(self._size, np.float32)
        self._cells[ratios_at : ratios_at + len(self._ratios)] = self._ratios
        blocks = self._cells[:ratios_at].reshape(x.size + 2, z.size, y.size + 1, -1, LANES)[
            1:-1, :, :-1
        ]
        diagonal, xy = (
            slice(step_kernels.KX // LANES, step_kernels.KXY // LANES),
            step_kernels.KXY // LANES,
        )
        for levels in (slice(z.clear_start, z.box_start), slice(z.box_stop, z.clear_stop)):
            blocks[:, levels, :, diagonal] = self._system.background.T[levels, None, :, None]
        rows, columns, levels = self._system.box
        blocks[:, levels, :, diagonal] = _in_blocks(inverse.transpose(1, 3, 0, 2)).swapaxes(2, 3)
        couplings = _in_blocks(coupling.swapaxes(1, 2) / 4, columns.start)
        blocks[rows, levels, : couplings.shape[2], xy] = couplings

        is_driven = np.take(waveforms.any(axis=0), self._all_sources[1])
        places, waves, values = (each[is_driven] for each in self._all_sources)
        self._sources = self._row_starts(places), places, waves, values.ravel()
        self._waveforms, self._steps = waveforms, 0

    def advance(self, samples: int, stride: int) -> np.ndarray:
        threads = torch.get_num_threads() + idle_cores.lent
        parts = math.ceil(stride / self._depth)
        starts = np.arange(samples * parts + 1) * stride // parts
        record = np.where(starts[1:] % stride == 0, starts[1:] // stride - 1, -1)
        tasks = np.stack([self._steps + starts[:-1], np.diff(starts), record], axis=1)
        records = np.empty((samples, len(self._probes[1]) * LANES), np.float32)
        counters = np.zeros(len(tasks) * COUNTER_STRIDE, np.int64)
        work = self._cells, self._layout, self._sources, self._waveforms, self._probes, records

        def run(thread: int, own_tasks: np.ndarray) -> None:
            # Denormals appear ahead of the pulse, and each takes as long as a hundred others.
            torch.set_flush_denormal(True)
            try:
                step_kernels.run_tasks(*work, own_tasks, counters, thread, threads)
            finally:
                torch.set_flush_denormal(False)

        # With no task this only compiles, which Ctrl-C can stop while no other thread has started.
        run(0, tasks[:0])
        with ThreadPoolExecutor(max(1, threads - 1)) as pool:
            helpers = []
            try:
                for thread in range(1, threads):
                    helpers.append(pool.submit(run, thread, tasks))
                run(0, tasks)
            except BaseException:
                # The other threads would wait for this one's rows for ever.
                while not all(helper.done() for helper in helpers):
                    counters[:] = np.iinfo(counters.dtype).max
                raise
            for helper in helpers:
                helper.result()
        self._steps += samples * stride
        return records

    def stop(self) -> None:
        del self._cells

    def _places(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each entry's vector starts among the cells, and its lane."""
        field, row, column, level = np.unravel_index(entries, (6, *self._system.shape))
        block = level * (self._layout.y.size + 1) + column // LANES
        return (row + 1) * self._row_size + block * BLOCK + _FIELD_STARTS[field], column % LANES

    def _row_starts(self, places: np.ndarray) -> np.ndarray:
        return places.searchsorted(np.arange(1, self._layout.x.size + 2) * self._row_size)


def _spans_of(system: System) -> tuple[Span, ...]:
    spans = []
    for axis, unit in enumerate((1, LANES, 1)):
        gains = [field[axis][2] for field in system.differences]
        (clear,), box = np.nonzero(~np.any(gains, axis=0)), system.box[axis]
        clear_start = math.ceil(clear[0] / unit)
        # A node couples to the cell before it too.
        box_start = (box.start - 1) // unit if axis == 1 else box.start
        spans.append(
            Span(
                size=math.ceil(system.shape[axis] / unit),
                clear_start=clear_start,
                clear_stop=max(clear_start, int(clear[-1] + 1) // unit),
                box_start=int(box_start),
                box_stop=math.ceil(box.stop / unit),
            )
        )
    return tuple(spans)


def _in_blocks(values: np.ndarray, first: int = 0) -> np.ndarray:
    """With the last axis, which starts at cell `first` along y, cut into (blocks, LANES)."""
    stop = first + values.shape[-1]
    padded = np.zeros((*values.shape[:-1], stop + -stop % LANES), np.float32)
    padded[..., first:stop] = values
    return padded.reshape(*values.shape[:-1], -1, LANES)
