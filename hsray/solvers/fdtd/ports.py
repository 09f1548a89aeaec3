"""A port as one vector w over two planes of E: a current -2 w launches its mode inwards with
amplitude 1, and w . E is the amplitude that leaves. The one vector for both makes S reciprocal."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.interpolate import BarycentricInterpolator

from hsray.errors import SolverError
from hsray.solvers.fdtd.averaging import Averager
from hsray.solvers.fdtd.mesh import PORT_CELLS, Axis, Mesh, Parity, region_cells
from hsray.solvers.fdtd.modes import Section, guided_modes
from hsray.solvers.fdtd.slab import Media, Slab, SlabPort

# Between this many wavelengths, the modes of any others are interpolated.
_MOST_MODE_SOLVES = 5
_SMALLEST_PROFILE = 1e-4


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
    #: What w reads of its own incoming wave.
    echo: np.ndarray


def z_parity(slab: Slab, port: SlabPort) -> Parity:
    return (1 if port.polarization == "te" else -1) * slab.is_buried


def cross_section(
    slab: Slab, media: Media, mesh: Mesh, port: SlabPort
) -> tuple[Section, int, slice, slice]:
    """The port's window, its inner plane's node, and the window's cells across and in z."""
    parity = z_parity(slab, port)
    mesh = mesh.folded((0, 0, parity))
    along, across = mesh.axes[port.axis], mesh.axes[1 - port.axis]
    plane = along.origin + port.outward * (region_cells(slab, port.axis) + PORT_CELLS)
    reach_nm = port.width_nm / 2 + slab.mode_padding_nm
    # Whole cells, chosen alike on both sides, so that a mirror image gets the mirrored window.
    (near,) = np.nonzero(abs(across.middles_nm - port.offset_nm) < reach_nm * (1 + 1e-9))
    t = slice(max(near[0], across.pml_cells), min(near[-1] + 1, across.cells - across.pml_cells))
    z = slice(0 if parity else mesh.z.pml_cells, mesh.z.cells - mesh.z.pml_cells)

    averager = Averager(slab, media, mesh, (1, 1))
    averaged = averager(torch.zeros(1, 1, dtype=torch.float64))
    inverse = []
    for component in (1 - port.axis, 2, port.axis):
        whole = np.tile(averager.background()[int(component == 2)], (across.cells, 1))
        whole[:, averager.levels] = averaged[component].select(port.axis, plane)
        inverse.append(whole[t, z])
    t_axis = Axis(across.nodes_nm[t.start : t.stop + 1], 0)
    z_axis = Axis(mesh.z.nodes_nm[z.start : z.stop + 1], 0)
    return (
        Section(t_axis, z_axis, parity, tuple(inverse), max(media.top, media.bottom)),
        plane,
        t,
        z,
    )


def port_vector(
    slab: Slab, media: Media, mesh: Mesh, port: SlabPort, wavelengths_nm: np.ndarray
) -> PortVector:
    """w = weights * (exp(i beta) on the inner plane, -1 on the outer) / (2 i sin beta) * scale.

    beta is the mode's phase per cell. The scale makes |amplitude|^2 a power, and moves its plane
    to the design region's edge.
    """
    section, plane, t, z = cross_section(slab, media, mesh, port)
    indices, weights = _modes(section, port, wavelengths_nm)
    along = mesh.axes[port.axis]
    beta = 2 * np.arcsin(np.pi * indices / wavelengths_nm * slab.cell_nm)
    cells_to_edge = (abs(along.nodes_nm[plane]) - slab.size_nm[port.axis] / 2) / slab.cell_nm
    # A TE amplitude is that of Hz, as in 2D. Hz changes sign with the direction, and E does not.
    turn = 1j * port.outward * (1 - 2 * port.axis) if port.polarization == "te" else 1
    scale = turn * np.exp(1j * beta * cells_to_edge)
    inner = scale * np.exp(1j * beta) / (2j * np.sin(beta))
    on_planes = np.sqrt(np.cos(beta / 2))[:, None] * np.stack(
        [inner, -inner * np.exp(-1j * beta)], axis=1
    )

    # Across a band, all profiles are a blend of two or three.
    blend, sizes, shapes = np.linalg.svd(weights, full_matrices=False)
    kept = sizes > _SMALLEST_PROFILE * sizes[0]
    planes, components, across, levels = (
        grid.ravel()
        for grid in np.meshgrid(
            [plane, plane + port.outward], [1 - port.axis, 2], np.r_[t], np.r_[z], indexing="ij"
        )
    )
    places = [components, *((planes, across) if port.axis == 0 else (across, planes)), levels]
    spectra = on_planes[:, :, None] * (blend * sizes)[:, None, kept]
    return PortVector(
        z_parity=section.z_parity,
        places=np.array(places),
        profiles=np.kron(np.eye(2), shapes[kept]),
        spectra=spectra.reshape(len(beta), -1),
        echo=scale * inner,
    )


def _modes(
    section: Section, port: SlabPort, wavelengths_nm: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The index at each wavelength, and the weights, (wavelengths, entries)."""
    solved_nm = wavelengths_nm
    if len(wavelengths_nm) > _MOST_MODE_SOLVES:
        nodes = (1 + np.cos(np.linspace(0, math.pi, _MOST_MODE_SOLVES))) / 2
        solved_nm = wavelengths_nm.min() + np.ptp(wavelengths_nm) * nodes
    rows = []
    for nm in solved_nm:
        modes = guided_modes(section, nm, port.polarization, port.mode)
        if len(modes) < port.mode:
            raise SolverError(
                f"a guide {port.width_nm:g} nm wide has no mode {port.mode} at {nm:g} nm."
            )
        rows.append(np.append(modes[-1].effective_index, modes[-1].weights))
    table = np.array(rows)
    if solved_nm is not wavelengths_nm:
        table = BarycentricInterpolator(solved_nm, table, rng=0)(wavelengths_nm)
    return table[:, 0], table[:, 1:]
