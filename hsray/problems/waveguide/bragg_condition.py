"""The period at which trenches in a guide's film send its light towards a fibre."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.slab_model import SlabModel
from hsray.solvers.film import film_index


@dataclass(frozen=True)
class BraggCondition:
    """period = wavelength / (mean effective index - the fibre's index * sin(tilt))."""

    wavelength_nm: float
    #: Those of the first port's guide, from the shallowest etch to the deepest.
    masks: tuple[str, ...]
    #: The film's effective index with none of them etched, then with the first, and so on.
    indices: np.ndarray
    #: The index above the chip, times the sine of the tilt.
    of_the_fibre: float

    @classmethod
    def of(cls, device: Device) -> Self:
        """At the middle of the band."""
        assert device.fibre is not None
        model = SlabModel(device)
        stack, port = model.process.stack, device.ports[0]
        nm = (min(device.wavelengths_nm) + max(device.wavelengths_nm)) / 2
        own = {strip.mask for strip in device.strips_of(port)}
        masks = tuple(mask for mask in reversed(stack.masks) if mask in own)
        indices = [
            film_index(stack, frozenset(masks[etched:]), model.polarization_of(port), nm)
            for etched in range(len(masks) + 1)
        ]
        along_x = stack.cladding.index_at(nm) * math.sin(math.radians(device.fibre.tilt_deg))
        return cls(nm, masks, np.array(indices), along_x)

    def mean_index(self, shares: np.ndarray) -> float:
        """Of a period, of which each mask etches its share."""
        return float(self.indices[0] + np.diff(self.indices) @ shares)

    def period_nm(self, shares: np.ndarray) -> float:
        return self.wavelength_nm / (self.mean_index(shares) - self.of_the_fibre)
