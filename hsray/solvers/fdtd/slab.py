"""A waveguide device as the 3D solver takes it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hsray.geometry.guides import Guide
from hsray.process.stack import Stack
from hsray.solvers.beam import Beam
from hsray.solvers.contract import Polarization


@dataclass(frozen=True)
class SlabPort:
    """One mode of a guide, which has a strip on each of its masks."""

    strips: tuple[Guide, ...]
    #: 1 is the fundamental mode of that polarization.
    mode: int
    polarization: Polarization

    @property
    def guide(self) -> Guide:
        """The widest of its strips."""
        return max(self.strips, key=lambda strip: strip.width_nm)


@dataclass(frozen=True, eq=False)
class Media:
    """A stack's relative permittivities at one wavelength.

    Each array is shaped (the substrate, each layer and the cladding; along x, y and z). The two
    differ only in the patterned layers.
    """

    solid: np.ndarray
    gap: np.ndarray
    #: The highest of the two half-spaces, with its buffer in place of a dense substrate. A mode
    #: below that leaks.
    outside: float

    @classmethod
    def of(cls, stack: Stack, wavelength_nm: float) -> Self:
        solid = [stack.substrate, *(layer.material for layer in stack.layers), stack.cladding]
        gap = [
            stack.substrate,
            *(each.gap or each.material for each in stack.layers),
            stack.cladding,
        ]
        solids, gaps = (
            np.array([material.permittivities(wavelength_nm) for material in materials])
            for materials in (solid, gap)
        )
        below = 1 if stack.has_a_dense_substrate else 0
        return cls(solids, gaps, float(solids[[below, -1]].max()))

    @property
    def core(self) -> float:
        """The highest of any layer."""
        return float(self.solid[1:-1].max())

    @property
    def values(self) -> np.ndarray:
        """All of them in one row, with the core's first."""
        return np.concatenate([[self.core], self.solid, self.gap], axis=None)


class Accuracy(NamedTuple):
    """How long a run waits for the light to leave, and how much room it gives the light."""

    #: The most that a port's amplitude may still move, and the most that may be left inside.
    settled_amplitude: float
    left_amplitude: float
    #: The shortest stretch over which both are judged, in periods of the light.
    quiet_periods: float
    #: How often light must have had the time to cross the device.
    crossings: float
    z_pml_cells: int
    #: The most by which a cell outside the design region is larger than the one before it.
    growth: float


FULL = Accuracy(5e-4, 1.5e-3, quiet_periods=4, crossings=2, z_pml_cells=4, growth=0.3)
SEARCH = Accuracy(1e-2, 5e-2, quiet_periods=2, crossings=1, z_pml_cells=3, growth=0.6)


@dataclass(frozen=True)
class Slab:
    """The geometry of a device and of its surroundings. Lengths are in nm."""

    size_nm: tuple[float, float]
    stack: Stack
    cell_nm: float
    ports: tuple[SlabPort, ...]
    #: From the region to the PML, on a side with a port and on one with none.
    guide_length_nm: float
    padding_nm: float
    #: The cladding beside, and above and below, a guide within which its mode is solved.
    mode_padding_nm: float
    cladding_nm: float
    pml_cells: int
    #: The longest that a run may wait for the light to leave, in periods of the light.
    max_periods: int = 0
    accuracy: Accuracy = FULL
    #: At a corner, the device as drawn. Its cells are kept, so that no answer jumps with their
    #: count.
    drawn: "Slab | None" = None
    #: A fibre, whose port follows those of the guides.
    beam: Beam | None = None
    #: Whether nothing varies along y.
    is_a_cross_section: bool = False

    @property
    def is_mirrored(self) -> bool:
        """Whether it is its own mirror image in z."""
        return self.stack.is_mirrored and not self.beam

    @cached_property
    def strips(self) -> tuple[Guide, ...]:
        return tuple(dict.fromkeys(strip for port in self.ports for strip in port.strips))
