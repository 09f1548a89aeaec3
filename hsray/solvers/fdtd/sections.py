"""Cross-sections of guides: on a device's own mesh at its ports, or of one guide by itself."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsray.process.stack import Stack
from hsray.solvers.fdtd.averaging import Averager
from hsray.solvers.fdtd.index_matching import tm_matched
from hsray.solvers.fdtd.mesh import (
    PORT_CELLS,
    Axis,
    Mesh,
    Parity,
    guided_levels,
    make_mesh,
    region_cells,
)
from hsray.solvers.fdtd.modes import Section
from hsray.solvers.fdtd.slab import Media, Slab, SlabPort

# The room round a lone guide: in wavelengths over the index contrast, and in its largest cells.
_ROOM_WAVELENGTHS, _MOST_CELLS_IN_THE_ROOM = 3, 30


class Place(NamedTuple):
    """Where a cross-section lies on the mesh, which is folded in z if the stack has a mirror."""

    #: The node of the inner one of a port's two planes.
    plane: int
    across: slice
    levels: slice


def z_parity(slab: Slab, port: SlabPort) -> Parity:
    if not slab.is_mirrored:
        return 0
    return 1 if port.polarization == "te" else -1


def coupled_ports(slab: Slab, number: int) -> list[int]:
    """The ports whose guides lie within each other's padding, starting from this one's."""
    drawn, found = slab.drawn or slab, [number]
    for known in (drawn.ports[each].guide for each in found):
        for other, guide in enumerate(port.guide for port in drawn.ports):
            gap_nm = abs(guide.offset_nm - known.offset_nm) - (guide.width_nm + known.width_nm) / 2
            if (
                other not in found
                and guide.side == known.side
                and gap_nm < drawn.mode_padding_nm - 1e-6
            ):
                found.append(other)
    return sorted(found)


def place_of(slab: Slab, mesh: Mesh, number: int) -> Place:
    """The cross-section that holds a port's guide, and any guide that it couples to."""
    drawn, guide = slab.drawn or slab, slab.ports[number].guide
    along, across = mesh.axes[guide.axis], mesh.axes[1 - guide.axis]
    plane = along.origin + guide.outward * (region_cells(slab, guide.axis) + PORT_CELLS)
    # Whole cells, chosen alike on both sides, so that a mirror image gets the mirrored cells.
    is_near = np.zeros(across.cells, bool)
    for each in (drawn.ports[other].guide for other in coupled_ports(slab, number)):
        reach_nm = each.width_nm / 2 + slab.mode_padding_nm
        is_near |= abs(across.middles_nm - each.offset_nm) < reach_nm * (1 + 1e-9)
    (near,), pml = np.nonzero(is_near), across.pml_cells
    cells = slice(max(near[0], pml), min(near[-1] + 1, across.cells - pml))
    z = mesh.folded((0, 0, slab.is_mirrored)).z
    if slab.beam:
        return Place(plane, cells, guided_levels(slab, z))
    return Place(plane, cells, slice(0 if slab.is_mirrored else z.pml_cells, z.cells - z.pml_cells))


def cross_section(
    slab: Slab, media: Media, mesh: Mesh, place: Place, ports: Sequence[SlabPort]
) -> Section:
    """The cross-section at `place`, with the guides of these ports alone."""
    parity, axis = z_parity(slab, ports[0]), ports[0].guide.axis
    axes = list(mesh.folded((0, 0, parity)).axes)
    axes[axis] = Axis(axes[axis].nodes_nm[place.plane - 2 : place.plane + 3], 0)
    own_mesh = mesh._replace(x=axes[0], y=axes[1], z=axes[2])
    averager = Averager(replace(slab, ports=tuple(ports)), media, own_mesh)
    averaged, inverse = averager(), []
    for component in (1 - axis, 2, axis):
        whole = np.tile(averager.background[component], (axes[1 - axis].cells, 1))
        whole[:, averager.levels] = averaged[component].select(axis, 2)
        inverse.append(whole[place.across, place.levels])
    t, z = (
        Axis(each.nodes_nm[span.start : span.stop + 1], 0)
        for each, span in ((axes[1 - axis], place.across), (axes[2], place.levels))
    )
    return Section(t, z, parity, tuple(inverse), media.outside)


def lone_section(
    stack: Stack, port: SlabPort, cell_nm: float, wavelength_nm: float, indices_at_nm: float = 0
) -> Section:
    """The cross-section of one guide at offset 0, with room for any mode that it guides well.

    The materials' indices may be those of another wavelength than the one that sizes the mesh.
    """
    media = Media.of(stack, wavelength_nm)
    room_nm = _ROOM_WAVELENGTHS * wavelength_nm / math.sqrt(media.core - media.outside)
    if not all(layer.mask for layer in stack.layers[stack.core]):
        # A slab lowers the contrast beside the guide.
        sideways_nm = 2 * room_nm
    else:
        sideways_nm = room_nm
    walls_nm = max(abs(layer.wall_offset_nm(end)) for layer in stack.layers for end in (0, 1))
    across_nm = port.guide.width_nm + 2 * walls_nm + 4 * cell_nm
    slab = Slab(
        size_nm=(across_nm, cell_nm) if port.guide.axis else (cell_nm, across_nm),
        stack=stack.within(room_nm),
        cell_nm=cell_nm,
        ports=(port,),
        guide_length_nm=1,
        padding_nm=1,
        mode_padding_nm=sideways_nm,
        cladding_nm=room_nm,
        pml_cells=1,
    )
    mesh = make_mesh(slab, (wavelength_nm, wavelength_nm), room_nm / _MOST_CELLS_IN_THE_ROOM)
    nm = indices_at_nm or wavelength_nm
    media = tm_matched(slab, mesh.z, Media.of(slab.stack, nm), nm)
    return cross_section(slab, media, mesh, place_of(slab, mesh, 0), [port])
