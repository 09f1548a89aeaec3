"""What is stepped in time, and the plain update that defines what the kernels must do.

With K the inverse permittivity and dt the time step, one step of Yee's leapfrog is

    H <- H - dt curl E,
    E <- E + dt K curl H + the sources.

Each derivative in a curl is a difference of two neighbours, with the coefficients of `pml`. K's
diagonal lies at Ex, Ey and Ez. Its xy entry lies at the nodes, between two Ex and two Ey. So, with
C = dt curl H,

    Ex gains the mean over its two nodes of K_xy times (the mean of that node's two Cy),

and Ey likewise from Cx. This keeps the update symmetric.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal, Protocol

import numpy as np
import scipy.sparse as sp
import torch

from hsray.solvers.fdtd.yee_grid import EX, EY


@dataclass(frozen=True)
class System:
    """All of a simulation that stays the same from design to design, in single precision.

    An *entry* is a flat index into the fields, as an array shaped (6, x, y, z) that holds Ex, Ey,
    Ez, Hx, Hy and Hz.
    """

    #: The number of cells along x, y and z.
    shape: tuple[int, ...]
    #: 1 / eps at Ex, Ey and Ez on each level, (3, z). On the levels of `box` a design replaces it.
    background: np.ndarray
    #: The nodes along x, y and z at which 1 / eps may have an xy entry. Its levels are those that
    #: are patterned.
    box: tuple[slice, ...]
    #: For each axis, the `pml.difference_coefficients` of the update of H, (3, cells).
    h_differences: list[np.ndarray]
    #: The same for the update of E.
    e_differences: list[np.ndarray]
    #: After step n, E gains `sources` (entries, waves) times row n of the waveforms.
    sources: sp.coo_array
    #: The entries to record, (probes,).
    probes: np.ndarray


class Stepper(Protocol):
    """Steps the fields of one system in time, for one design after another."""

    #: For each of the system's probes, its column in a record.
    columns: np.ndarray

    def start(self, inverse: np.ndarray, coupling: np.ndarray, waveforms: np.ndarray) -> None:
        """Begin a run, with all fields at 0. Each array is in single precision.

        Args:
            inverse: The diagonal of 1 / eps on the patterned levels, (3, x, y, levels).
            coupling: The xy entry of 1 / eps, in the shape of the system's box.
            waveforms: Each wave's amplitude in each step, (steps, waves). After them, the sources
                are off.
        """

    def advance(self, samples: int, stride: int) -> np.ndarray:
        """Step the fields on, and record the probes at even intervals.

        Args:
            samples: The number of records to take.
            stride: The number of steps before each record.

        Returns:
            The records, with a row for each sample. `columns` says where each probe is in a row.
        """

    def stop(self) -> None:
        """End the run, and free the fields' memory."""


class PlainStepper:
    """A `Stepper` that takes Yee's leapfrog in torch, on any device."""

    def __init__(self, system: System, device: torch.device | str = "cpu") -> None:
        self._system = system
        self._tensor = partial(torch.tensor, device=device)
        self._differences = {
            "h": self._along_their_axes(system.h_differences),
            "e": self._along_their_axes(system.e_differences),
        }
        entries, waves = system.sources.coords
        self._source_entries = self._tensor(entries)
        self._source_waves = self._tensor(waves)
        self._source_values = self._tensor(system.sources.data)
        self._probes = self._tensor(system.probes)
        self.columns = np.arange(len(system.probes))

    def start(self, inverse: np.ndarray, coupling: np.ndarray, waveforms: np.ndarray) -> None:
        """Begin a run; see `Stepper.start`."""
        system = self._system
        x_cells, y_cells, _ = system.shape
        patterned_levels = system.box[2]
        # The diagonal of K, (3, x, y, z).
        background = self._tensor(system.background[:, None, None])
        self._inverse = background.repeat(1, x_cells, y_cells, 1)
        self._inverse[..., patterned_levels] = self._tensor(inverse)
        # K_xy, (x, y, z), with the factor of two means of two.
        self._coupling = torch.zeros_like(self._inverse[0])
        self._coupling[system.box] = self._tensor(coupling) / 4
        # E and H, (2, 3, x, y, z).
        self._fields = self._inverse.new_zeros(2, *self._inverse.shape)
        # The PML's memory of each difference, by the updated field, the component and the axis.
        self._psi: dict[tuple[str, int, int], torch.Tensor] = {}
        self._waveforms = self._tensor(waveforms)
        self._steps_taken = 0

    def advance(self, samples: int, stride: int) -> np.ndarray:
        """Step the fields on; see `Stepper.advance`."""
        records = []
        for _ in range(samples):
            for _ in range(stride):
                self._step()
            records.append(self._fields.view(-1)[self._probes])
        return torch.stack(records).cpu().numpy()

    def stop(self) -> None:
        del self._inverse, self._coupling, self._fields, self._psi

    def _along_their_axes(self, differences: list[np.ndarray]) -> list[torch.Tensor]:
        """Return each axis's three rows of coefficients, shaped to broadcast over (x, y, z)."""
        shapes = [(3, -1, 1, 1), (3, 1, -1, 1), (3, 1, 1, -1)]
        return [
            self._tensor(rows).view(shape) for rows, shape in zip(differences, shapes, strict=True)
        ]

    def _step(self) -> None:
        """Take the one step that the module's docstring gives."""
        e, h = self._fields
        h -= self._curl(e, updated="h")
        curl = self._curl(h, updated="e")
        e += self._inverse * curl
        for own, other in ((EX, EY), (EY, EX)):
            at_nodes = self._coupling * (curl[other] + _shifted(curl[other], axis=other, by=-1))
            e[own] += at_nodes + _shifted(at_nodes, axis=own, by=1)
        if self._steps_taken < len(self._waveforms):
            amplitudes = self._waveforms[self._steps_taken, self._source_waves]
            e.view(-1).index_add_(0, self._source_entries, self._source_values * amplitudes)
        self._steps_taken += 1

    def _curl(self, field: torch.Tensor, updated: Literal["e", "h"]) -> torch.Tensor:
        """Return dt times the curl of a field, (3, x, y, z), and move the PML's memory on.

        The update of E takes differences backwards, and that of H forwards.
        """

        def derivative(component: int, axis: int) -> torch.Tensor:
            values = field[component]
            if updated == "e":
                difference = values - _shifted(values, axis, by=-1)
            else:
                difference = _shifted(values, axis, by=1) - values
            ratio, decay, gain = self._differences[updated][axis]
            psi = self._psi.get((updated, component, axis), 0)
            self._psi[updated, component, axis] = decay * psi + gain * difference
            return ratio * difference + psi

        x, y, z = range(3)
        curl_x = derivative(z, y) - derivative(y, z)
        curl_y = derivative(x, z) - derivative(z, x)
        curl_z = derivative(y, x) - derivative(x, y)
        return torch.stack([curl_x, curl_y, curl_z])


def _shifted(values: torch.Tensor, axis: int, by: Literal[1, -1]) -> torch.Tensor:
    """Return the array whose entry n along an axis is `values[n + by]`, and 0 past the ends."""
    moved = values.roll(-by, axis)
    if by > 0:
        moved.select(axis, -1).zero_()
    else:
        moved.select(axis, 0).zero_()
    return moved
