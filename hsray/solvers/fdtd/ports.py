"""A port as one vector w over two planes of E: a current -2 w launches its mode inwards with
amplitude 1, and w . E is the amplitude that leaves. The one vector for both makes S reciprocal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from hsray.errors import SolverError
from hsray.geometry.guides import Guide
from hsray.solvers.fdtd.mesh import Mesh, Parity
from hsray.solvers.fdtd.modes import Mode, Section, guided_modes
from hsray.solvers.fdtd.sections import Place, coupled_ports, cross_section, place_of
from hsray.solvers.fdtd.slab import Media, Slab, SlabPort

# Between this many wavelengths, the modes of any others are interpolated.
_MOST_MODE_SOLVES = 5
SMALLEST_PROFILE = 1e-4
# Of one mode at neighbouring wavelengths: the least overlap, and the most that the last term of
# the interpolation may add.
_LEAST_OVERLAP, _LARGEST_LAST_TERM = 0.9, 2e-3
# A neighbour's mode takes part if its index is at most this far below that of a port's.
_NEAR_INDEX = 0.15
_LEAST_CAPTURED_POWER = 0.8


@dataclass(frozen=True)
class PortVector:
    """w = sum over j of spectra[:, j] * profiles[j]. It is zero outside the port's sector of z."""

    z_parity: Parity
    #: Component, x, y and z of each entry, with z on the sector's mesh: (4, entries).
    places: np.ndarray
    #: Real, (waves, entries).
    profiles: np.ndarray
    #: Complex, (wavelengths, waves).
    spectra: np.ndarray
    #: What w reads of the incoming wave of each port that shares its planes, at each wavelength.
    echoes: dict[int, np.ndarray]
    #: The `Mode.profile` of its guide's own mode, at the first wavelength.
    profile: np.ndarray


class _Basis(NamedTuple):
    """The modes that travel in a cross-section at one wavelength, and the ports made of them."""

    modes: list[Mode]
    #: Each mode's amplitude in each port's wave at the region's edge: (modes, ports).
    shares: np.ndarray
    #: Each port's mode in its guide alone.
    own: list[Mode]


def port_vectors(
    slab: Slab, media: Media, mesh: Mesh, wavelengths_nm: np.ndarray
) -> list[PortVector] | None:
    """Those of the guides, or None if a port's mode is not the same one at all wavelengths."""
    vectors: dict[int, PortVector] = {}
    for number, port in enumerate(slab.ports):
        if number in vectors:
            continue
        group, place = coupled_ports(slab, number), place_of(slab, mesh, number)
        near = [slab.ports[other] for other in group]
        if len({each.strips for each in near}) == 1:
            together = [number]
        else:
            together = [n for n in group if slab.ports[n].polarization == port.polarization]
        ports = [slab.ports[other] for other in together]
        section = cross_section(slab, media, mesh, place, [port, *near])
        alone = {
            each.strips: cross_section(
                slab, media, mesh, place, [replace(port, strips=each.strips)]
            )
            for each in near
        }
        solved_nm = _solved_wavelengths(wavelengths_nm)
        bases = [_basis(section, alone, ports, nm) for nm in solved_nm]
        if len({len(basis.modes) for basis in bases}) > 1:
            return None
        carriers = [
            _carrier(
                slab,
                mesh,
                place,
                port,
                wavelengths_nm,
                [b.modes[n] for b in bases],
                [b.shares[n] for b in bases],
            )
            for n in range(len(bases[0].modes))
        ]
        if None in carriers:
            return None
        waves = list(filter(None, carriers))
        for own, other in enumerate(together):
            vectors[other] = PortVector(
                z_parity=section.z_parity,
                places=_places(port.guide, place),
                profiles=np.vstack([wave.profiles for wave in waves]),
                spectra=np.hstack([wave.spectra * wave.shares[:, [own]] for wave in waves]),
                echoes={
                    source: np.sum([w.echo * w.shares[:, own] * w.shares[:, n] for w in waves], 0)
                    for n, source in enumerate(together)
                },
                profile=bases[0].own[own].profile,
            )
    return [vectors[number] for number in range(len(slab.ports))]


def _basis(
    section: Section, alone: Mapping[tuple[Guide, ...], Section], ports: list[SlabPort], nm: float
) -> _Basis:
    """Guides that lie close carry supermodes, and a port is then a blend of those.

    The blends are the orthonormal ones that lie nearest to the guides' own modes (Löwdin, 1950).
    """
    own = [port_mode(alone[port.strips], port, nm) for port in ports]
    if len(alone) == 1:
        return _Basis(own, np.ones((1, 1)), own)
    polarization, lowest = ports[0].polarization, min(mode.effective_index for mode in own)
    channels = {
        (strips, order): mode
        for strips, each in alone.items()
        for order, mode in enumerate(
            guided_modes(each, nm, polarization, max(p.mode for p in ports) + 2), 1
        )
        if mode.effective_index > lowest - _NEAR_INDEX
    }
    modes = guided_modes(section, nm, polarization, len(channels))
    overlaps = np.array(
        [[np.vdot(m.weights, c.electric) for c in channels.values()] for m in modes]
    )
    wanted = [list(channels).index((port.strips, port.mode)) for port in ports]
    if np.square(overlaps[:, wanted]).sum(axis=0).min() < _LEAST_CAPTURED_POWER:
        raise SolverError(
            f"the guides on the {ports[0].guide.side} side lie so close that one of their joint "
            f"modes is cut off at {nm:g} nm. Lead them further apart within the region."
        )
    left, _, right = np.linalg.svd(overlaps, full_matrices=False)
    return _Basis(modes, (left @ right)[:, wanted], own)


