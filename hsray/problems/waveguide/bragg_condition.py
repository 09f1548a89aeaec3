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
    """The condition under which a grating's first order points at the fibre.

    period = wavelength / (mean effective index - the cladding's index * sin(tilt))
    """

    wavelength_nm: float
    #: The masks of the first port's guide, from the shallowest etch to the deepest.
    masks: tuple[str, ...]
    #: The film's effective index with none of them etched, then with the first, and so on.
    effective_indices: np.ndarray
    #: The index above the chip, times the sine of the fibre's tilt.
    fibre_index_along_x: float

    @classmethod
    def of(cls, device: Device) -> Self:
        """Return the condition at the middle of the band, for a device that has a fibre."""
        assert device.fibre is not None
        model = SlabModel(device)
        stack = model.process.stack
        port = device.ports[0]
        polarization = model.polarization_of(port)
        middle_nm = (min(device.wavelengths_nm) + max(device.wavelengths_nm)) / 2
        guide_masks = {strip.mask for strip in device.strips_of(port)}
        masks = tuple(mask for mask in reversed(stack.masks) if mask in guide_masks)
        effective_indices = [
            film_index(stack, frozenset(masks[etched_count:]), polarization, middle_nm)
            for etched_count in range(len(masks) + 1)
        ]
        tilt_rad = math.radians(device.fibre.tilt_deg)
        return cls(
            wavelength_nm=middle_nm,
            masks=masks,
            effective_indices=np.array(effective_indices),
            fibre_index_along_x=stack.cladding.index_at(middle_nm) * math.sin(tilt_rad),
        )

    def mean_index(self, shares: np.ndarray) -> float:
        """Return the effective index averaged over a period: n[0] + sum of (n[i+1] - n[i]) s[i].

        Args:
            shares: For each of `masks`, the share s of the period that is etched on it. Each
                trench lies within the shallower one above it.
        """
        return float(self.effective_indices[0] + np.diff(self.effective_indices) @ shares)

    def period_nm(self, shares: np.ndarray) -> float:
        """Return the period that meets the condition, for `shares` as in `mean_index`."""
        return self.wavelength_nm / (self.mean_index(shares) - self.fibre_index_along_x)
