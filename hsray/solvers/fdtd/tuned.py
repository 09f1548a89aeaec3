"""Lays a system out for the compiled kernels, and runs them on torch's number of threads."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from hsray.solvers.fdtd import kernels
from hsray.solvers.fdtd.kernels import BLOCK, COUNTER_STRIDE, KEPT, RATIOS
from hsray.solvers.fdtd.stepping import System
from hsray.solvers.simd import LANES, aligned_zeros

# The rows that a task works on at once should fit in a core's share of the last cache.
_CACHE_BYTES = 3_000_000
_FEWEST_STEPS_PER_TASK = 3
_PARTS = BLOCK // LANES


class TunedStepper:
    def __init__(self, system: System) -> None:
        _, rows, columns, levels = self._shape = system.inverse.shape
        layers = levels // LANES
        self._cells = aligned_zeros((rows + 2) * (columns + 2) * layers * BLOCK, np.float32)
        self._parts = self._cells.reshape(rows + 2, layers, columns + 2, _PARTS, LANES)[
            1:-1, :, 1:-1
        ]
        self._parts[..., 6:, :] = system.inverse.reshape(3, rows, columns, -1, LANES).transpose(
            1, 3, 2, 0, 4
        )

        (low_x, high_x), (low_y, high_y), (low_z, high_z) = (
            _clear_of_pml(h[2], e[2]) for h, e in zip(*system.differences, strict=True)
        )
        low_z, high_z = math.ceil(low_z / LANES), high_z // LANES
        high_z = max(low_z, high_z)
        x, y, z = system.coupled_box
        coupled_layers = z.start // LANES, math.ceil(z.stop / LANES)
        clear = low_x, high_x, low_y, high_y, low_z, high_z
        self._sizes = np.array(
            [rows, columns, layers, *clear, x.start, x.stop, y.start, y.stop, *coupled_layers]
        )
        along_x, along_y, along_z = map(np.vstack, zip(*system.differences, strict=True))
        along_z = along_z.reshape(RATIOS, -1, LANES).swapaxes(0, 1)
        self._ratios = np.concatenate([along_x.T, along_y.T, along_z], axis=None)
        shares = (
            1 - (high - low) / count
            for low, high, count in zip(
                clear[::2], clear[1::2], (rows, columns, layers), strict=True
            )
        )
        self._memory = aligned_zeros(
            round(sum(shares) * rows * columns * layers) * KEPT, np.float32
        )
        padded = np.pad(system.coupling / 4, [(0, 0), (0, 0), (z.start % LANES, -z.stop % LANES)])
        self._couplings = padded.reshape(*padded.shape[:2], -1, LANES).swapaxes(1, 2).ravel()

        entries, waves = system.sources.coords
        wave_count = system.waveforms.shape[1]
        places, lanes = self._places(entries)
        keys, slots = np.unique(places * wave_count + waves, return_inverse=True)
        values = np.zeros((len(keys), LANES), np.float32)
        np.add.at(values, (slots, lanes), system.sources.data)
        places, waves = np.divmod(keys, wave_count)
        self._sources = self._row_starts(places), places, waves, values.ravel()
        self._waveforms = system.waveforms
        places, lanes = self._places(system.probes)
        places, slots = np.unique(places, return_inverse=True)
        self._probes = self._row_starts(places), places
        self._probe_order = torch.from_numpy(slots * LANES + lanes)

        row_bytes = (self._cells.nbytes + self._memory.nbytes) / rows
        self._depth = max(_FEWEST_STEPS_PER_TASK, int(_CACHE_BYTES / row_bytes) - 2)
        self._curl_size = (coupled_layers[1] - coupled_layers[0]) * columns * 3 * LANES
        self._steps = 0

    def advance(self, samples: int, stride: int) -> np.ndarray:
        threads = torch.get_num_threads()
        # Threads take tasks in turn. Each hands every row to another core, so fewer are better.
        parts = math.ceil(stride / self._depth)
        starts = np.arange(samples * parts + 1) * stride // parts
        record = np.where(starts[1:] % stride == 0, starts[1:] // stride - 1, -1)
        tasks = np.stack([self._steps + starts[:-1], np.diff(starts), record], axis=1)
        records = np.empty((samples, len(self._probes[1]) * LANES), np.float32)
        counters = np.zeros(len(tasks) * COUNTER_STRIDE, np.int64)
        state = self._cells, self._sizes, self._ratios, self._memory, self._couplings
        work = self._sources, self._waveforms, self._probes, records, tasks, counters

        def run(thread: int) -> None:
            curls = np.zeros((tasks[:, kernels.STEPS].max(), self._curl_size), np.float32)
            # Denormals appear ahead of the pulse, and each takes as long as a hundred others.
            torch.set_flush_denormal(True)
            try:
                kernels.run_tasks(*state, *work, curls, thread, threads)
            finally:
                torch.set_flush_denormal(False)

        with ThreadPoolExecutor(max(1, threads - 1)) as pool:
            helpers = [pool.submit(run, thread) for thread in range(1, threads)]
            run(0)
            for helper in helpers:
                helper.result()
        self._steps += samples * stride
        return torch.from_numpy(records).index_select(1, self._probe_order).numpy()

    def energy(self) -> float:
        magnetic = self._parts[..., 3:6, :]
        return float(np.einsum("xyzcl,xyzcl->", magnetic, magnetic))

    def _places(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each entry's vector starts among the cells, and its lane."""
        _, _, columns, levels = self._shape
        part, row, column, level = np.unravel_index(entries, (6, *self._shape[1:]))
        block = ((row + 1) * (levels // LANES) + level // LANES) * (columns + 2) + column + 1
        return block * BLOCK + part * LANES, level % LANES

    def _row_starts(self, places: np.ndarray) -> np.ndarray:
        rows = self._shape[1]
        return places.searchsorted(np.arange(1, rows + 2) * (self._cells.size // (rows + 2)))


def _clear_of_pml(*gains: np.ndarray) -> tuple[int, int]:
    (clear,) = np.nonzero(~np.any(gains, axis=0))
    return int(clear[0]), int(clear[-1]) + 1