class _Carrier(NamedTuple):
    """One mode over a band: the parts of its vector, as in `PortVector`, and each port's share."""

    profiles: np.ndarray
    spectra: np.ndarray
    echo: np.ndarray
    shares: np.ndarray


def _carrier(
    slab: Slab,
    mesh: Mesh,
    place: Place,
    port: SlabPort,
    wavelengths_nm: np.ndarray,
    modes: list[Mode],
    shares: list[np.ndarray],
) -> _Carrier | None:
    """w = weights * (exp(i beta) on the inner plane, -1 on the outer) / (2 i sin beta) * scale.

    beta is the mode's phase per cell. The scale makes |amplitude|^2 a power, and moves its plane
    to the design region's edge. `modes` and `shares` are at the `_solved_wavelengths`.
    """
    guide, solved_nm = port.guide, _solved_wavelengths(wavelengths_nm)
    if not _are_one_mode(modes, is_interpolated=len(solved_nm) < len(wavelengths_nm)):
        return None
    table = np.array(
        [np.r_[m.effective_index, s, m.weights.ravel()] for m, s in zip(modes, shares, strict=True)]
    )
    if len(solved_nm) < len(wavelengths_nm):
        table = BarycentricInterpolator(solved_nm, table, rng=0)(wavelengths_nm)
    indices, port_shares, weights = np.hsplit(table, [1, 1 + len(shares[0])])
    beta = 2 * np.arcsin(np.pi * indices[:, 0] / wavelengths_nm * slab.cell_nm)
    plane_nm = abs(mesh.axes[guide.axis].nodes_nm[place.plane])
    cells_to_edge = (plane_nm - slab.size_nm[guide.axis] / 2) / slab.cell_nm
    # A TE amplitude is that of Hz, as in 2D. Hz changes sign with the direction, and E does not.
    turn = 1j * guide.outward * (1 - 2 * guide.axis) if port.polarization == "te" else 1
    scale = turn * np.exp(1j * beta * cells_to_edge)
    inner = scale * np.exp(1j * beta) / (2j * np.sin(beta))
    on_planes = np.sqrt(np.cos(beta / 2))[:, None] * np.stack(
        [inner, -inner * np.exp(-1j * beta)], axis=1
    )
    # Across a band, all profiles are a blend of two or three.
    blend, sizes, shapes = np.linalg.svd(weights, full_matrices=False)
    kept = sizes > SMALLEST_PROFILE * sizes[0]
    spectra = (on_planes[:, :, None] * (blend * sizes)[:, None, kept]).reshape(len(beta), -1)
    return _Carrier(np.kron(np.eye(2), shapes[kept]), spectra, scale * inner, port_shares)


def _places(guide: Guide, place: Place) -> np.ndarray:
    """Component, x, y and z of Et and Ez on a port's two planes: (4, entries)."""
    planes = [place.plane, place.plane + guide.outward]
    grids = np.meshgrid(
        planes, [1 - guide.axis, 2], np.r_[place.across], np.r_[place.levels], indexing="ij"
    )
    along, components, across, levels = (grid.ravel() for grid in grids)
    return np.array(
        [components, *((along, across) if guide.axis == 0 else (across, along)), levels]
    )


def port_mode(section: Section, port: SlabPort, wavelength_nm: float) -> Mode:
    modes = guided_modes(section, wavelength_nm, port.polarization, port.mode)
    if len(modes) < port.mode:
        raise SolverError(
            f"mode {port.mode} of a guide {port.guide.width_nm:g} nm wide is cut off at "
            f"{wavelength_nm:g} nm."
        )
    return modes[-1]


def _solved_wavelengths(wavelengths_nm: np.ndarray) -> np.ndarray:
    """All of a few, or else Chebyshev's nodes between the first and the last."""
    if len(wavelengths_nm) <= _MOST_MODE_SOLVES:
        return wavelengths_nm
    nodes = (1 - np.cos(np.linspace(0, math.pi, _MOST_MODE_SOLVES))) / 2
    return wavelengths_nm[0] + np.ptp(wavelengths_nm) * nodes


def _are_one_mode(modes: list[Mode], is_interpolated: bool) -> bool:
    """Whether one mode runs through them all, and smoothly enough to be interpolated."""
    if len({mode.rank for mode in modes}) > 1:
        return False
    weights = np.array([mode.weights.ravel() for mode in modes])
    sizes = np.linalg.norm(weights, axis=1)
    if ((weights[1:] * weights[:-1]).sum(axis=1) < _LEAST_OVERLAP * sizes[1:] * sizes[:-1]).any():
        return False
    if not is_interpolated:
        return True
    last_term = np.array([1, -2, 2, -2, 1]) @ weights / 8
    return bool(np.linalg.norm(last_term) < _LARGEST_LAST_TERM * sizes.min())
