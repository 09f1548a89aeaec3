"""The choice of a device's mesh: the sizes of its cells, and its time step.

The design region has even cells. Outside it they grow, and end in an absorber (a PML) and a metal
wall. `yee_grid` says where the fields lie on a mesh.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from hsray.geometry.guides import overlap_shares
from hsray.process.stack import Layer, Stack
from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.fdtd.yee_grid import Axis, Mesh

#: Even cells between the region's edge and a port, and between the port and the first larger cell.
PORT_CELLS = 3
# The fewest cells to a wavelength in the core at which a guide passes light without reflecting it.
_CELLS_PER_WAVELENGTH_ALONG_GUIDES = 11
_CELLS_PER_WAVELENGTH_IN_CLADDING = 8
# Along z under a fibre, a wavelength has at least this many cells in each material, and at least
# this share of the cells that it has in the core.
_CELLS_PER_WAVELENGTH_UNDER_A_FIBRE = 10
_SHARE_OF_CORE_CELLS_UNDER_A_FIBRE = 0.7
# The time step, as a share of Courant's limit.
_COURANT = 0.97


def make_mesh(slab: Slab, band_nm: tuple[float, float], coarse_nm: float = 0) -> Mesh:
    """Choose the cells and the time step for a device.

    Args:
        slab: The device. At a corner of the process it gets the cells of the device as drawn,
            stretched along z to fit its layers.
        band_nm: The shortest and the longest wavelength in a vacuum.
        coarse_nm: A size to which the outer cells may grow, however short the wavelength. It is
            for a mesh on which no wave travels outside the guides.

    Returns:
        The mesh of the whole domain, with its absorbers and with no mirror folded.
    """
    drawn = slab.drawn or slab
    shortest_nm, longest_nm = band_nm
    at_shortest = Media.of(drawn.stack, shortest_nm)
    at_longest = Media.of(drawn.stack, longest_nm)

    # The largest cells that resolve the light.
    in_cladding_nm = shortest_nm / math.sqrt(at_longest.outside) / _CELLS_PER_WAVELENGTH_IN_CLADDING
    in_cladding_nm = max(coarse_nm, in_cladding_nm)
    along_guides_nm = shortest_nm / math.sqrt(at_shortest.core) / _CELLS_PER_WAVELENGTH_ALONG_GUIDES
    along_z_nm = _largest_cells_along_z_nm(drawn, at_shortest, shortest_nm, in_cladding_nm)
    # Finer cells grow more gently, so that every error falls with the cell.
    growth = 1 + slab.accuracy.growth * min(1, slab.cell_nm / along_guides_nm)
    z = _vertical_axis(drawn, along_z_nm, growth)

    # An unpatterned layer carries light sideways, with a shorter wavelength than the cladding's.
    sideways_index = _etched_stack_index(drawn, at_shortest, z, shortest_nm)
    sideways_nm = shortest_nm / sideways_index / _CELLS_PER_WAVELENGTH_IN_CLADDING
    sideways_nm = max(coarse_nm, min(in_cladding_nm, sideways_nm))
    beam_x_nm, beam_y_nm = beam_bounds_nm(drawn, longest_nm)
    x = _planar_axis(drawn, 0, beam_x_nm, sideways_nm, along_guides_nm, growth)
    y = _planar_axis(drawn, 1, beam_y_nm, sideways_nm, along_guides_nm, growth)

    if slab.is_a_cross_section:
        y = Axis(np.array([-0.5, 0.5]) * slab.cell_nm, pml_cells=0)
    if slab.drawn:
        face_shifts_nm = slab.stack.faces_nm - drawn.stack.faces_nm
        node_shifts_nm = np.interp(z.nodes_nm, drawn.stack.faces_nm, face_shifts_nm)
        z = Axis(z.nodes_nm + node_shifts_nm, z.pml_cells)
    return Mesh(x, y, z, _time_step_nm(slab, z, longest_nm))


def beam_bounds_nm(slab: Slab, wavelength_nm: float) -> np.ndarray:
    """Return how far a fibre's light reaches from the region's centre.

    Args:
        slab: The device.
        wavelength_nm: The wavelength in a vacuum. The longest one spreads most.

    Returns:
        The bounds, shaped (x or y, low or high). With no fibre they are 0.
    """
    if not slab.beam:
        return np.zeros((2, 2))
    stack = slab.stack
    wavenumber = math.tau * stack.cladding.index_at(wavelength_nm) / wavelength_nm
    top_nm = max(slab.cladding_nm, stack.faces_nm[-1] - stack.top_nm)
    return slab.beam.bounds_nm((0, top_nm), wavenumber)


def guided_levels(slab: Slab, z: Axis) -> slice:
    """Return the cells along z in which a guide's mode is solved, in a device under a fibre.

    They lie within `cladding_nm` of the core, clear of the absorbers and of a dense substrate.
    """
    is_near = abs(z.middles_nm) < slab.stack.top_nm + slab.cladding_nm
    if slab.stack.has_a_dense_substrate:
        is_near &= z.middles_nm > slab.stack.faces_nm[0]
    return z.clear_span(is_near)


def region_cells(slab: Slab, axis: int) -> int:
    """Return the number of cells from the origin that cover the design region along an axis.

    Args:
        slab: The device.
        axis: 0 for x, or 1 for y.
    """
    return math.ceil(slab.size_nm[axis] / 2 / slab.cell_nm - 1e-9)


def media_of_cells(stack: Stack, z: Axis) -> np.ndarray:
    """Return, for each cell along z, its row in the arrays of `Media`. The shape is (z.cells,)."""
    return stack.faces_nm.searchsorted(z.middles_nm)


def slab_permittivity(
    z: Axis, permittivity: np.ndarray, wavelength_nm: float, is_mirrored: bool = False
) -> float:
    """Return n^2 of the first TE mode of some uniform layers, on the grid.

    That is the highest n^2 for which E'' + k0^2 (eps - n^2) E = 0.

    Args:
        z: The axis across the layers. Its last node is metal.
        permittivity: eps on each node but the last, (z.cells,).
        wavelength_nm: The wavelength in a vacuum.
        is_mirrored: Whether the first node is a mirror that keeps E. Otherwise it is metal too.
    """
    k0 = 2 * math.pi / wavelength_nm
    to_above = 1 / z.widths_nm(on_nodes=False)
    to_below = np.append(0, to_above[:-1])
    widths_nm = z.widths_nm(on_nodes=True)
    diagonal = permittivity - (to_above + to_below) / widths_nm / k0**2
    off_diagonal = to_above[:-1] / np.sqrt(widths_nm[1:] * widths_nm[:-1]) / k0**2
    if not is_mirrored:
        diagonal = diagonal[1:]
        off_diagonal = off_diagonal[1:]
    return float(eigvalsh_tridiagonal(diagonal, off_diagonal)[-1])


def _time_step_nm(slab: Slab, z: Axis, longest_nm: float) -> float:
    """Return a step just below Courant's limit, n_min / sqrt(1 / dx^2 + 1 / dy^2 + 1 / dz^2)."""
    media = Media.of(slab.stack, longest_nm)
    lowest_index = math.sqrt(min(media.gap.min(), media.solid.min()))
    thinnest_nm = np.diff(z.nodes_nm).min()
    return _COURANT * lowest_index / math.sqrt(2 / slab.cell_nm**2 + 1 / thinnest_nm**2)


