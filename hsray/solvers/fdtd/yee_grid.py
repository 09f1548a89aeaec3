"""The Yee grid: where its nodes lie, and where each component of the field lives.

E along an axis lives between two nodes of that axis, and on nodes of the other two. H is the dual:
it lives on a node of its own axis, and between two nodes of the other two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

#: What a mirror does to the E that is parallel to it: +1 keeps it, -1 makes it vanish there.
#: 0 stands for no mirror.
Parity = int
#: The parities of the mirrors at x = 0, y = 0 and z = 0.
Parities = tuple[Parity, Parity, Parity]

#: The numbers of the field's components. That of E along an axis is the number of the axis.
EX, EY, EZ, HX, HY, HZ = range(6)
COMPONENT_COUNT = 6


@dataclass(frozen=True, eq=False)
class Axis:
    """The nodes of the grid along x, y or z.

    The first and the last node are walls. Cell n lies between the nodes n and n + 1.
    """

    #: The nodes' coordinates in rising order, (cells + 1,).
    nodes_nm: np.ndarray
    #: The number of cells at each end that belong to the absorber. A mirror's end has none.
    pml_cells: int

    @property
    def cells(self) -> int:
        """The number of cells, with those of the absorber."""
        return len(self.nodes_nm) - 1

    @property
    def middles_nm(self) -> np.ndarray:
        """The coordinates of the cells' middles, (cells,)."""
        return (self.nodes_nm[1:] + self.nodes_nm[:-1]) / 2

    @property
    def origin(self) -> int:
        """The index of the node that is nearest to 0."""
        return int(abs(self.nodes_nm).argmin())

    def places_nm(self, on_nodes: bool) -> np.ndarray:
        """Return the coordinates at which a component of the field has its values.

        Args:
            on_nodes: Whether the component lives on this axis's nodes, and not between them.

        Returns:
            Each cell's lower node, or else its middle, (cells,).
        """
        if on_nodes:
            return self.nodes_nm[:-1]
        return self.middles_nm

    def bounds_nm(self, on_nodes: bool) -> np.ndarray:
        """Return the ends of the stretch for which each of `places_nm` stands, (cells + 1,)."""
        if on_nodes:
            return np.append(self.nodes_nm[0], self.middles_nm)
        return self.nodes_nm

    def widths_nm(self, on_nodes: bool) -> np.ndarray:
        """Return the length of the stretch for which each of `places_nm` stands, (cells,)."""
        return np.diff(self.bounds_nm(on_nodes))

    def upper_half(self) -> "Axis":
        """Return the part of the axis from the origin on."""
        return Axis(self.nodes_nm[self.origin :], self.pml_cells)

    def part(self, cells: slice) -> "Axis":
        """Return the part of the axis that holds these cells, with no absorber."""
        return Axis(self.nodes_nm[cells.start : cells.stop + 1], pml_cells=0)

    def clear_span(self, is_wanted: np.ndarray) -> slice:
        """Return the cells from the first wanted one to the last, less those of the absorbers.

        Args:
            is_wanted: A flag for each cell, (cells,).
        """
        (wanted,) = np.nonzero(is_wanted)
        start = max(wanted[0], self.pml_cells)
        stop = min(wanted[-1] + 1, self.cells - self.pml_cells)
        return slice(start, stop)


class Mesh(NamedTuple):
    """The three axes of a Yee grid, and its time step."""

    x: Axis
    y: Axis
    z: Axis
    #: The time step, as the distance that light goes in a vacuum.
    step_nm: float

    @property
    def axes(self) -> tuple[Axis, Axis, Axis]:
        """The axes x, y and z."""
        return self.x, self.y, self.z

    def folded(self, parities: tuple[Parity, ...]) -> "Mesh":
        """Return the part of the mesh that lies beyond its mirrors.

        Args:
            parities: One for each of x, y and z. Where it is not 0, the upper half is kept.
        """
        axes = []
        for axis, parity in zip(self.axes, parities, strict=True):
            if parity:
                axes.append(axis.upper_half())
            else:
                axes.append(axis)
        x, y, z = axes
        return Mesh(x, y, z, self.step_nm)

    def volumes_nm3(self, places: np.ndarray) -> np.ndarray:
        """Return the volume for which E stands at each of some places.

        Args:
            places: The component of E, and the indices along x, y and z, (4, n).

        Returns:
            The volumes, (n,).
        """
        component, *indices = places
        widths_nm = []
        for number, (axis, index) in enumerate(zip(self.axes, indices, strict=True)):
            between_nodes_nm = axis.widths_nm(on_nodes=False)[index]
            round_nodes_nm = axis.widths_nm(on_nodes=True)[index]
            widths_nm.append(np.where(component == number, between_nodes_nm, round_nodes_nm))
        return np.prod(widths_nm, axis=0)
