"""One pulse through one sector of the domain: all of it, or the part beyond some mirrors.

A *place* is (component, x, y, z) on the mesh that is folded in z alone. An *entry* is the flat
index, in the sector's own fields shaped (6, x, y, z), that holds a place or its mirror image.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch
from scipy.linalg import block_diag

from hsray.solvers.fdtd.averaging import Averager, InversePermittivity
from hsray.solvers.fdtd.design_box import DesignBox
from hsray.solvers.fdtd.pml import difference_coefficients
from hsray.solvers.fdtd.ports import PortVector
from hsray.solvers.fdtd.pulse import Clock
from hsray.solvers.fdtd.settling import Settling
from hsray.solvers.fdtd.slab import Accuracy
from hsray.solvers.fdtd.stepping import PlainStepper, Stepper, System
from hsray.solvers.fdtd.yee_grid import COMPONENT_COUNT, HX, Mesh, Parities

# The net has this many probes in each wavelength of the densest layer.
_NET_PROBES_PER_WAVELENGTH = 2.5
# A guide's group index passes its core's index by up to this factor.
_GROUP_INDEX_FACTOR = 1.3
# A port whose wave stays below this share of the whole is not driven.
_FAINTEST_DRIVE = 1e-9


class PulseResponse(NamedTuple):
    """What one pulse gives at each of its wavelengths."""

    #: The complex amplitude that leaves by each port, (wavelengths, ports).
    outgoing: np.ndarray
    #: The complex field at the watched places, (wavelengths, watched), in single precision.
    watched: np.ndarray


class Sector:
    """The simulation of one band for light of given parities, set up once for many designs.

    Only the part of the domain beyond the mirrors is stepped. The field elsewhere is its image.

    Args:
        mesh: The mesh, folded in z if the device has that mirror. All places are on it. The sector
            folds it further in x and y.
        parities: The light's parity under the mirrors at x = 0, y = 0 and z = 0. With 0, that
            mirror is not used.
        averager: The averager on `mesh`. It gives the permittivity of the guides, and that of the
            levels that no design changes.
        box: The cells of `mesh` whose permittivity depends on the design.
        ports: The vector of each of the device's ports. Those of another parity in z are neither
            driven nor read.
        clock: The band's frequencies, and the times at which the fields are sampled.
        accuracy: How far the light must have died away when a run ends.
        max_periods: The longest that a run may wait for that, in periods of the light.
        watched: The places at which a response holds the field: the component and the indices along
            x, y and z, as integers shaped (4, watched). It may be empty.
        device: Where the fields are stepped: by the compiled kernels on a CPU, and else by torch.
    """

    def __init__(
        self,
        *,
        mesh: Mesh,
        parities: Parities,
        averager: Averager,
        box: DesignBox,
        ports: Sequence[PortVector],
        clock: Clock,
        accuracy: Accuracy,
        max_periods: int,
        watched: np.ndarray,
        device: torch.device,
    ) -> None:
        self._parities = parities
        self._clock = clock
        self._accuracy = accuracy
        self._max_periods = max_periods

        # The sector's part of the mesh.
        x_parity, y_parity, z_parity = parities
        folded = mesh.folded((x_parity, y_parity, 0))
        self._shape = tuple(axis.cells for axis in folded.axes)
        # Along x, y and z, the node of `mesh` at which the sector starts.
        self._first_nodes = [
            axis.cells - cells for axis, cells in zip(mesh.axes, self._shape, strict=True)
        ]
        # The box's nodes within the sector. On a mirror the xy entry vanishes, so they start at 1.
        self._box_nodes = tuple(
            slice(max(1, nodes.start - first), nodes.stop - first)
            for nodes, first in zip(box.nodes, self._first_nodes[:2], strict=True)
        )

        # The net of probes that tells when the light has left. An entry counts for its images too.
        highest_index = math.sqrt(averager.media.core)
        spacing_nm = clock.period_nm / highest_index / _NET_PROBES_PER_WAVELENGTH
        net_places, volume_nm3 = box.probe_net(spacing_nm)
        net_entries, _ = self._entries(net_places)
        net_entries = np.unique(net_entries)
        self._probe_volume_nm3 = volume_nm3 * net_places.shape[1] / len(net_entries)
        self._crossing_nm = _GROUP_INDEX_FACTOR * highest_index * box.length_nm

        # The waves of all ports side by side. Each is one profile that has a waveform of its own.
        self._port_count = len(ports)
        self._ports = {
            number: port for number, port in enumerate(ports) if port.z_parity == z_parity
        }
        # The port to which each wave belongs, (waves,).
        self._port_of_wave = np.concatenate(
            [np.full(len(port.profiles), number) for number, port in self._ports.items()]
        )
        # Each wave's factor in its port's vector, (wavelengths, waves).
        self._wave_spectra = np.hstack([port.spectra for port in self._ports.values()])
        port_places = np.hstack([port.places for port in self._ports.values()])
        profiles = block_diag(*(port.profiles for port in self._ports.values()))
        port_entries, port_signs = self._entries(port_places)
        # The matrix that takes E at the ports' entries to each wave's sum, (entries, waves).
        self._wave_readers = (profiles * port_signs).T.astype(np.float32)

        watched_entries, watched_signs = self._entries(watched)
        coefficients = partial(
            difference_coefficients,
            folded,
            index=math.sqrt(averager.media.outside),
            frequency=clock.middle_frequency,
        )
        system = System(
            shape=self._shape,
            background=averager.background.astype(np.float32),
            box=(*self._box_nodes, averager.levels),
            h_differences=[coefficients(axis, parities[axis], "h") for axis in range(3)],
            e_differences=[coefficients(axis, parities[axis], "e") for axis in range(3)],
            sources=self._sources(mesh, averager, port_places, profiles),
            probes=np.concatenate([port_entries, net_entries, watched_entries]),
        )
        self._stepper = _stepper_for(system, device)
        # Where each of the three kinds of probes lies in a record.
        self._port_columns, self._net_columns, self._watched_columns = np.split(
            self._stepper.columns, np.cumsum([len(port_entries), len(net_entries)])
        )

        # H is half a step behind E, which a phase makes up for, (wavelengths, watched).
        is_magnetic = watched[0] >= HX
        half_step = np.exp(0.5j * np.outer(clock.frequencies * clock.step_nm, is_magnetic))
        self._watched_factors = (half_step * watched_signs).astype(np.complex64)

    def respond(self, inverse: InversePermittivity, incoming: np.ndarray) -> PulseResponse:
        """Send one pulse through a design, and return what comes of it.

        Args:
            inverse: The design's inverse permittivity, on the mesh that is folded in z alone.
            incoming: The complex amplitude of the wave that enters by each port, (wavelengths,
                ports). Together the waves must have this sector's parities.

        Returns:
            The outgoing amplitudes and the watched field, for those incoming waves.

        Raises:
            SolverError: If the fields grow, or do not settle in the time allowed.
        """
        driven, common_factors = _without_common_factors(incoming)
        wave_spectra = driven[:, self._port_of_wave] * self._wave_spectra
        waveforms, pulse_spectrum = self._clock.waveforms(wave_spectra)

        first_x, first_y, _ = self._first_nodes
        xx, yy, zz, xy = (entry.numpy(force=True)[first_x:, first_y:] for entry in inverse)
        self._stepper.start(
            np.array([xx, yy, zz], np.float32),
            xy[self._box_nodes].astype(np.float32),
            waveforms.astype(np.float32),
        )
        try:
            outgoing, watched = self._run_until_settled(len(waveforms), pulse_spectrum)
        finally:
            self._stepper.stop()

        # A port's vector also reads some of each wave that is launched on its planes.
        for number, port in self._ports.items():
            for source, echo in port.echoes.items():
                outgoing[:, number] -= echo * driven[:, source]
        watched *= common_factors[:, None].astype(np.complex64)
        return PulseResponse(outgoing * common_factors[:, None], watched)

    def _run_until_settled(
        self, pulse_steps: int, pulse_spectrum: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Step the fields until the light has left, and sum their Fourier integrals on the way.

        Args:
            pulse_steps: The length of the waveforms, in time steps.
            pulse_spectrum: The pulse's own factor, by which the sums are divided, (wavelengths,).

        Returns:
            What the ports' vectors read, (wavelengths, ports), and the field at the watched places,
            (wavelengths, watched).
        """
        clock = self._clock
        settling = Settling(
            clock=clock,
            pulse_nm=pulse_steps * clock.step_nm,
            crossing_nm=self._crossing_nm,
            probe_volume_nm3=self._probe_volume_nm3,
            max_periods=self._max_periods,
            accuracy=self._accuracy,
        )
        wavelength_count = len(pulse_spectrum)
        is_wave_of_port = self._port_of_wave[:, None] == np.arange(self._port_count)
        # The ports' sums up to each of the latest samples, (samples, wavelengths, ports).
        amplitudes = np.zeros((1, wavelength_count, self._port_count), complex)
        # The sums of all the records' columns, with the real parts above the imaginary ones.
        field_sums = np.zeros((2 * wavelength_count, 1), np.float32)
        samples_taken = 0
        while samples := settling.samples_to_take():
            records = self._stepper.advance(samples, clock.steps_per_sample)
            times_nm = (samples_taken + 1 + np.arange(samples)) * clock.interval_nm
            fourier = clock.fourier_matrix(times_nm, clock.interval_nm) / pulse_spectrum[:, None]
            if len(self._watched_columns):
                real_fourier = np.vstack([fourier.real, fourier.imag]).astype(np.float32)
                field_sums = field_sums + real_fourier @ records

            by_wave = records.take(self._port_columns, axis=1) @ self._wave_readers
            by_port = (self._wave_spectra * by_wave[:, None]) @ is_wave_of_port
            increments = fourier.T[:, :, None] * by_port
            amplitudes = amplitudes[-1] + increments.cumsum(axis=0)
            settling.add(amplitudes, records.take(self._net_columns, axis=1))
            samples_taken += samples
        real, imaginary = np.split(field_sums.take(self._watched_columns, axis=1), 2)
        return amplitudes[-1], (real + 1j * imaginary) * self._watched_factors

    def _sources(
        self, mesh: Mesh, averager: Averager, places: np.ndarray, profiles: np.ndarray
    ) -> sp.coo_array:
        """Return what a step adds to E for each wave of amplitude 1, (entries, waves).

        The current J = -2 w / volume adds 2 dt w / (eps volume), with the eps of the guides alone.
        `profiles` holds each wave's w, (waves, n), at `places`, (4, n).
        """
        inverse = np.empty((3, mesh.x.cells, mesh.y.cells, mesh.z.cells))
        inverse[:] = averager.background[:, None, None]
        inverse[..., averager.levels] = averager()[:3]
        factors = 2 * self._clock.step_nm * inverse[*places] / mesh.volumes_nm3(places)

        # Only places within the sector are driven, and not those at which a wall holds E at 0.
        component, *indices = places
        is_driven = np.ones(len(component), bool)
        for axis, first in enumerate(self._first_nodes):
            vanishes_on_wall = (component != axis) & (self._parities[axis] != 1)
            is_driven &= indices[axis] >= np.where(vanishes_on_wall, first + 1, first)

        waves, columns = np.nonzero(profiles * is_driven)
        values = (profiles * factors)[waves, columns].astype(np.float32)
        entries, _ = self._entries(places)
        return sp.coo_array((values, (entries[columns], waves)))

    def _entries(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sector's entry that holds each of some places (4, n), and a sign for each.

        The field at a place is the entry's value times the sign, which is -1 for some images.
        """
        component, *indices = places
        is_electric = component < HX
        signs = np.ones(len(component), np.float32)
        for axis in (0, 1):
            first = self._first_nodes[axis]
            parity = self._parities[axis]
            # E across a mirror, and H along it, lie between nodes and have the opposite parity.
            is_across = component % 3 == axis
            is_between_nodes = is_across == is_electric
            is_image = indices[axis] < first
            image_signs = np.where(is_between_nodes, -parity, parity)
            signs *= np.where(is_image, image_signs, 1)
            mirrored = first - indices[axis] - is_between_nodes
            within_sector = np.where(is_image, mirrored, indices[axis] - first)
            indices[axis] = within_sector.clip(max=self._shape[axis] - 1)
        entries = np.ravel_multi_index((component, *indices), (COMPONENT_COUNT, *self._shape))
        return entries, signs


def _without_common_factors(incoming: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split incoming waves into the amplitudes to drive, and a factor for each wavelength.

    The device is linear, so each wavelength may take any common factor. The one that evens out the
    strongest port gives the shortest pulse.

    Args:
        incoming: The wanted complex amplitudes, (wavelengths, ports).

    Returns:
        Amplitudes of norm 1 at each wavelength, (wavelengths, ports), and the factors that take
        them to `incoming`, (wavelengths,).
    """
    norms = np.linalg.norm(incoming, axis=1)
    is_lit = norms > 0
    directions = incoming / np.where(is_lit, norms, 1)[:, None]
    main_direction = np.linalg.svd(directions, full_matrices=False).Vh[0]
    common_factors = norms * np.exp(1j * np.angle(incoming @ main_direction.conj()))
    driven = incoming / np.where(is_lit, common_factors, 1)[:, None]
    # A dark wavelength has the factor 0, so it may be driven like the others.
    driven = np.where(is_lit[:, None], driven, main_direction)
    driven[:, abs(driven).max(axis=0) < _FAINTEST_DRIVE] = 0
    return driven, common_factors


def _stepper_for(system: System, device: torch.device) -> Stepper:
    if device.type != "cpu":
        return PlainStepper(system, device)
    from hsray.solvers.fdtd.compiled_stepping import (
        CompiledStepper,  # Here, as numba is slow to import.
    )

    return CompiledStepper(system)
