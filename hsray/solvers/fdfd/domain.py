"""A waveguide device on the grid, and what a solver says about it. Arrays are indexed [x, y]."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsray.solvers.contract import Polarization


@dataclass(frozen=True)
class GridPort:
    """A line across a guide, where a mode is launched and measured. Lengths are in cells."""

    #: The axis along which the guide runs.
    axis: int
    #: +1 where light that enters the device travels up that axis, else -1.
    inward: int
    source: int
    monitor: int
    #: The cells across the guide on which the mode is solved.
    span: tuple[int, int]
    #: 1 is the fundamental mode.
    mode: int

    def line(self, position: int) -> tuple[int | slice, int | slice]:
        """The index of the span at `position` along the guide."""
        across = slice(*self.span)
        return (position, across) if self.axis == 0 else (across, position)


@dataclass(frozen=True, eq=False)
class Domain:
    """The whole domain, PML included, with the materials of one wavelength."""

    #: 1 in the guides and 0 in the cladding.
    background: np.ndarray
    design_slices: tuple[slice, slice]
    ports: tuple[GridPort, ...]
    grid_nm: float
    pml_cells: int
    cladding_permittivity: float
    core_permittivity: float
    polarization: Polarization

    @property
    def shape(self) -> tuple[int, ...]:
        return self.background.shape

    @property
    def design_shape(self) -> tuple[int, int]:
        along_x, along_y = self.design_slices
        return along_x.stop - along_x.start, along_y.stop - along_y.start

    @property
    def contrast(self) -> float:
        return self.core_permittivity - self.cladding_permittivity

    def density(self, design: np.ndarray) -> np.ndarray:
        """The whole domain with `design` in place."""
        density = self.background.copy()
        density[self.design_slices] = design
        return density

    def permittivity(self, density: np.ndarray) -> np.ndarray:
        return self.cladding_permittivity + self.contrast * density

    def around_design(self, field: np.ndarray, margin_px: int | None) -> np.ndarray:
        """The part of a whole-domain `field` within `margin_px` of the region; 0 past the PML."""
        if margin_px is None:
            return field
        spans = (slice(span.start, span.stop + 2 * margin_px) for span in self.design_slices)
        return np.pad(field, margin_px)[tuple(spans)]


#: The domain at each vacuum wavelength in nm. Only the permittivities differ.
DomainAt = Callable[[float], Domain]


class Solution(NamedTuple):
    """The answer at one wavelength."""

    #: Complex, shaped (inputs, ports).
    scattering: np.ndarray
    #: Its derivative by each pixel of the design, shaped (inputs, ports, x, y), when asked for.
    jacobian: np.ndarray | None