def _etched_stack_index(slab: Slab, media: Media, z: Axis, wavelength_nm: float) -> float:
    """Return the index of the first TE mode of the layers where no mask is drawn, or at least 1."""
    levels = slice(0, z.cells)
    if slab.beam:
        levels = guided_levels(slab, z)
    z = z.part(levels)
    in_cells = media.gap[media_of_cells(slab.stack, z)]
    on_nodes = overlap_shares(z.bounds_nm(on_nodes=True), z.nodes_nm) @ in_cells
    index_squared = slab_permittivity(z, on_nodes.max(axis=1), wavelength_nm)
    return math.sqrt(max(index_squared, 1))


def _largest_cells_along_z_nm(
    slab: Slab, media: Media, wavelength_nm: float, usual_nm: float
) -> np.ndarray:
    """Return the largest cell along z for each row of `media`.

    It is `usual_nm`, except under a fibre, whose light crosses all the media and needs finer cells.
    """
    if not slab.beam:
        return np.full(len(media.solid), usual_nm)
    cells_in_core = wavelength_nm / math.sqrt(media.core) / slab.cell_nm
    cells_per_wavelength = max(
        _CELLS_PER_WAVELENGTH_UNDER_A_FIBRE, _SHARE_OF_CORE_CELLS_UNDER_A_FIBRE * cells_in_core
    )
    return wavelength_nm / np.sqrt(media.solid.max(axis=1)) / cells_per_wavelength


def _planar_axis(
    slab: Slab,
    axis: int,
    beam_nm: np.ndarray,
    sideways_nm: float,
    along_guides_nm: float,
    growth: float,
) -> Axis:
    """Return the axis x or y: even cells over the region and its ports, and growing ones beyond.

    Args:
        slab: The device as drawn.
        axis: 0 for x, or 1 for y.
        beam_nm: The low and the high bound of a fibre's light along this axis.
        sideways_nm: The largest cell on a side with no port.
        along_guides_nm: The largest cell on a side with a port.
        growth: The largest ratio of a cell to the one before it.
    """
    halves_nm = []
    for outward, beam_end_nm in zip((-1, 1), beam_nm, strict=True):
        has_port = any(strip.axis == axis and strip.outward == outward for strip in slab.strips)
        if has_port:
            margin_nm = slab.guide_length_nm
            even_cells = region_cells(slab, axis) + 2 * PORT_CELLS
            largest_nm = along_guides_nm
        else:
            margin_nm = slab.padding_nm
            even_cells = region_cells(slab, axis) + PORT_CELLS
            largest_nm = sideways_nm

        # The domain also holds the beam, and the modes of the guides along the other axis.
        reach_nm = max(slab.size_nm[axis] / 2 + margin_nm, outward * beam_end_nm)
        for strip in slab.strips:
            if strip.axis != axis:
                edge_nm = outward * strip.offset_nm + strip.width_nm / 2
                reach_nm = max(reach_nm, edge_nm + slab.mode_padding_nm)

        widths_nm = _graded([slab.cell_nm] * even_cells, reach_nm, largest_nm, growth)
        absorber_nm = [widths_nm[-1]] * slab.pml_cells
        halves_nm.append(np.cumsum(widths_nm + absorber_nm))
    lower_nm, upper_nm = halves_nm
    return Axis(np.concatenate([-lower_nm[::-1], [0], upper_nm]), slab.pml_cells)


