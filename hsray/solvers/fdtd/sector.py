"""One pulse through one sector of the domain: all of it, or the part beyond some mirrors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from hsray.errors import SolverError
from hsray.solvers.fdtd.averaging import Averager, InversePermittivity
from hsray.solvers.fdtd.mesh import Mesh, Parity, difference_coefficients
from hsray.solvers.fdtd.ports import PortVector
from hsray.solvers.fdtd.pulse import Clock
from hsray.solvers.fdtd.stepping import PlainStepper, Stepper, System

#: A run ends once no amplitude has moved by more than this over its last stretch, and the
#: domain holds under this share of its energy: light may be on a long way to a port.
SETTLED_AMPLITUDE, _SETTLED_ENERGY = 3e-4, 1e-2
_QUIET_PERIODS, _QUIET_SHARE = 6, 0.15
_SAMPLES_PER_ROUND = 8
#: After the pulse, in periods of the light.
MOST_PERIODS = 3000
_GROWN_ENERGY = 1e3


class Response(NamedTuple):
    #: The amplitude that leaves by each port, (wavelengths, ports).
    outgoing: np.ndarray
    #: The Fourier sums of the watched entries, (wavelengths, entries).
    watched: np.ndarray


class Sector:
    """`mesh` is folded in z alone, and places are on it. The sector folds it further in x and y."""

    def __init__(
        self,
        mesh: Mesh,
        parities: tuple[Parity, Parity, Parity],
        averager: Averager,
        box: tuple[slice, ...],
        ports: Sequence[PortVector],
        clock: Clock,
    ) -> None:
        self._mesh, self._parities, self._averager, self._clock = mesh, parities, averager, clock
        self._folded = folded = mesh.folded((*parities[:2], 0))
        self._shape = tuple(axis.cells for axis in folded.axes)
        self._first = [
            a.origin if parity else 0 for a, parity in zip(mesh.axes[:2], parities, strict=False)
        ]
        # On a mirror the xy entry vanishes.
        self._box = tuple(
            slice(max(1, s.start - first), s.stop - first)
            for s, first in zip(box, self._first, strict=True)
        )
        index = averager.background().min() ** -0.5
        self._differences = [
            [
                difference_coefficients(folded, a, parities[a], field, index, clock.middle)
                for a in range(3)
            ]
            for field in ("h", "e")
        ]
        self._ports = {n: port for n, port in enumerate(ports) if port.z_parity == parities[2]}
        self._port_count = len(ports)
        places = np.hstack([port.places for port in self._ports.values()])
        self._port_entries, signs = self._entries(places)
        profiles = sp.csr_array(
            sp.block_diag([sp.csr_array(port.profiles) for port in self._ports.values()])
        )
        self._readers = profiles * signs
        self._wave_ports = np.concatenate(
            [[n] * len(port.profiles) for n, port in self._ports.items()]
        )
        self._spectra = np.hstack([port.spectra for port in self._ports.values()])
        is_inside = (places[1] >= self._first[0]) & (places[2] >= self._first[1])
        self._currents = sp.coo_array(
            profiles * (2 * clock.step_nm * is_inside / volumes(mesh, places))
        )

    def respond(
        self,
        inverse: InversePermittivity,
        incoming: np.ndarray,
        watched: np.ndarray,
        device: torch.device,
    ) -> Response:
        """To waves of amplitude `incoming` (wavelengths, ports), of this sector's parities."""
        # Each wavelength may take any common factor. The one that evens out the strongest port
        # gives the shortest pulse.
        sizes = np.linalg.norm(incoming, axis=1)
        typical = np.linalg.svd(incoming / np.where(sizes, sizes, 1)[:, None], full_matrices=False)[
            2
        ][0]
        common = sizes * np.exp(1j * np.angle(incoming @ typical.conj()))
        driven = np.where(
            sizes[:, None] > 0, incoming / np.where(sizes, common, 1)[:, None], typical
        )
        spectra = driven[:, self._wave_ports] * self._spectra
        waveforms, factors = self._clock.waveforms(spectra)
        entries, signs = self._entries(watched)
        entries, order = np.unique(entries, return_inverse=True)
        stepper = self._stepper(inverse, waveforms, abs(driven).max(axis=0) > 1e-9, entries, device)
        read, sums = self._run(
            stepper, len(waveforms), factors, entries >= 3 * np.prod(self._shape)
        )
        for number, port in self._ports.items():
            read[:, number] -= port.echo * driven[:, number]
        return Response(
            read * common[:, None], sums[:, order] * signs * common[:, None].astype(np.complex64)
        )

    def _run(
        self, stepper: Stepper, pulse_steps: int, factors: np.ndarray, is_h: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        clock, count = self._clock, len(self._port_entries)
        interval_nm, pulse_nm = clock.stride * clock.step_nm, pulse_steps * clock.step_nm
        by_port = self._wave_ports[:, None] == np.arange(self._port_count)
        history = [np.zeros((len(factors), self._port_count), complex)]
        sums = np.zeros((2 * len(factors), len(is_h)), np.float32)
        # The first round ends just past the pulse's peak.
        samples, peak_energy = round(0.7 * pulse_nm / interval_nm), 0.0
        while True:
            records = stepper.advance(samples, clock.stride)
            times_nm = (len(history) + np.arange(samples)) * interval_nm
            fourier = clock.fourier(times_nm, interval_nm) / factors[:, None]
            sums += np.vstack([fourier.real, fourier.imag]).astype(np.float32) @ records[:, count:]
            for phases, waves in zip(fourier.T, records[:, :count] @ self._readers.T, strict=True):
                history.append(history[-1] + phases[:, None] * ((self._spectra * waves) @ by_port))
            peak_energy = peak_energy or stepper.energy()
            quiet_nm = max(_QUIET_PERIODS * clock.period_nm, _QUIET_SHARE * times_nm[-1])
            recent = np.array(history[-1 - round(quiet_nm / interval_nm) :])
            movement = abs(recent - history[-1]).max() if times_nm[-1] > pulse_nm else np.inf
            if movement < SETTLED_AMPLITUDE and stepper.energy() < _SETTLED_ENERGY * peak_energy:
                break
            self._check_progress(
                stepper,
                peak_energy,
                movement,
                (times_nm[-1] - pulse_nm) / clock.period_nm,
                len(history),
            )
            samples = max(_SAMPLES_PER_ROUND, len(history) // 16)
        real, imaginary = np.split(sums, 2)
        # H is half a step behind E.
        half_step = np.exp(0.5j * clock.frequencies * clock.step_nm).astype(np.complex64)
        return history[-1], (real + 1j * imaginary) * np.where(is_h, half_step[:, None], 1)

    def _check_progress(
        self, stepper: Stepper, peak_energy: float, movement: float, periods: float, samples: int
    ) -> None:
        is_long = periods > 100
        if np.isnan(movement) or (is_long and not stepper.energy() < _GROWN_ENERGY * peak_energy):
            raise SolverError(
                "the 3D fields grow without bound. Try another cell_nm, or more padding."
            )
        if periods > MOST_PERIODS:
            raise SolverError(
                f"the 3D fields have not settled after {MOST_PERIODS:,} periods of the light: an "
                f"amplitude still moves by {movement:.1e}. The design holds a sharp resonance."
            )

    def _stepper(
        self,
        inverse: InversePermittivity,
        waveforms: np.ndarray,
        is_driven: np.ndarray,
        watched: np.ndarray,
        device: torch.device,
    ) -> Stepper:
        levels, own = self._averager.levels, tuple(slice(first, None) for first in self._first)
        *diagonal, coupling = (part.numpy(force=True)[own] for part in inverse)
        whole = np.empty((3, *self._shape), np.float32)
        whole[:] = self._averager.background()[[0, 0, 1], None, None]
        whole[..., levels] = diagonal
        for axis, parity in enumerate(self._parities):
            if parity != 1:
                np.moveaxis(whole, 1 + axis, 1)[np.arange(3) != axis, 0] = 0
        waves, places = self._currents.coords
        entries, kept = self._port_entries[places], is_driven[self._wave_ports[waves]]
        values = (self._currents.data * whole.ravel()[entries]).astype(np.float32)
        coupling = coupling[self._box].astype(np.float32) * (whole[0][*self._box, levels] > 0)
        system = System(
            inverse=whole,
            coupling=coupling,
            coupled_box=(*self._box, levels),  # type: ignore[arg-type]
            differences=self._differences,
            sources=sp.coo_array(
                (values[kept], (entries[kept], waves[kept])), shape=(whole.size, waveforms.shape[1])
            ),
            waveforms=waveforms.astype(np.float32),
            probes=np.concatenate([self._port_entries, watched]),
        )
        if device.type != "cpu":
            return PlainStepper(system, device)
        from hsray.solvers.fdtd.tuned import TunedStepper  # Here, as numba is slow to import.

        return TunedStepper(system)

    def _entries(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For places (4, n) on the whole mesh: the sector's entries that hold them, and signs."""
        component, *indices = places
        signs = np.ones(len(component), np.float32)
        for axis, (first, parity) in enumerate(zip(self._first, self._parities, strict=False)):
            # E across a mirror, and H along it, lie between nodes and have the opposite parity.
            is_between = (component % 3 == axis) == (component < 3)
            is_image = indices[axis] < first
            signs *= np.where(is_image, np.where(is_between, -parity, parity), 1)
            index = np.where(is_image, first - indices[axis] - is_between, indices[axis] - first)
            indices[axis] = index.clip(max=self._shape[axis] - 1)
        return np.ravel_multi_index((component, *indices), (6, *self._shape)), signs


def volumes(mesh: Mesh, places: np.ndarray) -> np.ndarray:
    """Of the cells of E at these places (4, n)."""
    component, *indices = places
    widths = (
        np.where(component == number, axis.widths_nm(False)[index], axis.widths_nm(True)[index])
        for number, (axis, index) in enumerate(zip(mesh.axes, indices, strict=True))
    )
    return np.prod(list(widths), axis=0)
