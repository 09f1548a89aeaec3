"""The Yee grid: where its nodes lie, and the coefficients of a difference along each axis.

E along an axis lives between two nodes of that axis, and on nodes of the other two. H is the dual.
The design region has even cells. Outside it they grow, and end in a PML and a metal wall.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from hsray.geometry.guides import overlap_shares
from hsray.process.stack import Layer, Stack
from hsray.solvers.fdtd.slab import Media, Slab

#: What a mirror does to the E that is parallel to it: +1 keeps it, -1 makes it vanish there.
#: 0 stands for no mirror.
Parity = int
#: Along x, y and z.
Parities = tuple[Parity, Parity, Parity]

#: Even cells between the region's edge and a port, and between the port and the first larger cell.
PORT_CELLS = 3
# Cells per wavelength: in the core, for a guide to pass without reflecting; in the cladding.
_ALONG_GUIDES, _IN_CLADDING = 11, 8
# The same along z under a fibre: at least this many, and this share of those in the core.
_UNDER_A_FIBRE, _UNDER_A_FIBRE_SHARE = 10, 0.7
_COURANT = 0.97
_PML_ORDER, _PML_STRENGTH, _PML_SHIFT = 3, 0.7, 0.1


@dataclass(frozen=True, eq=False)
class Axis:
    """Its first and last node are walls. Cell n lies between the nodes n and n + 1."""

    nodes_nm: np.ndarray
    pml_cells: int

    @property
    def cells(self) -> int:
        return len(self.nodes_nm) - 1

    @property
    def middles_nm(self) -> np.ndarray:
        return (self.nodes_nm[1:] + self.nodes_nm[:-1]) / 2

    @property
    def origin(self) -> int:
        """The node at 0."""
        return int(abs(self.nodes_nm).argmin())

    def places_nm(self, on_nodes: bool) -> np.ndarray:
        """The points that a field has: each cell's middle, or its lower node."""
        return self.nodes_nm[:-1] if on_nodes else self.middles_nm

    def bounds_nm(self, on_nodes: bool) -> np.ndarray:
        """The ends of the stretch that each of those points stands for; (cells + 1,)."""
        return np.append(self.nodes_nm[0], self.middles_nm) if on_nodes else self.nodes_nm

    def widths_nm(self, on_nodes: bool) -> np.ndarray:
        return np.diff(self.bounds_nm(on_nodes))

    def upper_half(self) -> "Axis":
        return Axis(self.nodes_nm[self.origin :], self.pml_cells)


class Mesh(NamedTuple):
    """The three axes of a Yee grid, and its time step."""

    x: Axis
    y: Axis
    z: Axis
    #: The time step, as the distance that light goes in a vacuum.
    step_nm: float

    @property
    def axes(self) -> tuple[Axis, Axis, Axis]:
        return self.x, self.y, self.z

    def folded(self, parities: tuple[Parity, ...]) -> "Mesh":
        x, y, z = (a.upper_half() if p else a for a, p in zip(self.axes, parities, strict=True))
        return Mesh(x, y, z, self.step_nm)


def make_mesh(slab: Slab, band_nm: tuple[float, float], coarse_nm: float = 0) -> Mesh:
    """The mesh for light between these two wavelengths.

    Where no wave travels outside the guides, the outer cells may grow to `coarse_nm` at least.
    """
    drawn = slab.drawn or slab
    shortest, longest = (Media.of(drawn.stack, nm) for nm in band_nm)
    largest_nm = max(coarse_nm, band_nm[0] / math.sqrt(longest.outside) / _IN_CLADDING)
    along_guides_nm = band_nm[0] / math.sqrt(shortest.core) / _ALONG_GUIDES
    # Finer cells grow more gently, so that every error falls with the cell.
    growth = 1 + slab.accuracy.growth * min(1, slab.cell_nm / along_guides_nm)
    z = _vertical_axis(drawn, _largest_cells_nm(drawn, shortest, band_nm[0], largest_nm), growth)
    # An unpatterned layer carries light sideways, with a shorter wavelength than the cladding's.
    levels = guided_levels(drawn, z) if slab.beam else slice(0, z.cells)
    near = Axis(z.nodes_nm[levels.start : levels.stop + 1], 0)
    on_nodes = at_nodes(drawn.stack, shortest.gap, near).max(axis=1)
    in_slab = slab_permittivity(near, on_nodes, band_nm[0])
    sideways_nm = min(largest_nm, band_nm[0] / math.sqrt(max(in_slab, 1)) / _IN_CLADDING)
    sideways_nm = max(coarse_nm, sideways_nm)
    held_nm = beam_bounds_nm(drawn, band_nm[1])
    x, y = (
        _planar_axis(drawn, axis, held_nm[axis], sideways_nm, along_guides_nm, growth)
        for axis in (0, 1)
    )
    if slab.is_a_cross_section:
        y = Axis(np.array([-0.5, 0.5]) * slab.cell_nm, 0)
    if slab.drawn:
        shifts_nm = slab.stack.faces_nm - drawn.stack.faces_nm
        z = Axis(z.nodes_nm + np.interp(z.nodes_nm, drawn.stack.faces_nm, shifts_nm), z.pml_cells)
    media = Media.of(slab.stack, band_nm[1])
    slowness = math.sqrt(min(media.gap.min(), media.solid.min()))
    thinnest_nm = np.diff(z.nodes_nm).min()
    step_nm = _COURANT * slowness / math.sqrt(2 / slab.cell_nm**2 + 1 / thinnest_nm**2)
    return Mesh(x, y, z, step_nm)


