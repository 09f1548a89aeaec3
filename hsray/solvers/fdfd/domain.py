"""A waveguide device on the grid, and what a solver says about it. Arrays are indexed [x, y]."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsray.solvers.contract import Polarization


@dataclass(frozen=True)
class GridPort:
    """A line across a guide, where a mode is launched and measured. Lengths are in cells."""

    #: The axis along which the guide runs: 0 for x and 1 for y.
    axis: int
    #: +1 where light that enters the device travels up that axis, else -1.
    inward: int
    #: The index along that axis of the line of current.
    source: int
    #: The waves are read on the lines at this index and at the one before.
    monitor: int
    #: The cells across the guide on which the mode is solved, as (start, stop).
    span: tuple[int, int]
    #: 1 is the fundamental mode.
    mode: int

    def line(self, position: int) -> tuple[int | slice, int | slice]:
        """Return the index [x, y] of the port's span, at `position` along the guide."""
        across = slice(*self.span)
        if self.axis == 0:
            return position, across
        return across, position


@dataclass(frozen=True, eq=False)
class Domain:
    """The whole domain, PML included, with the materials of one wavelength."""

    #: The density without a design, (x, y): 1 in the guides and 0 in the cladding.
    background: np.ndarray
    #: Where the design region lies in `background`.
    design_slices: tuple[slice, slice]
    ports: tuple[GridPort, ...]
    #: The side of a cell, which is also a pixel of the design.
    grid_nm: float
    #: The thickness of the PML on each side.
    pml_cells: int
    cladding_permittivity: float
    core_permittivity: float
    polarization: Polarization

    @property
    def shape(self) -> tuple[int, ...]:
        """The domain's cells along x and y."""
        return self.background.shape

    @property
    def design_shape(self) -> tuple[int, int]:
        """The design region's cells along x and y."""
        along_x, along_y = self.design_slices
        return along_x.stop - along_x.start, along_y.stop - along_y.start

    @property
    def box_slices(self) -> tuple[slice, ...]:
        """Where the box lies: the design region, grown by one cell on every side."""
        return tuple(slice(span.start - 1, span.stop + 1) for span in self.design_slices)

    @property
    def contrast(self) -> float:
        """The change in permittivity from a density of 0 to one of 1."""
        return self.core_permittivity - self.cladding_permittivity

    def density(self, design: np.ndarray) -> np.ndarray:
        """Return the density of the whole domain, with `design` in its region."""
        density = self.background.copy()
        density[self.design_slices] = design
        return density

    def permittivity(self, density: np.ndarray) -> np.ndarray:
        """Return the relative permittivity, which is linear in the density."""
        return self.cladding_permittivity + self.contrast * density

    def around_design(self, field: np.ndarray, margin_px: int | None) -> np.ndarray:
        """Crop a field to the design region and a margin round it.

        Args:
            field: Values on the whole domain, (x, y).
            margin_px: The cells to keep on each side, or None to keep the whole domain.

        Returns:
            The cropped field. It is 0 where the margin reaches past the domain.
        """
        if margin_px is None:
            return field
        padded = np.pad(field, margin_px)
        spans = tuple(slice(span.start, span.stop + 2 * margin_px) for span in self.design_slices)
        return padded[spans]


#: Gives the domain at a vacuum wavelength in nm. Only the permittivities differ.
DomainAt = Callable[[float], Domain]


class Solution(NamedTuple):
    """The answer at one wavelength."""

    #: S, complex and shaped (inputs, ports).
    scattering: np.ndarray
    #: Its derivative by each pixel of the design, shaped (inputs, ports, x, y), when asked for.
    jacobian: np.ndarray | None
