"""A waveguide device as a problem."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch

from hsray.errors import InputError, refuse
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.geometry.region import AnyPixels
from hsray.problems.columns import Condition
from hsray.problems.metrics import COMMON_METRICS, Metric, Trace
from hsray.problems.outcomes import Outcome
from hsray.problems.problem import Cost, CrudeShape, Problem
from hsray.problems.ranking import Ranking
from hsray.problems.scores import FinalScores, finest
from hsray.problems.waveguide import coupling
from hsray.problems.waveguide.crude_shapes import crude_pixels
from hsray.problems.waveguide.model import Model
from hsray.problems.waveguide.pixels import make_region
from hsray.problems.waveguide.spectrum import Spectrum, dips_nm, filled_spectrum, scores_of
from hsray.problems.waveguide.target_scores import MERITS, TargetScores
from hsray.problems.waveguide.waveguide_settings import WaveguideSettings, model_of
from hsray.process.corners import Corner
from hsray.solvers.contract import Solver
from hsray.support.validation import validate

_SPECTRUM_TOLERANCE = 1e-6
_FILLING_TOLERANCE = 2e-4
_MOST_FINE_BYTES = 3e9
# A problem of up to this size keeps the set-up of its latest corners.
_MOST_KEPT_BYTES = 1e9
# A wave's phase is compared with the re-score's if the wave has this much of the power.
_LEAST_POWER_FOR_A_PHASE = 0.1


class WaveguideProblem(Problem):
    """A design region between guides. Its response is S, and its targets bound the powers."""

    settings: WaveguideSettings
    merits = tuple(dict.fromkeys(MERITS.values()))
    views = ("field", "spectrum")

    def __init__(self, settings: WaveguideSettings, model: Model | None = None) -> None:
        self.settings = settings
        self.region = make_region(settings)
        self._targets = TargetScores(settings)
        self._model = model or model_of(settings)
        self._at_corners: dict[Corner, Self] = {}
        self._for_steps: dict[bool, WaveguideProblem] = {}
        self.refines_band = settings.refine_band
        self.shapes = settings.crude_shapes
        merit = MERITS[settings.objective]
        self.checked_metrics = tuple(dict.fromkeys([merit, "transmission"]))
        # The other two are 1 - loss.
        self.traced_metrics = (merit,) if merit == "margin" else ()
        self.ranking = Ranking(Condition(rescored=bool(self.fine)).column(merit), maximize=True)

    @cached_property
    def fine(self) -> WaveguideProblem | None:
        return self._refined()

    def _refined(self) -> Self | None:
        settings = self.settings
        if not settings.rescore:
            return None
        # Surroundings that the user made too small must not spoil the check on them.
        ample = {
            key: max(getattr(settings, key), settings.derived_defaults.get(key, field.default))
            for key, field in type(settings).model_fields.items()
            if key in ("pml_cells", "mode_padding_nm", "cladding_nm")
        }
        for changes in self._model.refinements():
            own = settings.model_copy(update=changes | ample | {"rescore": False})
            fine = type(self)(own, model_of(own).at_corner(self._model.corner))
            if fine.cost().memory_bytes <= _MOST_FINE_BYTES:
                return fine
        return None

    def for_steps(self, keeps_cells: bool) -> WaveguideProblem:
        if self.settings.accuracy == "full":
            return self
        if keeps_cells not in self._for_steps:
            model = self._model.for_search(keeps_cells)
            own = self.settings.model_copy(update={"rescore": False, "accuracy": "full"})
            self._for_steps[keeps_cells] = WaveguideProblem(own, model) if model else self
        return self._for_steps[keeps_cells]

    @property
    def model(self) -> str:
        return self._model.name

    @property
    def caveat(self) -> str:
        return self._model.caveat

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        return self._declared_metrics()

    def _declared_metrics(self) -> dict[str, Metric]:
        of_a_fibre = coupling.PEAK_METRICS if self.settings.fibre else {}
        return COMMON_METRICS | self._targets.declared_metrics() | of_a_fibre

    def remarks(self, metrics: Mapping[str, float]) -> list[str]:
        return coupling.coupling_sentences(finest(metrics))

    def setup_warnings(self) -> Iterator[str]:
        if self.settings.rescore and not self.fine:
            yield (
                "the design is not re-scored, as a finer grid would take over "
                f"{_MOST_FINE_BYTES / 1e9:g} GB. `rescore: false` accepts that."
            )

    def doubts(self, metrics: Mapping[str, float]) -> list[str]:
        finest = self.fine or self
        sentences = [
            *self.setup_warnings(),
            *finest._model.faults(),
            *self._targets.warnings(metrics),
        ]
        return [sentence.partition(". ")[0].rstrip(".") for sentence in sentences]

    def score_final(self, x: torch.Tensor) -> FinalScores:
        settings = self.settings
        if settings.whole_band:
            spectrum = self._spectrum(x, settings.inputs)
        else:
            scattering = self.solve(x).numpy(force=True)[np.argsort(settings.wavelengths_nm)]
            spectrum = Spectrum(np.sort(settings.wavelengths_nm), scattering)
        scores = scores_of(settings, spectrum)
        if not (settings.fibre and settings.whole_band and len(spectrum.wavelengths_nm) > 2):
            return scores
        peak = coupling.peak_of(
            spectrum.wavelengths_nm, coupling.coupled_powers(settings, spectrum)
        )
        return replace(scores, over_the_band=scores.over_the_band | peak)

    def crude_design(self, shape: CrudeShape, seed: int) -> Design:
        return Design.of_pixels(self.region, crude_pixels(self.settings, self.region, shape, seed))

    def worst_wavelengths_nm(self, x: torch.Tensor) -> list[float]:
        return dips_nm(self.settings, self._spectrum(x, self.settings.inputs))

    def with_wavelengths(self, added_nm: Sequence[float]) -> WaveguideProblem:
        wavelengths_nm = tuple(sorted({*self.settings.wavelengths_nm, *added_nm}))
        return type(self)(self.settings.model_copy(update={"wavelengths_nm": wavelengths_nm}))

    def spectrum(self, x: torch.Tensor | np.ndarray) -> Spectrum:
        """All of S at the problem's wavelengths, and at enough between to interpolate linearly."""
        return self._spectrum(self.checked(x).detach(), range(self.settings.port_count))

    def _spectrum(self, x: torch.Tensor, inputs: Sequence[int]) -> Spectrum:
        def solve(wavelengths_nm: list[float]) -> np.ndarray:
            if self._model.most_solved_wavelengths == math.inf:
                return self._scattering(x, wavelengths_nm, inputs).numpy(force=True)
            return self._interpolated(x, wavelengths_nm, inputs)

        return filled_spectrum(self.settings, solve)

    def _corner_variables(self) -> list[str]:
        return self._model.variables

    def _made_at(self, corner: Corner) -> Self:
        made = self._at_corners.pop(corner, None) or type(self)(
            self.settings, self._model.at_corner(corner)
        )
        if self.cost().memory_bytes * self._model.setup_share <= _MOST_KEPT_BYTES:
            others = [*self._at_corners.items()][1 - self._model.kept_corners :]
            self._at_corners = dict(others) | {corner: made}
        return made

    def memory_bytes(self) -> int:
        """With the fine model's, and with the set-up that etched guides take."""
        etched_bytes = (self.fine or self).cost().memory_bytes * self._model.setup_share
        copies = 2 if etched_bytes <= _MOST_KEPT_BYTES else 1
        return super().memory_bytes() + int(copies * etched_bytes)

    def _response_warnings(self, coarse: torch.Tensor, fine: torch.Tensor | None) -> Iterator[str]:
        assert fine is not None and self.fine is not None
        coarse = coarse.cpu()
        is_strong = torch.minimum(coarse.abs(), fine.abs()).square() > _LEAST_POWER_FOR_A_PHASE
        errors_deg = ((coarse * fine.conj()).angle().abs().rad2deg() * is_strong).numpy()
        at, port, entry = np.unravel_index(errors_deg.argmax(), errors_deg.shape)
        if errors_deg.max() > self._model.phase_agreement_deg:
            yield (
                f"the phase from port {self.settings.inputs[entry] + 1} to {port + 1} at "
                f"{self.settings.wavelengths_nm[at]:g} nm moves by {errors_deg.max():.0f}° when "
                f"re-scored ({self.fine.model}). Where the phase matters, lower cell_nm."
            )

    def _metric_warnings(self, metrics: Mapping[str, float]) -> Iterator[str]:
        return self._targets.warnings(metrics)

    def outcomes(self, metrics: Mapping[str, float]) -> list[Outcome]:
        return list(self._targets.outcomes(metrics))

    def traces(self, metrics: Mapping[str, float]) -> list[Trace]:
        return list(self._targets.traces(metrics))

    def solver_warnings(self) -> list[str]:
        return self._solver.warnings()

    def solve(self, x: torch.Tensor) -> torch.Tensor:
        """S, shaped (wavelengths, ports, the inputs that a target names)."""
        return self._scattering(x, self.settings.wavelengths_nm, self.settings.inputs)

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        return self._targets(response)

    def residual(self, coarse: torch.Tensor, fine: torch.Tensor) -> torch.Tensor:
        # The two grids differ in a common phase, which no target sees. Left in, it would pay a
        # run to turn its own phase towards the residual's.
        common = (coarse.conj() * fine).sum(dim=1, keepdim=True).angle()
        return fine * torch.exp(-1j * common) - coarse

    def carried(
        self, residual: torch.Tensor, measured_at: torch.Tensor, response: torch.Tensor
    ) -> torch.Tensor:
        # It turns with the common phase. A long device turns that at no cost, and could else
        # make a gain of what was measured as a loss.
        return residual * (measured_at.conj() * response).sum(dim=1, keepdim=True).sgn()

    def s_matrix(
        self,
        x: AnyPixels | Outline | Mapping[str, Outline],
        wavelengths_nm: Sequence[float] | None = None,
        corner: Mapping[str, object] | None = None,
    ) -> np.ndarray:
        """Complex S-parameters of pixels or polygons, shaped (wavelength, port out, port in).

        |S|^2 is a share of the power, and phases refer to the design region's edges, with time as
        exp(+i omega t). The wavelengths are by default the problem's own. A `corner` is like
        `{"width_nm": -20, "thickness_nm": 10}`.
        """
        problem = self if wavelengths_nm is None else self.at(wavelengths_nm)
        given = Design.of_any(self.region, x, f"'{self.settings.name}'")
        problem, design = problem.at_corner(problem.corner(corner or {}), given)
        design = design.to(x.device) if isinstance(x, torch.Tensor) else design
        ports = range(self.settings.port_count)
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
        if port is not None and port not in range(1, self.settings.port_count + 1):
            raise InputError(f"port: should be from 1 to {self.settings.port_count}; got {port!r}.")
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
        # A stored problem names every length, though the user gave none of these.
        derived = settings.derive()
        for key in ("mode_padding_nm", "guide_length_nm", "padding_nm"):
            if getattr(settings, key) == derived.get(key):
                given.pop(key, None)
        moved = validate(type(settings), given)
        if "cell_nm" in settings.derived_defaults and "cell_nm" not in given:
            # Other cells would give other phases.
            cell_nm = min(settings.cell_nm, moved.derive()["cell_nm"])
            moved = moved.model_copy(update={"cell_nm": cell_nm})
        moved = moved.completed()
        refuse([*moved.errors(), *model_of(moved).input_errors()])
        return type(self)(moved)

    def prepare(self) -> None:
        self._solver.prepare(self.settings.wavelengths_nm)

    def _scattering(
        self, x: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        needs_gradient = x.requires_grad and torch.is_grad_enabled()
        if needs_gradient or len(wavelengths_nm) <= self._model.most_solved_wavelengths:
            return self._solver.scattering(self._model.solvable(x), wavelengths_nm, inputs)
        return torch.from_numpy(self._interpolated(x, wavelengths_nm, inputs))

    def _interpolated(
        self,
        x: torch.Tensor,
        wavelengths_nm: Sequence[float],
        inputs: Sequence[int],
    ) -> np.ndarray:
        """S from a few solves. The problem's own wavelengths are among them, unless many."""
        from hsray.solvers.interpolation import rational_sweep

        def solve(nm: float) -> np.ndarray:
            return self._solver.scattering(self._model.solvable(x), [nm], inputs)[0].cpu().numpy()

        own_nm = self.settings.wavelengths_nm
        if len(own_nm) > self._model.most_solved_wavelengths:
            return rational_sweep(solve, wavelengths_nm, _SPECTRUM_TOLERANCE)
        return rational_sweep(solve, wavelengths_nm, _FILLING_TOLERANCE, own_nm)

    def cost(self) -> Cost:
        return self._cost

    @cached_property
    def _cost(self) -> Cost:
        return self._model.cost()

    @cached_property
    def _solver(self) -> Solver:
        return self._model.solver()
