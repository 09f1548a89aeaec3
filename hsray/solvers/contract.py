"""What every waveguide solver offers. docs/conventions.md fixes the signs and the norms."""

from collections.abc import Sequence
from typing import Literal, Protocol

import numpy as np
import torch

#: E in the plane, or out of it.
Polarization = Literal["te", "tm"]


class Solver(Protocol):
    """Built for one device. Ports count from 0, and an answer depends on no earlier one."""

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        """S, complex and shaped (wavelengths, ports, inputs). Differentiable in `design`."""

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        """Hz for TE light and Ez for TM, on the design's pixels and `margin_px` more on each side.

        The light enters by `port`. With no margin given, all that the solver has.
        """

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        """Do now the set-up that these wavelengths need."""

    def warnings(self) -> list[str]:
        """What it has to say of its work since it was last asked."""
