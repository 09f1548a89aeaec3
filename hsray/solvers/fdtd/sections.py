"""Cross-sections of guides: on a device's own mesh at its ports, or of one guide by itself."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsray.process.stack import Stack
from hsray.solvers.fdtd.averaging import Averager
from hsray.solvers.fdtd.index_matching import tm_matched
from hsray.solvers.fdtd.mesh import PORT_CELLS, guided_levels, make_mesh, region_cells
from hsray.solvers.fdtd.modes import Section
from hsray.solvers.fdtd.slab import Media, Slab, SlabPort
from hsray.solvers.fdtd.yee_grid import EZ, Mesh, Parity

# The room round a lone guide, in wavelengths over the index contrast.
_ROOM_WAVELENGTHS = 3
# The outer cells may grow until this many of them span that room.
_MOST_CELLS_IN_THE_ROOM = 30
# A cross-section is averaged on a slice of the mesh with this many cells on each side of it.
_SLICE_CELLS = 2


class SectionPlace(NamedTuple):
    """Where a cross-section lies on the mesh, which is folded in z if the stack has a mirror."""

    #: The node, along the guide, of the inner one of a port's two planes.
    plane: int
    #: The cells across the guide.
    across: slice
    #: The cells along z.
    levels: slice


def coupled_ports(slab: Slab, number: int) -> list[int]:
    """Return the ports whose guides couple to one port's guide, directly or through others.

    Two guides couple if they lie on one side, with less than `mode_padding_nm` between them.

    Args:
        slab: The device. At a corner of the process, its guides count as drawn.
        number: The port's number, from 0.

    Returns:
        The ports' numbers in rising order, with `number` among them.
    """
    drawn = slab.drawn or slab
    guides = [port.guide for port in drawn.ports]
    found = [number]
    # The list grows while the loop runs, so the neighbours' neighbours are found too.
    for known_number in found:
        known = guides[known_number]
        for other_number, other in enumerate(guides):
            gap_nm = abs(other.offset_nm - known.offset_nm) - (other.width_nm + known.width_nm) / 2
            is_coupled = other.side == known.side and gap_nm < drawn.mode_padding_nm - 1e-6
            if is_coupled and other_number not in found:
                found.append(other_number)
    return sorted(found)


def section_place(slab: Slab, mesh: Mesh, number: int) -> SectionPlace:
    """Return the place of the cross-section that holds a port's guide, and any that it couples to.

    Args:
        slab: The device.
        mesh: The mesh of the whole domain.
        number: The port's number, from 0.
    """
    drawn = slab.drawn or slab
    guide = slab.ports[number].guide
    along = mesh.axes[guide.axis]
    across = mesh.axes[1 - guide.axis]
    plane = along.origin + guide.outward * (region_cells(slab, guide.axis) + PORT_CELLS)

    # Whole cells, chosen alike on both sides, so that a mirror image gets the mirrored cells.
    is_near = np.zeros(across.cells, bool)
    for coupled_number in coupled_ports(slab, number):
        coupled = drawn.ports[coupled_number].guide
        reach_nm = coupled.width_nm / 2 + slab.mode_padding_nm
        is_near |= abs(across.middles_nm - coupled.offset_nm) < reach_nm * (1 + 1e-9)

    z = mesh.folded((0, 0, slab.is_mirrored)).z
    if slab.beam:
        levels = guided_levels(slab, z)
    elif slab.is_mirrored:
        levels = slice(0, z.cells - z.pml_cells)
    else:
        levels = slice(z.pml_cells, z.cells - z.pml_cells)
    return SectionPlace(plane, across.clear_span(is_near), levels)


def cross_section(
    slab: Slab, media: Media, mesh: Mesh, place: SectionPlace, ports: Sequence[SlabPort]
) -> Section:
    """Return a cross-section on a device's mesh, with the same averaging as the device has.

    Args:
        slab: The device.
        media: The permittivities of its stack.
        mesh: The mesh of the whole domain.
        place: Where the cross-section lies.
        ports: The ports whose guides are drawn in it. The first one's polarization sets the parity
            of a mirror in z.
    """
    z_parity = _z_parity(slab, ports[0])
    along = ports[0].guide.axis
    across = 1 - along
    axes = list(mesh.folded((0, 0, z_parity)).axes)
    axes[along] = axes[along].part(slice(place.plane - _SLICE_CELLS, place.plane + _SLICE_CELLS))
    x, y, z = axes
    averager = Averager(replace(slab, ports=tuple(ports)), media, Mesh(x, y, z, mesh.step_nm))
    averaged = averager()

    inverse = []
    for component in (across, EZ, along):
        on_plane = np.tile(averager.background[component], (axes[across].cells, 1))
        on_plane[:, averager.levels] = averaged[component].select(along, _SLICE_CELLS)
        inverse.append(on_plane[place.across, place.levels])
    return Section(
        t=axes[across].part(place.across),
        z=z.part(place.levels),
        z_parity=z_parity,
        inverse=tuple(inverse),
        outside=media.outside,
    )


def lone_section(
    stack: Stack, port: SlabPort, cell_nm: float, wavelength_nm: float, indices_at_nm: float = 0
) -> Section:
    """Return the cross-section of one guide, with room for any mode that it guides well.

    Args:
        stack: The layers of the process.
        port: The guide, at offset 0. Its polarization sets the parity of a mirror in z.
        cell_nm: The size of the cells in and near the guide.
        wavelength_nm: The wavelength in a vacuum that sizes the mesh.
        indices_at_nm: The wavelength at which the materials' indices are taken. With 0, it is
            `wavelength_nm`.
    """
    media = Media.of(stack, wavelength_nm)
    room_nm = _ROOM_WAVELENGTHS * wavelength_nm / math.sqrt(media.core - media.outside)
    sideways_room_nm = room_nm
    has_a_slab = not all(layer.mask for layer in stack.layers[stack.core])
    if has_a_slab:
        # A slab lowers the contrast beside the guide.
        sideways_room_nm = 2 * room_nm

    # A region one cell long gives the guide even cells as far as its walls reach.
    walls_nm = max(abs(layer.wall_offset_nm(end)) for layer in stack.layers for end in (0, 1))
    across_nm = port.guide.width_nm + 2 * walls_nm + 4 * cell_nm
    size_nm = (cell_nm, across_nm)
    if port.guide.axis == 1:
        size_nm = (across_nm, cell_nm)
    slab = Slab(
        size_nm=size_nm,
        stack=stack.within(room_nm),
        cell_nm=cell_nm,
        ports=(port,),
        guide_length_nm=1,
        padding_nm=1,
        mode_padding_nm=sideways_room_nm,
        cladding_nm=room_nm,
        pml_cells=1,
    )
    band_nm = (wavelength_nm, wavelength_nm)
    mesh = make_mesh(slab, band_nm, coarse_nm=room_nm / _MOST_CELLS_IN_THE_ROOM)
    indices_at_nm = indices_at_nm or wavelength_nm
    media = tm_matched(slab, mesh.z, Media.of(slab.stack, indices_at_nm), indices_at_nm)
    return cross_section(slab, media, mesh, section_place(slab, mesh, number=0), [port])


def _z_parity(slab: Slab, port: SlabPort) -> Parity:
    """Return the parity of a port's mode under the device's mirror in z, or 0 if it has none."""
    if not slab.is_mirrored:
        return 0
    if port.polarization == "te":
        return 1
    return -1
