"""What every waveguide solver offers. docs/conventions.md fixes the signs and the norms."""

from collections.abc import Sequence
from typing import Literal, Protocol

import numpy as np
import torch

#: TE light has its E in the plane of the chip, and TM light out of it.
Polarization = Literal["te", "tm"]


class Solver(Protocol):
    """A solver that is built for one device.

    Ports count from 0, wavelengths are those in a vacuum, and an answer depends on no earlier one.
    """

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        """Compute some columns of the scattering matrix.

        Args:
            design: The density on the region's pixels, (x, y): 0 where etched and 1 where solid.
            wavelengths_nm: The wavelengths to solve.
            inputs: The ports by which light enters in turn.

        Returns:
            S, complex and shaped (wavelengths, ports, inputs). It is differentiable in `design`.
        """

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        """Compute the field in the plane of the chip: Hz for TE light and Ez for TM.

        Args:
            design: The density on the region's pixels, (x, y).
            wavelength_nm: The wavelength to solve.
            port: The port by which the light enters.
            margin_px: The pixels to add on each side of the region, or None for all that the
                solver has.

        Returns:
            The complex field, (x, y), on the design's pixels and the margin.
        """

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        """Do now the set-up that these wavelengths need."""

    def warnings(self) -> list[str]:
        """Return what the user should know of the solver's work since it was last asked."""
