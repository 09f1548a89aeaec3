"""A waveguide device as a problem."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch

from hsray.errors import InputError
from hsray.problems.base import Cost, Problem
from hsray.problems.waveguide.geometry import make_fixed_pixels, make_layout
from hsray.problems.waveguide.objectives import Objective
from hsray.problems.waveguide.settings import WaveguideSettings

if TYPE_CHECKING:
    from hsray.solvers.fdfd.box import Mirror
    from hsray.solvers.fdfd.fast import FastSolver
    from hsray.solvers.fdfd.stock import StockSolver

_MIRROR_TO_FOLD: dict[str, Mirror] = {
    "mirror_x": "mirror_x",
    "mirror_y": "mirror_y",
    "mirror_xy": "mirror_x",
    "diagonal": "diagonal",
}


class WaveguideProblem(Problem):
    settings: WaveguideSettings
    has_surroundings = True

    def __init__(self, settings: WaveguideSettings) -> None:
        self.settings = settings
        self.layout = make_layout(settings)
        self.shape = self.layout.design_shape
        self.pixel_nm = settings.grid_nm
        self.symmetry = settings.symmetry
        self.fixed_pixels = make_fixed_pixels(settings, self.layout)
        self._objective = Objective(settings)
        self.ranking = self._objective.ranking

    def simulate(self, x: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        return self._objective(self._solver.powers(x))

    def field(self, x: torch.Tensor | np.ndarray, wavelength_nm: float | None = None) -> np.ndarray:
        """Complex Ez over the whole domain, PML included; by default at the first wavelength."""
        from hsray.solvers.fdfd.direct import electric_field

        if wavelength_nm is None:
            wavelength_nm = self.settings.wavelengths_nm[0]
        if not 0 < wavelength_nm < np.inf:
            raise InputError(f"wavelength_nm: should be greater than 0; got {wavelength_nm!r}.")
        return electric_field(self.layout, wavelength_nm, self.checked(x).detach().cpu().numpy())

    def prepare(self) -> None:
        self._solver.prepare()

    def cost(self) -> Cost:
        # Fitted to the 160 x 160 and 506 x 506 regions of the speed benchmark.
        wavelengths, domain = len(self.settings.wavelengths_nm), self.layout.background.size / 1e5
        if self.settings.solver == "ceviche":
            return Cost(3.5 * wavelengths * domain**1.4, memory_bytes=int(7e8 * domain**1.1))
        side = sum(self.shape) / 320
        return Cost(
            step_seconds=0.004 + wavelengths * (0.007 * side**2 + 0.009 * side**3),
            setup_seconds=wavelengths * (0.8 * domain + 0.5 * side**3),
            memory_bytes=int(2e8 + 1e8 * domain + (1.2e8 + 3e6 * wavelengths) * side**2),
        )

    def with_surroundings(self, x: np.ndarray, margin_px: int) -> np.ndarray:
        domain = np.pad(self.layout.density(x), margin_px, mode="edge").astype(x.dtype)
        spans = (slice(span.start, span.stop + 2 * margin_px) for span in self.layout.design_slices)
        return domain[tuple(spans)]

    @cached_property
    def _solver(self) -> FastSolver | StockSolver:
        # Imported late: planning a sweep needs neither numba nor ceviche.
        if self.settings.solver == "ceviche":
            from hsray.solvers.fdfd.stock import StockSolver

            return StockSolver(self.layout, self.settings.wavelengths_nm)
        from hsray.solvers.fdfd.fast import FastSolver

        mirror = _MIRROR_TO_FOLD.get(self.symmetry, "none")
        return FastSolver(self.layout, self.settings.wavelengths_nm, mirror)
