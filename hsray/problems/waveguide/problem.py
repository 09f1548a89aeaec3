"""A waveguide device as a problem."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch

from hsray.errors import InputError
from hsray.problems.base import Cost, Problem
from hsray.problems.metrics import COMMON_METRICS, Metric
from hsray.problems.waveguide.geometry import (
    domain_cells,
    make_fixed_pixels,
    make_layout,
    with_guides,
)
from hsray.problems.waveguide.objectives import MERITS, Objective
from hsray.problems.waveguide.settings import WaveguideSettings
from hsray.ranking import RESCORED, Ranking
from hsray.solvers.fdfd.layout import Layout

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
# The twin has at least twice the cells per wavelength, and up to four times to reach this many.
_TWIN_CELLS_PER_WAVELENGTH = 36
_MOST_TWIN_BYTES = 3e9


class WaveguideProblem(Problem):
    settings: WaveguideSettings
    has_surroundings = True
    merits = tuple(MERITS.values())
    views = ("field", "spectrum")

    def __init__(self, settings: WaveguideSettings) -> None:
        self.settings = settings
        self.shape = tuple(round(length_nm / settings.grid_nm) for length_nm in settings.size_nm)
        self.pixel_nm = settings.grid_nm
        self.symmetry = settings.symmetry
        self.fixed_pixels = make_fixed_pixels(settings)
        self._objective = Objective(settings)
        merit = MERITS[settings.objective]
        self.checked_metrics = tuple(dict.fromkeys([merit, "transmission"]))
        # The other two are 1 - loss.
        self.traced_metrics = (merit,) if merit == "margin" else ()
        self.ranking = Ranking(RESCORED * bool(self.twin) + merit, maximize=True)

    @cached_property
    def layout(self) -> Layout:
        return make_layout(self.settings)

    @cached_property
    def twin(self) -> WaveguideProblem | None:
        settings = self.settings
        if not settings.rescore:
            return None
        wanted = round(_TWIN_CELLS_PER_WAVELENGTH / settings.cells_per_wavelength)
        for cuts in range(min(4, max(2, wanted)), 1, -1):
            changes = {"grid_nm": settings.grid_nm / cuts, "rescore": False, "solver": "fast"}
            # Surroundings that the user made too small must not spoil the check on them.
            for key in ("pml_cells", "mode_padding_nm"):
                ample = settings.derived_defaults.get(key, type(settings).model_fields[key].default)
                changes[key] = max(getattr(settings, key), ample)
            twin = WaveguideProblem(settings.model_copy(update=changes))
            if twin.cost().memory_bytes <= _MOST_TWIN_BYTES:
                return twin
        return None

    @property
    def model(self) -> str:
        return f"2D model, {self.settings.grid_nm:g} nm grid"

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        return COMMON_METRICS | self._objective.declared_metrics()

    def doubts(self, x: torch.Tensor, metrics: Mapping[str, float]) -> Iterator[str]:
        yield from self._objective.doubts(metrics)
        if self.settings.rescore and not self.twin:
            yield (
                "the design is not re-scored, as a grid twice as fine would take over "
                f"{_MOST_TWIN_BYTES / 1e9:g} GB. `rescore: false` accepts that."
            )

    def misses(self, metrics: Mapping[str, float]) -> Iterator[str]:
        finer = {k.removeprefix(RESCORED): v for k, v in metrics.items() if k.startswith(RESCORED)}
        return self._objective.misses(finer or metrics)

    def solver_notes(self) -> list[str]:
        return self._solver.notes()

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
        wavelengths, domain = len(self.settings.wavelengths_nm), domain_cells(self.settings) / 1e5
        if self.settings.solver == "ceviche":
            return Cost(3.5 * wavelengths * domain**1.4, memory_bytes=int(7e8 * domain**1.1))
        side = sum(self.shape) / 320
        return Cost(
            step_seconds=0.004 + wavelengths * (0.007 * side**2 + 0.009 * side**3),
            setup_seconds=wavelengths * (0.8 * domain + 0.5 * side**3),
            memory_bytes=int(2e8 + 1e8 * domain + (1.2e8 + 3e6 * wavelengths) * side**2),
        )

    def with_surroundings(self, x: np.ndarray, margin_px: int) -> np.ndarray:
        return with_guides(self.settings, x, margin_px)

    @cached_property
    def _solver(self) -> FastSolver | StockSolver:
        # Imported late: planning a sweep needs neither numba nor ceviche.
        if self.settings.solver == "ceviche":
            from hsray.solvers.fdfd.stock import StockSolver

            return StockSolver(self.layout, self.settings.wavelengths_nm)
        from hsray.solvers.fdfd.fast import FastSolver

        mirror = _MIRROR_TO_FOLD.get(self.symmetry, "none")
        return FastSolver(self.layout, self.settings.wavelengths_nm, mirror)
