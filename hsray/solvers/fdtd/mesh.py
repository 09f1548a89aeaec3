"""The Yee grid: where its nodes lie, and the coefficients of a difference along each axis.

E along an axis lives between two nodes of that axis, and on nodes of the other two. H is the dual.
The design region has even cells. Outside it they grow, and end in a PML and a metal wall.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.simd import LANES

#: What a mirror does to the E that is parallel to it: +1 keeps it, -1 makes it vanish there.
#: 0 stands for no mirror.
Parity = int

#: Even cells between the region's edge and a port, and between the port and the first larger cell.
PORT_CELLS = 3
_GROWTH = 0.3
# Cells per wavelength: in the core, for a guide to pass without reflecting; in the cladding.
_ALONG_GUIDES, _IN_CLADDING = 11, 8
_COURANT = 0.97
_Z_PML_CELLS = 6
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


def make_mesh(slab: Slab, media: Media, band_nm: tuple[float, float]) -> Mesh:
    core, cladding = math.sqrt(media.core), math.sqrt(max(media.top, media.bottom))
    largest_nm = band_nm[0] / cladding / _IN_CLADDING
    along_guides_nm = band_nm[0] / core / _ALONG_GUIDES
    # Finer cells grow more gently, so that every error falls with the cell.
    growth = 1 + _GROWTH * min(1, slab.cell_nm / along_guides_nm)
    planar = []
    for axis in (0, 1):
        halves = []
        for outward in (-1, 1):
            has_port = any((port.axis, port.outward) == (axis, outward) for port in slab.ports)
            half_nm = slab.size_nm[axis] / 2
            reach_nm = half_nm + (slab.guide_length_nm if has_port else slab.padding_nm)
            for port in (port for port in slab.ports if port.axis != axis):
                reach_nm = max(
                    reach_nm, outward * port.offset_nm + port.width_nm / 2 + slab.mode_padding_nm
                )
            even = region_cells(slab, axis) + (2 * PORT_CELLS if has_port else PORT_CELLS)
            widths = _graded(
                [slab.cell_nm] * even, reach_nm, along_guides_nm if has_port else largest_nm, growth
            )
            halves.append(np.cumsum(widths + widths[-1:] * slab.pml_cells))
        planar.append(Axis(np.concatenate([-halves[0][::-1], [0], halves[1]]), slab.pml_cells))

    # The slab's faces lie on nodes.
    layers = max(2, math.ceil(slab.thickness_nm / 2 / slab.cell_nm - 0.2))
    layer_nm = slab.thickness_nm / 2 / layers
    widths = _graded(
        [layer_nm] * (layers + 1), slab.thickness_nm / 2 + slab.cladding_nm, largest_nm, growth
    )
    # Whole vectors of cells, each side of the middle: what is left over goes to the PML.
    z_pml_cells = _Z_PML_CELLS + -(len(widths) + _Z_PML_CELLS) % LANES
    upper = np.cumsum(widths + widths[-1:] * z_pml_cells)
    z = Axis(np.concatenate([-upper[::-1], [0], upper]), min(z_pml_cells, LANES))
    fastest = 1 / math.sqrt(min(media.top, media.bottom))
    step_nm = _COURANT / fastest / math.sqrt(2 / slab.cell_nm**2 + 1 / layer_nm**2)
    return Mesh(planar[0], planar[1], z, step_nm)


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
