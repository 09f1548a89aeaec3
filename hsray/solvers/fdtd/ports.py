"""A guide's port as one vector w over two planes of E.

A current -2 w launches the port's mode inwards with amplitude 1, and w . E is the amplitude that
leaves. The one vector for both makes S reciprocal.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from hsray.errors import SolverError
from hsray.geometry.guides import Guide
from hsray.solvers.fdtd.modes import Mode, Section, guided_modes
from hsray.solvers.fdtd.sections import SectionPlace, coupled_ports, cross_section, section_place
from hsray.solvers.fdtd.slab import Media, Slab, SlabPort
from hsray.solvers.fdtd.yee_grid import EZ, Mesh, Parity

#: A vector's profiles are those whose singular value passes this share of the largest.
SMALLEST_SINGULAR_VALUE = 1e-4
# Between this many wavelengths, the modes of any others are interpolated.
_MOST_MODE_SOLVES = 5
# The least overlap of one mode with itself at a neighbouring wavelength.
_LEAST_OVERLAP = 0.9
# The most that the last term of the interpolation may add to a mode, as a share of it.
_LARGEST_LAST_TERM = 2e-3
# A neighbour's mode takes part if its index is at most this far below that of a port's.
_NEAR_INDEX = 0.15
# The least share of a port's own mode that the guided supermodes must hold.
_LEAST_CAPTURED_POWER = 0.8


@dataclass(frozen=True)
class PortVector:
    """A port's vector w at each wavelength of a band, as a blend of a few fixed profiles.

    w = sum over j of spectra[:, j] * profiles[j]. Each term j is a *wave*: in time, it is one real
    profile that is driven by one waveform.
    """

    #: The parity of the port's mode under the mirror in z. Light of another parity misses the port.
    z_parity: Parity
    #: Component, x, y and z of each entry, on the mesh that is folded in z alone: (4, entries).
    places: np.ndarray
    #: The real profiles, (waves, entries).
    profiles: np.ndarray
    #: The profiles' complex factors, (wavelengths, waves).
    spectra: np.ndarray
    #: For each port that shares these planes, what w reads of its incoming wave, (wavelengths,).
    echoes: dict[int, np.ndarray]
    #: The `Mode.profile` of the guide's own mode, at the first wavelength.
    mode_profile: np.ndarray


class _Basis(NamedTuple):
    """The modes that travel in a cross-section at one wavelength, and the ports made of them."""

    modes: list[Mode]
    #: Each mode's amplitude in each port's wave at the region's edge: (modes, ports).
    shares: np.ndarray
    #: Each port's mode in its guide alone.
    lone_modes: list[Mode]


class _ModeVector(NamedTuple):
    """The vector of one mode of a cross-section over a band, and its part in each port."""

    #: As in `PortVector`, (waves, entries).
    profiles: np.ndarray
    #: As in `PortVector`, (wavelengths, waves).
    spectra: np.ndarray
    #: What the vector reads of the wave that it launches, (wavelengths,).
    echo: np.ndarray
    #: The mode's amplitude in each port's wave, (wavelengths, ports).
    shares: np.ndarray


def port_vectors(
    slab: Slab, media: Media, mesh: Mesh, wavelengths_nm: np.ndarray
) -> list[PortVector] | None:
    """Return the vectors of the guides' ports over one band.

    Args:
        slab: The device.
        media: The permittivities of its stack.
        mesh: The mesh of the whole domain.
        wavelengths_nm: The wavelengths at which the pulse is read, in rising order.

    Returns:
        A vector for each of `slab.ports`; or None if a port's mode is not the same one at all
        these wavelengths, so that the band must be split.

    Raises:
        SolverError: If a port's mode is cut off.
    """
    vectors: dict[int, PortVector] = {}
    for number in range(len(slab.ports)):
        if number in vectors:
            continue
        joint = _joint_vectors(slab, media, mesh, number, wavelengths_nm)
        if joint is None:
            return None
        vectors.update(joint)
    return [vectors[number] for number in range(len(slab.ports))]


def port_mode(section: Section, port: SlabPort, wavelength_nm: float) -> Mode:
    """Return the mode of a cross-section that has a port's polarization and order.

    Raises:
        SolverError: If that mode is cut off at this wavelength.
    """
    modes = guided_modes(section, wavelength_nm, port.polarization, port.mode)
    if len(modes) < port.mode:
        raise SolverError(
            f"mode {port.mode} of a guide {port.guide.width_nm:g} nm wide is cut off at "
            f"{wavelength_nm:g} nm."
        )
    return modes[-1]


def _joint_vectors(
    slab: Slab, media: Media, mesh: Mesh, number: int, wavelengths_nm: np.ndarray
) -> dict[int, PortVector] | None:
    """Return the vectors of one port and of the ports that share supermodes with it, by number.

    Return None if the modes are not the same ones at all these wavelengths.
    """
    port = slab.ports[number]
    place = section_place(slab, mesh, number)
    near_numbers = coupled_ports(slab, number)
    near_ports = [slab.ports[other] for other in near_numbers]
    section = cross_section(slab, media, mesh, place, [port, *near_ports])
    lone_sections = {}
    for near in near_ports:
        # The port's own polarization sets the section's parity in z.
        alone = replace(port, strips=near.strips)
        lone_sections[near.strips] = cross_section(slab, media, mesh, place, [alone])

    if len(lone_sections) == 1:
        joint_numbers = [number]
    else:
        joint_numbers = [
            other for other in near_numbers if slab.ports[other].polarization == port.polarization
        ]
    joint_ports = [slab.ports[other] for other in joint_numbers]
    bases = [
        _basis(section, lone_sections, joint_ports, wavelength_nm)
        for wavelength_nm in _solved_wavelengths(wavelengths_nm)
    ]
    mode_count = len(bases[0].modes)
    if any(len(basis.modes) != mode_count for basis in bases):
        return None

    mode_vectors = []
    for order in range(mode_count):
        modes = [basis.modes[order] for basis in bases]
        shares = [basis.shares[order] for basis in bases]
        mode_vector = _mode_vector(slab, mesh, place, port, wavelengths_nm, modes, shares)
        if mode_vector is None:
            return None
        mode_vectors.append(mode_vector)

    vectors = {}
    for column, joint_number in enumerate(joint_numbers):
        echoes = {}
        for source_column, source in enumerate(joint_numbers):
            by_mode = [
                each.echo * each.shares[:, column] * each.shares[:, source_column]
                for each in mode_vectors
            ]
            echoes[source] = np.sum(by_mode, axis=0)
        vectors[joint_number] = PortVector(
            z_parity=section.z_parity,
            places=_places_on_planes(port.guide, place),
            profiles=np.vstack([each.profiles for each in mode_vectors]),
            spectra=np.hstack([each.spectra * each.shares[:, [column]] for each in mode_vectors]),
            echoes=echoes,
            mode_profile=bases[0].lone_modes[column].profile,
        )
    return vectors


def _basis(
    section: Section,
    lone_sections: Mapping[tuple[Guide, ...], Section],
    ports: list[SlabPort],
    wavelength_nm: float,
) -> _Basis:
    """Solve the modes of a cross-section at one wavelength, and express its ports by them.

    Guides that lie close carry supermodes, and a port is then a blend of those. The blends are the
    orthonormal ones that lie nearest to the guides' own modes (Löwdin, 1950).

    Args:
        section: The cross-section with all of its guides.
        lone_sections: By each guide's strips, the cross-section with that guide alone.
        ports: The ports in the cross-section, all of one polarization.
        wavelength_nm: The wavelength in a vacuum.
    """
    lone_modes = [port_mode(lone_sections[port.strips], port, wavelength_nm) for port in ports]
    if len(lone_sections) == 1:
        return _Basis(modes=lone_modes, shares=np.ones((1, 1)), lone_modes=lone_modes)

    # A channel is a mode of one guide alone that may mix with a port's. Each gives one supermode.
    polarization = ports[0].polarization
    lowest_index = min(mode.effective_index for mode in lone_modes) - _NEAR_INDEX
    highest_order = max(port.mode for port in ports) + 2
    channels = {}
    for strips, lone_section in lone_sections.items():
        candidates = guided_modes(lone_section, wavelength_nm, polarization, highest_order)
        for order, mode in enumerate(candidates, start=1):
            if mode.effective_index > lowest_index:
                channels[strips, order] = mode
    supermodes = guided_modes(section, wavelength_nm, polarization, len(channels))

    overlaps = np.empty((len(supermodes), len(channels)))
    for row, supermode in enumerate(supermodes):
        overlaps[row] = [np.vdot(supermode.weights, mode.electric) for mode in channels.values()]
    port_columns = [list(channels).index((port.strips, port.mode)) for port in ports]
    captured_powers = np.square(overlaps[:, port_columns]).sum(axis=0)
    if captured_powers.min() < _LEAST_CAPTURED_POWER:
        raise SolverError(
            f"the guides on the {ports[0].guide.side} side lie so close that one of their joint "
            f"modes is cut off at {wavelength_nm:g} nm. Lead them further apart within the region."
        )
    left, _, right = np.linalg.svd(overlaps, full_matrices=False)
    nearest_orthonormal = left @ right
    return _Basis(supermodes, nearest_orthonormal[:, port_columns], lone_modes)


def _mode_vector(
    slab: Slab,
    mesh: Mesh,
    place: SectionPlace,
    port: SlabPort,
    wavelengths_nm: np.ndarray,
    modes: list[Mode],
    shares: list[np.ndarray],
) -> _ModeVector | None:
    """Return the vector of one mode over a band, or None if `modes` are not one mode.

    With beta the mode's phase per cell,

        w = weights * (exp(i beta) on the inner plane, -1 on the outer) / (2 i sin beta) * scale.

    The scale makes |amplitude|^2 a power, and moves its plane to the design region's edge.

    Args:
        slab: The device.
        mesh: The mesh of the whole domain.
        place: Where the cross-section lies.
        port: A port in the cross-section, which gives the side and the polarization.
        wavelengths_nm: The band's wavelengths, in rising order.
        modes: The mode at each of the `_solved_wavelengths`.
        shares: At each of those, the mode's amplitude in each port's wave, (ports,).
    """
    guide = port.guide
    solved_nm = _solved_wavelengths(wavelengths_nm)
    is_interpolated = len(solved_nm) < len(wavelengths_nm)
    if not _are_one_mode(modes, is_interpolated):
        return None
    # A row for each wavelength: the effective index, the shares, and the weights.
    rows = [
        np.concatenate([[mode.effective_index], share, mode.weights.ravel()])
        for mode, share in zip(modes, shares, strict=True)
    ]
    table = np.array(rows)
    if is_interpolated:
        table = BarycentricInterpolator(solved_nm, table, rng=0)(wavelengths_nm)
    indices, port_shares, weights = np.hsplit(table, [1, 1 + len(shares[0])])

    beta = 2 * np.arcsin(np.pi * indices[:, 0] / wavelengths_nm * slab.cell_nm)
    plane_nm = abs(mesh.axes[guide.axis].nodes_nm[place.plane])
    cells_to_edge = (plane_nm - slab.size_nm[guide.axis] / 2) / slab.cell_nm
    convention: complex = 1
    if port.polarization == "te":
        # A TE amplitude is that of Hz, as in 2D. Hz changes sign with the direction; E does not.
        convention = 1j * guide.outward * (1 - 2 * guide.axis)
    to_edge = convention * np.exp(1j * beta * cells_to_edge)
    on_inner = to_edge * np.exp(1j * beta) / (2j * np.sin(beta))
    on_outer = -on_inner * np.exp(-1j * beta)
    # On the grid, a mode of amplitude 1 carries the power cos(beta / 2).
    on_planes = np.sqrt(np.cos(beta / 2))[:, None] * np.stack([on_inner, on_outer], axis=1)

    # Across a band, all profiles are a blend of two or three.
    blends, singular_values, shapes = np.linalg.svd(weights, full_matrices=False)
    is_kept = singular_values > SMALLEST_SINGULAR_VALUE * singular_values[0]
    spectra = on_planes[:, :, None] * (blends * singular_values)[:, None, is_kept]
    return _ModeVector(
        # Each shape on the inner plane, and then each on the outer.
        profiles=np.kron(np.eye(2), shapes[is_kept]),
        spectra=spectra.reshape(len(wavelengths_nm), -1),
        echo=to_edge * on_inner,
        shares=port_shares,
    )


def _places_on_planes(guide: Guide, place: SectionPlace) -> np.ndarray:
    """Return the component, x, y and z of Et and Ez on a port's two planes, (4, entries)."""
    grids = np.meshgrid(
        [place.plane, place.plane + guide.outward],
        [1 - guide.axis, EZ],
        np.arange(place.across.start, place.across.stop),
        np.arange(place.levels.start, place.levels.stop),
        indexing="ij",
    )
    along, components, across, levels = (grid.ravel() for grid in grids)
    if guide.axis == 0:
        return np.array([components, along, across, levels])
    return np.array([components, across, along, levels])