def beam_bounds_nm(slab: Slab, wavelength_nm: float) -> np.ndarray:
    """How far a fibre's light reaches from the region's centre: (x or y, low or high)."""
    if not slab.beam:
        return np.zeros((2, 2))
    stack = slab.stack
    wavenumber = math.tau * stack.cladding.index_at(wavelength_nm) / wavelength_nm
    top_nm = max(slab.cladding_nm, stack.faces_nm[-1] - stack.top_nm)
    return slab.beam.bounds_nm((0, top_nm), wavenumber)


def guided_levels(slab: Slab, z: Axis) -> slice:
    """Under a fibre, the cells along z in which a guide's mode is solved."""
    is_near = abs(z.middles_nm) < slab.stack.top_nm + slab.cladding_nm
    if slab.stack.has_a_dense_substrate:
        is_near &= z.middles_nm > slab.stack.faces_nm[0]
    (near,) = np.nonzero(is_near)
    return slice(max(near[0], z.pml_cells), min(near[-1] + 1, z.cells - z.pml_cells))


def _largest_cells_nm(slab: Slab, media: Media, nm: float, usual_nm: float) -> np.ndarray:
    """Along z, for each row of `media`. A fibre's light crosses them all, and needs finer ones."""
    if not slab.beam:
        return np.full(len(media.solid), usual_nm)
    in_the_core = nm / math.sqrt(media.core) / slab.cell_nm
    per_wavelength = max(_UNDER_A_FIBRE, _UNDER_A_FIBRE_SHARE * in_the_core)
    return nm / np.sqrt(media.solid.max(axis=1)) / per_wavelength


def _planar_axis(
    slab: Slab,
    axis: int,
    held_nm: np.ndarray,
    sideways_nm: float,
    along_guides_nm: float,
    growth: float,
) -> Axis:
    halves = []
    for outward, beam_nm in zip((-1, 1), held_nm, strict=True):
        has_port = any((strip.axis, strip.outward) == (axis, outward) for strip in slab.strips)
        reach_nm = slab.size_nm[axis] / 2 + (slab.guide_length_nm if has_port else slab.padding_nm)
        reach_nm = max(reach_nm, outward * beam_nm)
        for strip in slab.strips:
            if strip.axis != axis:
                edge_nm = outward * strip.offset_nm + strip.width_nm / 2
                reach_nm = max(reach_nm, edge_nm + slab.mode_padding_nm)
        even = region_cells(slab, axis) + (2 * PORT_CELLS if has_port else PORT_CELLS)
        largest_nm = along_guides_nm if has_port else sideways_nm
        widths = _graded([slab.cell_nm] * even, reach_nm, largest_nm, growth)
        halves.append(np.cumsum(widths + widths[-1:] * slab.pml_cells))
    return Axis(np.concatenate([-halves[0][::-1], [0], halves[1]]), slab.pml_cells)


def _vertical_axis(slab: Slab, largest_nm: np.ndarray, growth: float) -> Axis:
    """Every face of a layer lies on a node. The core has even cells, and outside it they grow."""
    stack, core = slab.stack, slab.stack.core
    inside: list[float] = []
    for place, layer in enumerate(stack.layers[core], start=core.start):
        cells = layer.thickness_nm / slab.cell_nm
        count = max(2 if layer.wall_deg else 1, math.ceil(cells - 0.4))
        if math.isclose(stack.faces_nm[place], -stack.faces_nm[place + 1]):
            # A mirror would lie in its middle.
            count = 2 * max(2, math.ceil(cells / 2 - 0.2))
        inside += [layer.thickness_nm / count] * count
    under, over = stack.layers[: core.start][::-1], stack.layers[core.stop :]
    below = _outwards(inside[0], under, slab, largest_nm[core.start :: -1], growth)
    above = _outwards(inside[-1], over, slab, largest_nm[core.stop + 1 :], growth)
    pml_cells = slab.accuracy.z_pml_cells
    if slab.beam:
        # The fibre's two planes lie in even cells, and much of the light ends in these absorbers.
        above, pml_cells = above + above[-1:] * 2, slab.pml_cells
    widths = [*below[::-1], *inside, *above]
    nodes_nm = np.cumsum([0, *widths[:1] * pml_cells, *widths, *widths[-1:] * pml_cells])
    nodes_nm += stack.faces_nm[core.start] - nodes_nm[pml_cells + len(below)]
    return Axis(nodes_nm.round(9), pml_cells)


