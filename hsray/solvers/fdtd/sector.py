"""One pulse through one sector of the domain: all of it, or the part beyond some mirrors."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch
from scipy.linalg import block_diag

from hsray.solvers.fdtd.averaging import Averager, InversePermittivity
from hsray.solvers.fdtd.design_box import DesignBox
from hsray.solvers.fdtd.mesh import Mesh, Parities, difference_coefficients
from hsray.solvers.fdtd.ports import PortVector
from hsray.solvers.fdtd.pulse import Clock
from hsray.solvers.fdtd.settling import Settling
from hsray.solvers.fdtd.stepping import PlainStepper, Stepper, System

# Probes of the net, in each wavelength of the densest material.
_NET_DENSITY = 2.5
# A guide's group index passes its core's index by up to this factor.
_GROUP_FACTOR = 1.3


class PulseResponse(NamedTuple):
    """What one pulse gives at each of its wavelengths."""

    #: The amplitude that leaves by each port, (wavelengths, ports).
    outgoing: np.ndarray
    #: The Fourier sums of the watched entries, (wavelengths, entries).
    watched: np.ndarray


class Sector:
    """`mesh` is folded in z alone, and places are on it. The sector folds it further in x and y."""

    def __init__(
        self,
        mesh: Mesh,
        parities: Parities,
        averager: Averager,
        box: DesignBox,
        ports: Sequence[PortVector],
        clock: Clock,
        settling: Callable[..., Settling],
        watched: np.ndarray,
        device: torch.device,
    ) -> None:
        """`watched` holds the places, (4, n), at which a response may have the field."""
        self._parities, self._clock = parities, clock
        folded = mesh.folded((*parities[:2], 0))
        self._shape = tuple(axis.cells for axis in folded.axes)
        self._first = [
            a.origin if parity else 0 for a, parity in zip(mesh.axes[:2], parities, strict=False)
        ]
        # On a mirror the xy entry vanishes.
        self._box = tuple(
            slice(max(1, s.start - first), s.stop - first)
            for s, first in zip(box.nodes, self._first, strict=True)
        )
        highest_index = math.sqrt(averager.media.core)
        net, probe_nm3 = box.net(clock.period_nm / highest_index / _NET_DENSITY)
        net_entries = np.unique(self._entries(net)[0])
        self._settling = partial(
            settling,
            clock=clock,
            crossing_nm=_GROUP_FACTOR * highest_index * box.length_nm,
            probe_nm3=probe_nm3 * net.shape[1] / len(net_entries),
        )
        self._ports = {n: port for n, port in enumerate(ports) if port.z_parity == parities[2]}
        self._port_count = len(ports)
        self._wave_ports = np.concatenate(
            [[n] * len(port.profiles) for n, port in self._ports.items()]
        )
        self._spectra = np.hstack([port.spectra for port in self._ports.values()])
        places = np.hstack([port.places for port in self._ports.values()])
        profiles = block_diag(*(port.profiles for port in self._ports.values()))
        port_entries, signs = self._entries(places)
        self._readers = (profiles * signs).T.astype(np.float32)

        index = math.sqrt(averager.media.outside)
        system = System(
            shape=self._shape,
            background=averager.background.astype(np.float32),
            box=(*self._box, averager.levels),
            differences=[
                [
                    difference_coefficients(folded, a, parities[a], field, index, clock.middle)
                    for a in range(3)
                ]
                for field in ("h", "e")
            ],
            sources=self._sources(mesh, averager, places, profiles),
            probes=np.concatenate([port_entries, net_entries, self._entries(watched)[0]]),
        )
        self._stepper = _stepper_for(system, device)
        self._port_columns, self._net_columns, self._watched_columns = np.split(
            self._stepper.columns, np.cumsum([len(port_entries), len(net_entries)])
        )
        # H is half a step behind E.
        half_step = np.exp(0.5j * np.outer(clock.frequencies * clock.step_nm, watched[0] >= 3))
        self._watched_factors = (half_step * self._entries(watched)[1]).astype(np.complex64)

    def respond(self, inverse: InversePermittivity, incoming: np.ndarray) -> PulseResponse:
        """To waves of amplitude `incoming` (wavelengths, ports), of this sector's parities."""
        # Each wavelength may take any common factor. The one that evens out the strongest port
        # gives the shortest pulse.
        sizes = np.linalg.norm(incoming, axis=1)
        directions = incoming / np.where(sizes, sizes, 1)[:, None]
        typical = np.linalg.svd(directions, full_matrices=False).Vh[0]
        common = sizes * np.exp(1j * np.angle(incoming @ typical.conj()))
        driven = np.where(
            sizes[:, None] > 0, incoming / np.where(sizes, common, 1)[:, None], typical
        )
        driven[:, abs(driven).max(axis=0) < 1e-9] = 0
        waveforms, factors = self._clock.waveforms(driven[:, self._wave_ports] * self._spectra)

        own = tuple(slice(first, None) for first in self._first)
        *diagonal, coupling = (part.numpy(force=True)[own] for part in inverse)
        self._stepper.start(
            np.array(diagonal, np.float32),
            coupling[self._box].astype(np.float32),
            waveforms.astype(np.float32),
        )
        try:
            read, watched = self._run(len(waveforms), factors)
        finally:
            self._stepper.stop()
        for number, port in self._ports.items():
            for source, echo in port.echoes.items():
                read[:, number] -= echo * driven[:, source]
        watched *= common[:, None].astype(np.complex64)
        return PulseResponse(read * common[:, None], watched)

    def _run(self, pulse_steps: int, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Fourier sums at the ports, (wavelengths, ports), and at the watched places."""
        clock, pulse_nm = self._clock, pulse_steps * self._clock.step_nm
        settling = self._settling(pulse_nm=pulse_nm)
        by_port = self._wave_ports[:, None] == np.arange(self._port_count)
        amplitudes = np.zeros((1, len(factors), self._port_count), complex)
        sums, taken = np.zeros((2 * len(factors), 1), np.float32), 0
        while samples := settling.samples_to_take():
            records = self._stepper.advance(samples, clock.stride)
            times_nm = (taken + 1 + np.arange(samples)) * clock.interval_nm
            fourier = clock.fourier(times_nm, clock.interval_nm) / factors[:, None]
            if len(self._watched_columns):
                sums = sums + np.vstack([fourier.real, fourier.imag]).astype(np.float32) @ records
            waves = records.take(self._port_columns, axis=1) @ self._readers
            gains = fourier.T[:, :, None] * ((self._spectra * waves[:, None]) @ by_port)
            amplitudes = amplitudes[-1] + gains.cumsum(axis=0)
            settling.add(amplitudes, records.take(self._net_columns, axis=1))
            taken += samples
        real, imaginary = np.split(sums.take(self._watched_columns, axis=1), 2)
        return amplitudes[-1], (real + 1j * imaginary) * self._watched_factors

    def _sources(
        self, mesh: Mesh, averager: Averager, places: np.ndarray, profiles: np.ndarray
    ) -> sp.coo_array:
        """What a step adds to E for each wave: 2 step w / (eps volume), in the guides alone."""
        inverse = np.empty((3, *(axis.cells for axis in mesh.axes)))
        inverse[:] = averager.background[:, None, None]
        inverse[..., averager.levels] = averager()[:3]
        is_free = np.ones(places.shape[1], bool)
        for axis, first in enumerate([*self._first, 0]):
            is_metal = (places[0] != axis) & (self._parities[axis] != 1)
            is_free &= places[1 + axis] >= first + is_metal
        weights = 2 * self._clock.step_nm * inverse[*places] / volumes(mesh, places)
        waves, own = np.nonzero(profiles * is_free)
        values = (profiles * weights)[waves, own].astype(np.float32)
        return sp.coo_array((values, (self._entries(places)[0][own], waves)))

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


def _stepper_for(system: System, device: torch.device) -> Stepper:
    if device.type != "cpu":
        return PlainStepper(system, device)
    from hsray.solvers.fdtd.tuned import TunedStepper  # Here, as numba is slow to import.

    return TunedStepper(system)


def volumes(mesh: Mesh, places: np.ndarray) -> np.ndarray:
    """Of the cells of E at these places (4, n)."""
    component, *indices = places
    widths = (
        np.where(component == number, axis.widths_nm(False)[index], axis.widths_nm(True)[index])
        for number, (axis, index) in enumerate(zip(mesh.axes, indices, strict=True))
    )
    return np.prod(list(widths), axis=0)