def _vertical_axis(slab: Slab, largest_nm: np.ndarray, growth: float) -> Axis:
    """Return the axis z, on which every face of a layer is a node.

    Each layer of the core has even cells. Outside the core they grow by the factor `growth`, up to
    `largest_nm`, which has an entry for each row of `Media`.
    """
    stack = slab.stack
    core = stack.core
    inside_nm = _core_cells_nm(slab)
    layers_below = stack.layers[: core.start][::-1]
    layers_above = stack.layers[core.stop :]
    below_nm = _outer_cells_nm(
        slab, inside_nm[0], layers_below, largest_nm[core.start :: -1], growth
    )
    above_nm = _outer_cells_nm(
        slab, inside_nm[-1], layers_above, largest_nm[core.stop + 1 :], growth
    )
    pml_cells = slab.accuracy.z_pml_cells
    if slab.beam:
        # The fibre's two planes lie in even cells, and much of the light ends in these absorbers.
        above_nm += [above_nm[-1]] * 2
        pml_cells = slab.pml_cells

    widths_nm = [*below_nm[::-1], *inside_nm, *above_nm]
    lower_absorber_nm = [widths_nm[0]] * pml_cells
    upper_absorber_nm = [widths_nm[-1]] * pml_cells
    nodes_nm = np.cumsum([0, *lower_absorber_nm, *widths_nm, *upper_absorber_nm])
    core_bottom = pml_cells + len(below_nm)
    nodes_nm += stack.faces_nm[core.start] - nodes_nm[core_bottom]
    return Axis(nodes_nm.round(9), pml_cells)


def _core_cells_nm(slab: Slab) -> list[float]:
    """Return the heights of the core's cells from the bottom up, each close to `cell_nm`."""
    stack = slab.stack
    widths_nm: list[float] = []
    for number, layer in enumerate(stack.layers[stack.core], start=stack.core.start):
        cells = layer.thickness_nm / slab.cell_nm
        is_centred = math.isclose(stack.faces_nm[number], -stack.faces_nm[number + 1])
        if is_centred:
            # A mirror would lie in its middle, which must therefore be a node.
            count = 2 * max(2, math.ceil(cells / 2 - 0.2))
        elif layer.wall_deg:
            count = max(2, math.ceil(cells - 0.4))
        else:
            count = max(1, math.ceil(cells - 0.4))
        widths_nm += [layer.thickness_nm / count] * count
    return widths_nm


def _outer_cells_nm(
    slab: Slab, core_cell_nm: float, layers: Sequence[Layer], largest_nm: np.ndarray, growth: float
) -> list[float]:
    """Return the cells from a face of the core through some layers, and on to `cladding_nm`.

    Args:
        slab: The device as drawn.
        core_cell_nm: The height of the core's cell at that face.
        layers: The layers beyond that face, from the core outwards.
        largest_nm: The largest cell of each of these layers, and then that of the half-space.
        growth: The largest ratio of a cell to the one before it.
    """
    widths_nm: list[float] = []

    def next_cells_nm(reach_nm: float, limit_nm: float) -> list[float]:
        """Return the cells that continue `widths_nm` for this distance, up to this size."""
        first_nm = core_cell_nm
        if widths_nm:
            first_nm = widths_nm[-1]
        if slab.beam:
            # A dense layer under a fibre starts with its own, smaller cells.
            first_nm = min(first_nm, limit_nm)
        return _graded([first_nm], reach_nm, limit_nm, growth)

    for layer, limit_nm in zip(layers, largest_nm, strict=False):
        # Take the count of cells that comes nearest to the thickness, and scale them to fit it.
        cells_nm = next_cells_nm(layer.thickness_nm, limit_nm)
        overshoot_nm = sum(cells_nm) - layer.thickness_nm
        if len(cells_nm) > 1 and overshoot_nm > cells_nm[-1] / 2:
            cells_nm.pop()
        widths_nm += [cell_nm * layer.thickness_nm / sum(cells_nm) for cell_nm in cells_nm]
    return widths_nm + next_cells_nm(slab.cladding_nm - sum(widths_nm), largest_nm[-1])


def _graded(
    widths_nm: list[float], reach_nm: float, largest_nm: float, growth: float
) -> list[float]:
    """Append cells that grow up to `largest_nm`, and never shrink, until they span `reach_nm`."""
    while sum(widths_nm) < reach_nm:
        grown_nm = min(growth * widths_nm[-1], largest_nm)
        widths_nm.append(max(widths_nm[-1], grown_nm))
    return widths_nm