def _solved_wavelengths(wavelengths_nm: np.ndarray) -> np.ndarray:
    """Return the wavelengths at which modes are solved: all of a few, or else Chebyshev's nodes."""
    if len(wavelengths_nm) <= _MOST_MODE_SOLVES:
        return wavelengths_nm
    nodes = (1 - np.cos(np.linspace(0, math.pi, _MOST_MODE_SOLVES))) / 2
    return wavelengths_nm[0] + np.ptp(wavelengths_nm) * nodes


def _are_one_mode(modes: list[Mode], is_interpolated: bool) -> bool:
    """Return whether one mode runs through them all, and smoothly enough if it is interpolated."""
    if len({mode.rank for mode in modes}) > 1:
        return False
    weights = np.array([mode.weights.ravel() for mode in modes])
    norms = np.linalg.norm(weights, axis=1)
    overlaps_with_next = (weights[1:] * weights[:-1]).sum(axis=1)
    if (overlaps_with_next < _LEAST_OVERLAP * norms[1:] * norms[:-1]).any():
        return False
    if not is_interpolated:
        return True
    # The coefficient of the highest Chebyshev polynomial through the five nodes.
    last_term = np.array([1, -2, 2, -2, 1]) @ weights / 8
    return bool(np.linalg.norm(last_term) < _LARGEST_LAST_TERM * norms.min())
