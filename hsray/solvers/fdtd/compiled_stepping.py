"""The stepper for a CPU. It lays a system out for the compiled kernels, and runs them on threads.

`kernel_layout` describes the array, and `step_kernels.run_tasks` the tasks.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from hsray.solvers import idle_cores
from hsray.solvers.fdtd import kernel_layout, step_kernels
from hsray.solvers.fdtd.kernel_layout import BLOCK_SIZE, COUNTER_STRIDE, PSI_SIZE, Layout, Span
from hsray.solvers.fdtd.stepping import System
from hsray.solvers.fdtd.yee_grid import COMPONENT_COUNT
from hsray.solvers.simd import LANES, aligned_zeros

# The rows that a task works on at once should fit in a cache: the core's own, if the shared one
# holds all the others.
_OWN_CACHE_BYTES = 500_000
_SHARED_CACHE_BYTES = 8_000_000
_FEWEST_STEPS_PER_TASK = 3
_BYTES_PER_NUMBER = 4
# Where each component of the field starts in a block.
_COMPONENT_STARTS = np.array(
    [
        kernel_layout.EX,
        kernel_layout.EY,
        kernel_layout.EZ,
        kernel_layout.HX,
        kernel_layout.HY,
        kernel_layout.HZ,
    ]
)
# Which of a block's twelve arrays hold the diagonal of the inverse permittivity, and its xy entry.
_DIAGONAL_ARRAYS = slice(kernel_layout.KX // LANES, kernel_layout.KZ // LANES + 1)
_XY_ARRAY = kernel_layout.KXY // LANES


class CompiledStepper:
    """A `stepping.Stepper` that runs the compiled kernels, on torch's threads and any lent ones.

    Any number of threads gives the same bits.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        x = _span_along(system, axis=0)
        y = _span_along(system, axis=1)
        z = _span_along(system, axis=2)
        self._row_size = z.size * (y.size + 1) * BLOCK_SIZE

        # The coefficients of the differences, each (6, cells) at first.
        along_x, along_y, along_z = (
            np.vstack(for_h_and_e)
            for for_h_and_e in zip(system.h_differences, system.e_differences, strict=True)
        )
        y_table = _in_blocks(along_y).swapaxes(0, 1)
        x_table = along_x.T
        z_table = np.vstack([along_z, system.background]).T
        self._coefficients = np.concatenate([y_table, x_table, z_table], axis=None)

        # Where each part of the array starts. The PML's parts start on a cache line.
        y_coefficients = (x.size + 2) * self._row_size
        x_coefficients = y_coefficients + y_table.size
        z_coefficients = x_coefficients + x_table.size
        x_psi = _rounded_up(z_coefficients + z_table.size, PSI_SIZE)
        pml_rows = x.size - (x.clear_stop - x.clear_start)
        pml_blocks = y.size - (y.clear_stop - y.clear_start)
        y_psi = x_psi + pml_rows * z.size * y.size * PSI_SIZE
        self._size = y_psi + x.size * z.size * pml_blocks * PSI_SIZE
        self._layout = Layout(x, y, z, y_coefficients, x_coefficients, z_coefficients, x_psi, y_psi)
        self._most_steps_per_task = _steps_in_cache(self._size, rows=x.size)

        # The kernel adds whole vectors, so a wave's entries in one vector become one source.
        entries, waves = system.sources.coords
        indices, lanes = self._locate(entries)
        pairs, pair_of_entry = np.unique(np.stack([indices, waves]), axis=1, return_inverse=True)
        self._source_indices, self._source_waves = pairs
        self._source_values = np.zeros((pairs.shape[1], LANES), np.float32)
        np.add.at(self._source_values, (pair_of_entry.ravel(), lanes), system.sources.data)

        # It records whole vectors too.
        indices, lanes = self._locate(system.probes)
        self._probe_indices, vector_of_probe = np.unique(indices, return_inverse=True)
        self._probe_starts = self._row_starts(self._probe_indices)
        self.columns = vector_of_probe * LANES + lanes

    def start(self, inverse: np.ndarray, coupling: np.ndarray, waveforms: np.ndarray) -> None:
        """Begin a run; see `Stepper.start`."""
        x = self._layout.x
        y = self._layout.y
        z = self._layout.z
        blocks_end = self._layout.y_coefficients
        self._cells = aligned_zeros(self._size, np.float32)
        self._cells[blocks_end : blocks_end + len(self._coefficients)] = self._coefficients

        # A view without the zeros round it, shaped (rows, levels, blocks, 12 arrays, LANES).
        padded = self._cells[:blocks_end].reshape(x.size + 2, z.size, y.size + 1, -1, LANES)
        blocks = padded[1:-1, :, :-1]
        background = self._system.background.T
        for levels in (slice(z.clear_start, z.box_start), slice(z.box_stop, z.clear_stop)):
            blocks[:, levels, :, _DIAGONAL_ARRAYS] = background[levels, None, :, None]
        box_rows, box_columns, box_levels = self._system.box
        # From (component, x, y, levels) to (x, levels, component, y), before y is cut into blocks.
        diagonal = _in_blocks(inverse.transpose(1, 3, 0, 2))
        blocks[:, box_levels, :, _DIAGONAL_ARRAYS] = diagonal.swapaxes(2, 3)
        xy = _in_blocks(coupling.swapaxes(1, 2) / 4, first=box_columns.start)
        blocks[box_rows, box_levels, : xy.shape[2], _XY_ARRAY] = xy

        # A silent wave needs no source.
        is_driven = np.take(waveforms.any(axis=0), self._source_waves)
        indices = self._source_indices[is_driven]
        self._sources = (
            self._row_starts(indices),
            indices,
            self._source_waves[is_driven],
            self._source_values[is_driven].ravel(),
        )
        self._waveforms = waveforms
        self._steps_taken = 0

    def advance(self, samples: int, stride: int) -> np.ndarray:
        """Step the fields on; see `Stepper.advance`."""
        threads = torch.get_num_threads() + idle_cores.lent
        tasks = self._tasks(samples, stride)
        records = np.empty((samples, len(self._probe_indices) * LANES), np.float32)
        counters = np.zeros(len(tasks) * COUNTER_STRIDE, np.int64)

        def run(thread: int, own_tasks: np.ndarray) -> None:
            # Denormals appear ahead of the pulse, and each takes as long as a hundred others.
            torch.set_flush_denormal(True)
            try:
                step_kernels.run_tasks(
                    self._cells,
                    self._layout,
                    self._sources,
                    self._waveforms,
                    (self._probe_starts, self._probe_indices),
                    records,
                    own_tasks,
                    counters,
                    thread,
                    threads,
                )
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
        self._steps_taken += samples * stride
        return records

    def stop(self) -> None:
        del self._cells

    def _tasks(self, samples: int, stride: int) -> np.ndarray:
        """Return the table of tasks, (tasks, 3). Each sample's steps are split evenly."""
        tasks_per_sample = math.ceil(stride / self._most_steps_per_task)
        bounds = np.arange(samples * tasks_per_sample + 1) * stride // tasks_per_sample
        starts = bounds[:-1]
        stops = bounds[1:]
        ends_a_sample = stops % stride == 0
        record_rows = np.where(ends_a_sample, stops // stride - 1, -1)
        return np.stack([self._steps_taken + starts, stops - starts, record_rows], axis=1)

    def _locate(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index in the array at which each entry's vector starts, and its lane."""
        shape = (COMPONENT_COUNT, *self._system.shape)
        component, row, column, level = np.unravel_index(entries, shape)
        block = level * (self._layout.y.size + 1) + column // LANES
        indices = (row + 1) * self._row_size + block * BLOCK_SIZE + _COMPONENT_STARTS[component]
        return indices, column % LANES

    def _row_starts(self, indices: np.ndarray) -> np.ndarray:
        """Return where each row's part starts in some rising indices of the array, (rows + 1,)."""
        return indices.searchsorted(np.arange(1, self._layout.x.size + 2) * self._row_size)


def _span_along(system: System, axis: int) -> Span:
    """Return a system's span along x, y or z. A block that touches the PML counts as in it."""
    box = system.box[axis]
    if axis == 1:
        cells_per_unit = LANES
        # A node couples to the cell before it too.
        box_start = (box.start - 1) // LANES
    else:
        cells_per_unit = 1
        box_start = box.start

    _, _, h_gain = system.h_differences[axis]
    _, _, e_gain = system.e_differences[axis]
    (clear_cells,) = np.nonzero((h_gain == 0) & (e_gain == 0))
    clear_start = math.ceil(clear_cells[0] / cells_per_unit)
    clear_stop = int(clear_cells[-1] + 1) // cells_per_unit
    return Span(
        size=math.ceil(system.shape[axis] / cells_per_unit),
        clear_start=clear_start,
        clear_stop=max(clear_start, clear_stop),
        box_start=int(box_start),
        box_stop=math.ceil(box.stop / cells_per_unit),
    )


def _steps_in_cache(size: int, rows: int) -> int:
    """Return the most steps of a task whose rows fit in the cache, for an array of this size."""
    total_bytes = _BYTES_PER_NUMBER * size
    cache_bytes = _SHARED_CACHE_BYTES
    if total_bytes < _SHARED_CACHE_BYTES:
        cache_bytes = _OWN_CACHE_BYTES
    row_bytes = total_bytes / rows
    # A task works on one row for each of its steps, and reads their two neighbours.
    return max(_FEWEST_STEPS_PER_TASK, int(cache_bytes / row_bytes) - 2)


def _rounded_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple


def _in_blocks(values: np.ndarray, first: int = 0) -> np.ndarray:
    """Cut an array's last axis, which starts at cell `first` along y, into (blocks, LANES).

    The blocks start at cell 0, and zeros fill the cells that the array does not reach.
    """
    *leading_shape, count = values.shape
    stop = first + count
    padded = np.zeros((*leading_shape, _rounded_up(stop, LANES)), np.float32)
    padded[..., first:stop] = values
    return padded.reshape(*leading_shape, -1, LANES)
