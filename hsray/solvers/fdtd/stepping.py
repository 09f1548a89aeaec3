"""What is stepped in time, and the plain update that defines what the kernels must do."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp
import torch


@dataclass(frozen=True)
class System:
    """A mesh with its materials, sources and probes, in single precision.

    A field's entry is numbered as in an array shaped (6, x, y, z): Ex, Ey, Ez, Hx, Hy, Hz.
    """

    #: 1 / eps at Ex, Ey and Ez, and 0 on metal: (3, x, y, z).
    inverse: np.ndarray
    #: Its xy entry at the nodes of `coupled_box`.
    coupling: np.ndarray
    coupled_box: tuple[slice, slice, slice]
    #: For H, then for E, and for each axis: `mesh.difference_coefficients`.
    differences: list[list[np.ndarray]]
    #: After step n, E gains `sources` (entries, waves) times `waveforms[n]`.
    sources: sp.coo_array
    waveforms: np.ndarray
    #: The entries to record.
    probes: np.ndarray


class Stepper(Protocol):
    def advance(self, samples: int, stride: int) -> np.ndarray:
        """Record the probes after every `stride` steps: (samples, probes)."""

    def energy(self) -> float:
        """The sum of H squared: a measure of what is left in the domain."""


class PlainStepper:
    """Yee's leapfrog in torch, on any device."""

    def __init__(self, system: System, device: torch.device | str = "cpu") -> None:
        def tensor(array: np.ndarray) -> torch.Tensor:
            return torch.tensor(array, device=device)

        self._inverse = tensor(system.inverse)
        self._coupling = torch.zeros_like(self._inverse[0])
        self._coupling[system.coupled_box] = tensor(system.coupling) / 4
        shapes = [(3, -1, 1, 1), (3, 1, -1, 1), (3, 1, 1, -1)]
        self._differences = [
            [tensor(rows).view(shape) for rows, shape in zip(field, shapes, strict=True)]
            for field in system.differences
        ]
        self._fields = self._inverse.new_zeros(2, *system.inverse.shape)
        self._memory: dict[tuple[int, int, int], torch.Tensor] = {}
        self._sources = [tensor(part) for part in (*system.sources.coords, system.sources.data)]
        self._waveforms, self._probes = tensor(system.waveforms), tensor(system.probes)
        self._steps = 0

    def advance(self, samples: int, stride: int) -> np.ndarray:
        records = []
        for _ in range(samples):
            for _ in range(stride):
                self._step()
            records.append(self._fields.view(-1)[self._probes])
        return torch.stack(records).cpu().numpy()

    def energy(self) -> float:
        return float(self._fields[1].square().sum())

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
