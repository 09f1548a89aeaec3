"""A waveguide device as a problem."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch

from hsray.errors import InputError, refuse
from hsray.problems.base import Cost, Problem
from hsray.problems.metrics import COMMON_METRICS, Metric, Outcome, Trace
from hsray.problems.waveguide.geometry import (
    make_fixed_pixels,
    with_guides,
)
from hsray.problems.waveguide.models import FlatModel, SlabModel
from hsray.problems.waveguide.objectives import MERITS, Objective
from hsray.problems.waveguide.settings import WaveguideSettings
from hsray.problems.waveguide.surroundings import surroundings_slips
from hsray.ranking import RESCORED, Ranking
from hsray.settings import validate
from hsray.solvers.contract import Solver
from hsray.solvers.fdfd.layout import Layout

_SPECTRUM_TOLERANCE = 1e-6
_MOST_TWIN_BYTES = 3e9


class WaveguideProblem(Problem):
    settings: WaveguideSettings
    has_surroundings = True
    merits = tuple(dict.fromkeys(MERITS.values()))
    views = ("field", "spectrum")

    def __init__(self, settings: WaveguideSettings) -> None:
        self.settings = settings
        self.shape = tuple(round(length_nm / settings.grid_nm) for length_nm in settings.size_nm)
        self.pixel_nm = settings.grid_nm
        self.symmetry = settings.symmetry
        self.fixed_pixels = make_fixed_pixels(settings)
        self._objective = Objective(settings)
        self._model = (SlabModel if settings.thickness_nm else FlatModel)(settings, self.shape)
        merit = MERITS[settings.objective]
        self.checked_metrics = tuple(dict.fromkeys([merit, "transmission"]))
        # The other two are 1 - loss.
        self.traced_metrics = (merit,) if merit == "margin" else ()
        self.ranking = Ranking(RESCORED * bool(self.twin) + merit, maximize=True)

    @property
    def layout(self) -> Layout:
        """The 2D solver's domain."""
        return FlatModel(self.settings, self.shape).layout

    @cached_property
    def twin(self) -> WaveguideProblem | None:
        settings = self.settings
        # Surroundings that the user made too small must not spoil the check on them.
        ample = {
            key: max(getattr(settings, key), settings.derived_defaults.get(key, field.default))
            for key, field in type(settings).model_fields.items()
            if key in ("pml_cells", "mode_padding_nm", "cladding_nm")
        }
        for changes in self._model.refinements() if settings.rescore else ():
            twin = WaveguideProblem(
                settings.model_copy(update=changes | ample | {"rescore": False})
            )
            if twin.cost().memory_bytes <= _MOST_TWIN_BYTES:
                return twin
        return None

    @property
    def model(self) -> str:
        return self._model.name

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        return COMMON_METRICS | self._objective.declared_metrics()

    def doubts(self, x: torch.Tensor, metrics: Mapping[str, float]) -> Iterator[str]:
        yield from self._objective.doubts(metrics)
        if self.settings.rescore and not self.twin:
            yield (
                "the design is not re-scored, as a finer grid would take over "
                f"{_MOST_TWIN_BYTES / 1e9:g} GB. `rescore: false` accepts that."
            )

    def outcomes(self, metrics: Mapping[str, float]) -> list[Outcome]:
        return list(self._objective.outcomes(metrics))

    def traces(self, metrics: Mapping[str, float]) -> list[Trace]:
        return list(self._objective.traces(metrics))

    def solver_notes(self) -> list[str]:
        return self._solver.notes()

    def response(self, x: torch.Tensor) -> torch.Tensor:
        """S, shaped (wavelengths, ports, the inputs that a target names)."""
        return self._scattering(x, self.settings.wavelengths_nm, self.settings.inputs)

    def rate(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        return self._objective(response)

    def defect(self, rough: torch.Tensor, fine: torch.Tensor) -> torch.Tensor:
        # The two grids differ in a common phase, which no target sees. Left in, it would pay a
        # run to turn its own phase towards the defect's.
        common = (rough.conj() * fine).sum(dim=1, keepdim=True).angle()
        return fine * torch.exp(-1j * common) - rough

    def s_matrix(
        self, x: torch.Tensor | np.ndarray, wavelengths_nm: Sequence[float] | None = None
    ) -> np.ndarray:
        """Complex S-parameters, shaped (wavelength, port out, port in).

        |S|^2 is a share of the power, and phases refer to the design region's edges, with time as
        exp(+i omega t). The wavelengths are by default the problem's own.
        """
        problem = self if wavelengths_nm is None else self.at(wavelengths_nm)
        design, ports = self.checked(x).detach(), range(len(self.settings.ports))
        return problem._scattering(design, problem.settings.wavelengths_nm, ports).cpu().numpy()

    def field(
        self,
        x: torch.Tensor | np.ndarray,
        wavelength_nm: float | None = None,
        port: int | None = None,
        margin_px: int | None = None,
    ) -> np.ndarray:
        """Complex Ez for TM light, or Hz for TE, over the whole domain; in 3D, the slab's middle.

        By default at the first wavelength, for light from the first input. `port` counts from 1.
        With `margin_px`, the array covers the design region and that many pixels round it.
        """
        if wavelength_nm is None:
            wavelength_nm = self.settings.wavelengths_nm[0]
        if not 0 < wavelength_nm < np.inf:
            raise InputError(f"wavelength_nm: should be greater than 0; got {wavelength_nm!r}.")
        if port is not None and port not in range(1, len(self.settings.ports) + 1):
            raise InputError(f"port: should be from 1 to {len(self.settings.ports)}; got {port!r}.")
        source = self.settings.inputs[0] if port is None else port - 1
        design = self._model.solvable(self.checked(x)).numpy(force=True)
        return self._solver.field(design, wavelength_nm, source, margin_px)

    def at(self, wavelengths_nm: Any) -> WaveguideProblem:
        """The same device at other wavelengths, in surroundings that hold their modes."""
        settings = self.settings
        given = {k: getattr(settings, k) for k in settings.model_fields_set}
        # A spectrum needs no targets, and the device's own may hold nowhere in the new band.
        given |= {
            "wavelengths_nm": wavelengths_nm,
            "windows": [{"port": 1, "min": 0.5}],
            "phases": (),
        }
        if settings.mode_padding_nm == settings.derive()["mode_padding_nm"]:
            given.pop("mode_padding_nm", None)
        moved = validate(type(settings), given).completed()
        refuse([*moved.faults(), *surroundings_slips(moved)])
        return WaveguideProblem(moved)

    def prepare(self) -> None:
        self._solver.prepare(self.settings.wavelengths_nm)

    def _scattering(
        self, x: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        design = self._model.solvable(x)
        if len(wavelengths_nm) <= self._model.most_solved_wavelengths or (
            x.requires_grad and torch.is_grad_enabled()
        ):
            return self._solver.scattering(design, wavelengths_nm, inputs)
        from hsray.solvers.interpolation import rational_sweep

        def solve(nm: float) -> np.ndarray:
            return self._solver.scattering(design, [nm], inputs)[0].cpu().numpy()

        return torch.from_numpy(rational_sweep(solve, wavelengths_nm, _SPECTRUM_TOLERANCE))

    def cost(self) -> Cost:
        return self._model.cost()

    def with_surroundings(self, x: np.ndarray, margin_px: int) -> np.ndarray:
        return with_guides(self.settings, x, margin_px)

    @cached_property
    def _solver(self) -> Solver:
        return self._model.solver()
