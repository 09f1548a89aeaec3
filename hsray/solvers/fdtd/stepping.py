"""What is stepped in time, and the plain update that defines what the kernels must do."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import scipy.sparse as sp
import torch


@dataclass(frozen=True)
class System:
    """All of a simulation that stays the same from design to design, in single precision.

    A field's entry is numbered as in an array shaped (6, x, y, z): Ex, Ey, Ez, Hx, Hy, Hz.
    """

    shape: tuple[int, ...]
    #: 1 / eps at Ex, Ey and Ez on each level, but for those of `box`: (3, z).
    background: np.ndarray
    #: The nodes at which 1 / eps may have an xy entry. Its levels are those that are patterned.
    box: tuple[slice, ...]
    #: For H, then for E, and for each axis: `mesh.difference_coefficients`.
    differences: list[list[np.ndarray]]
    #: After step n, E gains `sources` (entries, waves) times row n of the waveforms.
    sources: sp.coo_array
    #: The entries to record.
    probes: np.ndarray


class Stepper(Protocol):
    """Steps the fields of one system in time, for one design after another."""

    #: For each of the system's probes, its column in a record.
    columns: np.ndarray

    def start(self, inverse: np.ndarray, coupling: np.ndarray, waveforms: np.ndarray) -> None:
        """Begin in the dark.

        `inverse` is 1 / eps on the patterned levels, (3, x, y, levels), and `coupling` its xy entry
        in the box. `waveforms` is shaped (steps, waves).
        """

    def advance(self, samples: int, stride: int) -> np.ndarray:
        """Take a record after every `stride` steps: (samples, columns)."""

    def stop(self) -> None:
        """Let go of the fields."""


class PlainStepper:
    """Yee's leapfrog in torch, on any device."""

    def __init__(self, system: System, device: torch.device | str = "cpu") -> None:
        self._system, self._tensor = system, partial(torch.tensor, device=device)
        shapes = [(3, -1, 1, 1), (3, 1, -1, 1), (3, 1, 1, -1)]
        self._differences = [
            [self._tensor(rows).view(shape) for rows, shape in zip(field, shapes, strict=True)]
            for field in system.differences
        ]
        self._sources = list(map(self._tensor, (*system.sources.coords, system.sources.data)))
        self._probes = self._tensor(system.probes)
        self.columns = np.arange(len(system.probes))

    def start(self, inverse: np.ndarray, coupling: np.ndarray, waveforms: np.ndarray) -> None:
        system = self._system
        self._inverse = self._tensor(system.background[:, None, None]).repeat(
            1, *system.shape[:2], 1
        )
        self._inverse[..., system.box[2]] = self._tensor(inverse)
        self._coupling = torch.zeros_like(self._inverse[0])
        self._coupling[system.box] = self._tensor(coupling) / 4
        self._fields = self._inverse.new_zeros(2, *self._inverse.shape)
        self._memory: dict[tuple[int, int, int], torch.Tensor] = {}
        self._waveforms, self._steps = self._tensor(waveforms), 0

    def advance(self, samples: int, stride: int) -> np.ndarray:
        records = []
        for _ in range(samples):
            for _ in range(stride):
                self._step()
            records.append(self._fields.view(-1)[self._probes])
        return torch.stack(records).cpu().numpy()

    def stop(self) -> None:
        del self._inverse, self._coupling, self._fields, self._memory

    def _step(self) -> None:
        e, h = self._fields
        h -= self._curl(e, for_e=False)
        curl = self._curl(h, for_e=True)
        e += self._inverse * curl
        for own, other in ((0, 1), (1, 0)):
            at_nodes = self._coupling * (curl[other] + _shifted(curl[other], other, -1))
            e[own] += at_nodes + _shifted(at_nodes, own, 1)
        if self._steps < len(self._waveforms):
            entries, waves, values = self._sources
            e.view(-1).index_add_(0, entries, values * self._waveforms[self._steps, waves])
        self._steps += 1

    def _curl(self, field: torch.Tensor, for_e: bool) -> torch.Tensor:
        """Times the step. The update of E takes differences backwards, and that of H forwards."""

        def slope(component: int, axis: int) -> torch.Tensor:
            values = field[component]
            step = (
                values - _shifted(values, axis, -1) if for_e else _shifted(values, axis, 1) - values
            )
            ratio, decay, gain = self._differences[for_e][axis]
            kept = self._memory.get((for_e, component, axis), 0)
            self._memory[for_e, component, axis] = decay * kept + gain * step
            return ratio * step + kept

        return torch.stack([slope(b, a) - slope(a, b) for a, b in ((1, 2), (2, 0), (0, 1))])


def _shifted(values: torch.Tensor, axis: int, by: int) -> torch.Tensor:
    """Entry n is `values[n + by]`, and 0 past the ends."""
    moved = values.roll(-by, axis)
    moved.select(axis, -1 if by > 0 else 0).zero_()
    return moved