def _outwards(
    first_nm: float, layers: Sequence[Layer], slab: Slab, largest_nm: np.ndarray, growth: float
) -> list[float]:
    """The cells from a face of the core through these layers, and on as far as `cladding_nm`.

    `largest_nm` has the largest cell of each layer, and then that of the half-space.
    """
    widths: list[float] = []

    def further(reach_nm: float, most_nm: float) -> list[float]:
        last_nm = widths[-1] if widths else first_nm
        # A dense layer under a fibre starts with its own, smaller cells.
        return _graded([min(last_nm, most_nm) if slab.beam else last_nm], reach_nm, most_nm, growth)

    for layer, most_nm in zip(layers, largest_nm, strict=False):
        own = further(layer.thickness_nm, most_nm)
        if len(own) > 1 and sum(own) - layer.thickness_nm > own[-1] / 2:
            own.pop()
        widths += [width * layer.thickness_nm / sum(own) for width in own]
    return widths + further(slab.cladding_nm - sum(widths), largest_nm[-1])


def media_of_cells(stack: Stack, z: Axis) -> np.ndarray:
    """For each cell along z, its row in the arrays of `Media`."""
    return stack.faces_nm.searchsorted(z.middles_nm)


def at_nodes(stack: Stack, permittivities: np.ndarray, z: Axis) -> np.ndarray:
    """One of the arrays of `Media`, as the field in the plane meets it on each node: (z, 3)."""
    return overlap_shares(z.bounds_nm(True), z.nodes_nm) @ permittivities[media_of_cells(stack, z)]


def slab_permittivity(
    z: Axis, permittivity: np.ndarray, wavelength_nm: float, is_mirrored: bool = False
) -> float:
    """The highest n^2 for which E'' + k0^2 (eps - n^2) E = 0: that of the layers' first TE mode.

    `permittivity` is on the nodes. The last is metal, and so is the first unless it is a mirror.
    """
    k0, first = 2 * math.pi / wavelength_nm, 0 if is_mirrored else 1
    steps, widths = 1 / z.widths_nm(False), z.widths_nm(True)
    diagonal = permittivity - (steps + np.append(0, steps[:-1])) / widths / k0**2
    beside = steps[:-1] / np.sqrt(widths[1:] * widths[:-1]) / k0**2
    return float(eigvalsh_tridiagonal(diagonal[first:], beside[first:])[-1])


def region_cells(slab: Slab, axis: int) -> int:
    """The cells from the origin that it takes to cover the design region."""
    return math.ceil(slab.size_nm[axis] / 2 / slab.cell_nm - 1e-9)


def difference_coefficients(
    mesh: Mesh, axis: int, parity: Parity, field: Literal["e", "h"], index: float, frequency: float
) -> np.ndarray:
    """For the update of `field`, at each place along a folded mesh's axis: (3, cells), single.

    A difference d becomes r d + psi, and then psi <- b psi + c d; the rows are r, b and c. Outside
    the PML, r is the step over the cell's width, and c is 0. psi is the convolutional PML (Roden
    and Gedney, 2000) for the stretch 1 + sigma / (alpha + i omega).
    `frequency` is angular, in 1 / nm.
    """
    line = mesh.axes[axis]
    ratio = mesh.step_nm / line.widths_nm(on_nodes=field == "e")
    places = np.arange(line.cells) + (0 if field == "e" else 0.5)
    if field == "e" and parity != 1:
        # The first node is metal. With no slope across it, the E along it stays 0.
        ratio[0] = 0
    into_pml = places - (line.cells - line.pml_cells)
    depth = np.maximum(into_pml, 0 if parity else line.pml_cells - places).clip(0) / line.pml_cells
    sigma = _PML_STRENGTH * (_PML_ORDER + 1) * ratio / index * depth**_PML_ORDER
    alpha = _PML_SHIFT * frequency * mesh.step_nm
    # The bilinear form of the recursion, which keeps the stretch exact at second order.
    total = sigma + alpha
    decay, gain = (2 - total) / (2 + total), sigma / (2 + total)
    return np.stack([ratio * (1 - gain), decay, -ratio * gain * (1 + decay)]).astype(np.float32)


def _graded(widths: list[float], reach_nm: float, largest_nm: float, growth: float) -> list[float]:
    while sum(widths) < reach_nm:
        widths.append(max(widths[-1], min(growth * widths[-1], largest_nm)))
    return widths
