"""A waveguide device as the 3D solver takes it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hsray.geometry.guides import Guide
from hsray.process.materials import Material
from hsray.process.stack import Stack
from hsray.solvers.beam import Beam
from hsray.solvers.contract import Polarization


@dataclass(frozen=True)
class SlabPort:
    """One mode of a guide that meets the design region."""

    #: The guide's strip on each of its masks.
    strips: tuple[Guide, ...]
    #: The mode's order. 1 is the fundamental mode of that polarization.
    mode: int
    polarization: Polarization

    @property
    def guide(self) -> Guide:
        """The widest of the port's strips."""
        return max(self.strips, key=lambda strip: strip.width_nm)


@dataclass(frozen=True, eq=False)
class Media:
    """A stack's relative permittivities at one wavelength.

    Each array is shaped (layers + 2, 3). Its rows are the substrate, each layer from the bottom up,
    and the cladding. Its columns are for E along x, y and z. The two arrays differ only in the
    patterned layers.
    """

    #: The permittivities where a layer's mask is drawn.
    solid: np.ndarray
    #: The permittivities where a layer is etched away.
    gap: np.ndarray
    #: The highest permittivity of the two half-spaces, with its buffer in place of a dense
    #: substrate. A mode whose n^2 is below that leaks.
    outside: float

    @classmethod
    def of(cls, stack: Stack, wavelength_nm: float) -> Self:
        """Return the permittivities of a stack's materials at a wavelength in a vacuum."""

        def table(in_layers: list[Material]) -> np.ndarray:
            materials = [stack.substrate, *in_layers, stack.cladding]
            return np.array([material.permittivities(wavelength_nm) for material in materials])

        solid = table([layer.material for layer in stack.layers])
        gap = table([layer.gap or layer.material for layer in stack.layers])
        row_below = 0
        if stack.has_a_dense_substrate:
            row_below = 1
        return cls(solid, gap, outside=float(solid[[row_below, -1]].max()))

    @property
    def core(self) -> float:
        """The highest permittivity of any layer."""
        return float(self.solid[1:-1].max())

    @property
    def values(self) -> np.ndarray:
        """All the permittivities in one flat array, with the core's first."""
        return np.concatenate([[self.core], self.solid, self.gap], axis=None)


class Accuracy(NamedTuple):
    """How long a run waits for the light to leave, and how much room it gives the light."""

    #: The most that a port's amplitude may still move when the run ends.
    settled_amplitude: float
    #: The most light that may then remain inside the device, as the amplitude of a wave.
    remaining_amplitude: float
    #: The shortest stretch of time over which both are judged, in periods of the light.
    quiet_periods: float
    #: How often light must have had the time to cross the device.
    crossings: float
    #: The thickness of the absorbers above and below, in cells.
    z_pml_cells: int
    #: The largest share by which a cell outside the design region exceeds the one before it.
    growth: float


#: The accuracy of final scores, and by default of a run's steps.
FULL = Accuracy(
    settled_amplitude=5e-4,
    remaining_amplitude=1.5e-3,
    quiet_periods=4,
    crossings=2,
    z_pml_cells=4,
    growth=0.3,
)
#: The accuracy of a run's steps under `accuracy: search`.
SEARCH = Accuracy(
    settled_amplitude=1e-2,
    remaining_amplitude=5e-2,
    quiet_periods=2,
    crossings=1,
    z_pml_cells=3,
    growth=0.6,
)


@dataclass(frozen=True)
class Slab:
    """The geometry of a device and of its surroundings."""

    #: The design region's size along x and y.
    size_nm: tuple[float, float]
    stack: Stack
    #: The side of a cell in the design region.
    cell_nm: float
    ports: tuple[SlabPort, ...]
    #: The distance from the region to the PML, on a side with a port.
    guide_length_nm: float
    #: The distance from the region to the PML, on a side with no port.
    padding_nm: float
    #: The cladding on each side of a guide within which its mode is solved.
    mode_padding_nm: float
    #: The cladding above and below the core within which a guide's mode is solved.
    cladding_nm: float
    #: The thickness of the absorbers along x and y, in cells. Under a fibre, along z too.
    pml_cells: int
    #: The longest that a run may wait for the light to leave, in periods of the light.
    max_periods: int = 0
    accuracy: Accuracy = FULL
    #: At a corner of the process, the device as drawn. Its cells are kept, so that no answer jumps
    #: with their count.
    drawn: "Slab | None" = None
    #: A fibre, whose port follows those of the guides.
    beam: Beam | None = None
    #: Whether nothing varies along y.
    is_a_cross_section: bool = False

    @property
    def is_mirrored(self) -> bool:
        """Whether the device is its own mirror image in z."""
        return self.stack.is_mirrored and not self.beam

    @cached_property
    def strips(self) -> tuple[Guide, ...]:
        """The strips of all the ports, each once."""
        return tuple(dict.fromkeys(strip for port in self.ports for strip in port.strips))
