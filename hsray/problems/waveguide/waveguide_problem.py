"""The problem of designing a waveguide device, as the optimizer and the scorer see it.

A design passes through two steps:

1. `solve` turns its pixels into S-parameters. A `Model` (2D, 3D or a cross-section) builds the
   solver that does so.
2. `score_response` turns S into a loss and metrics. `TargetScores` holds it against the targets.

A problem also builds variants of itself, each a `WaveguideProblem` too: a finer one that checks a
final design (`fine`), a quicker one for a run's steps (`for_steps`), one for each corner of the
process (`at_corner`), and one at other wavelengths (`at`).

`Problem` documents the methods that have no docstring here.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from cachetools import LRUCache

from hsray.errors import InputError, refuse
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.geometry.region import AnyPixels
from hsray.problems.columns import Condition
from hsray.problems.metrics import COMMON_METRICS, Metric, Trace
from hsray.problems.outcomes import Outcome
from hsray.problems.problem import Problem
from hsray.problems.ranking import Ranking
from hsray.problems.roles.optimizable import CrudeShape
from hsray.problems.roles.solvable import Cost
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

# The error allowed in an interpolated S: at the problem's own wavelengths, and between them.
_OWN_WAVELENGTHS_TOLERANCE = 1e-6
_BETWEEN_WAVELENGTHS_TOLERANCE = 2e-4
# No fine model is used that needs more memory than this.
_MOST_FINE_BYTES = 3e9
# A problem whose set-up takes no more than this keeps the set-up of its latest corners.
_MOST_CACHED_SETUP_BYTES = 1e9
# A wave's phase is compared with the re-score's if the wave has this much of the power.
_LEAST_POWER_FOR_A_PHASE = 0.1


class WaveguideProblem(Problem):
    """A design region between guides. Its response is S, and its targets bound the powers."""

    settings: WaveguideSettings
    merits = tuple(dict.fromkeys(MERITS.values()))
    views = ("field", "spectrum")

    def __init__(self, settings: WaveguideSettings, model: Model | None = None) -> None:
        """Build the problem. Its solver is set up only when it is first needed.

        Args:
            settings: The device, completed and checked.
            model: What solves it. By default the model that the settings call for, as drawn.
        """
        self.settings = settings
        self.region = make_region(settings)
        self.refines_band = settings.refine_band
        self.shapes = settings.crude_shapes
        self._targets = TargetScores(settings)
        self._model = model or model_of(settings)
        self._corner_problems: LRUCache[Corner, Self] = LRUCache(maxsize=self._model.kept_corners)
        self._step_problems: dict[bool, WaveguideProblem] = {}

        merit = MERITS[settings.objective]
        self.checked_metrics = tuple(dict.fromkeys([merit, "transmission"]))
        # The other two merits are 1 - loss, so the curve of the loss already shows them.
        if merit == "margin":
            self.traced_metrics = (merit,)
        finest_condition = Condition(rescored=self.fine is not None)
        self.ranking = Ranking(finest_condition.column(merit), maximize=True)

    # Solving a design

    def solve(self, x: torch.Tensor) -> torch.Tensor:
        """Solve a design for the S-parameters that its targets need.

        Args:
            x: A checked design, shaped as `shape`, with 0 for cladding and 1 for core.

        Returns:
            Complex S, shaped (wavelengths, ports, the inputs that a target names). It is
            differentiable in `x`.
        """
        return self._scattering(x, self.settings.wavelengths_nm, self.settings.inputs)

    def s_matrix(
        self,
        x: AnyPixels | Outline | Mapping[str, Outline],
        wavelengths_nm: Sequence[float] | None = None,
        corner: Mapping[str, object] | None = None,
    ) -> np.ndarray:
        """Return the complex S of pixels or polygons, shaped (wavelength, port out, port in).

        |S|^2 is a share of the power, and phases refer to the design region's edges, with time as
        exp(+i omega t). The wavelengths are by default the problem's own. A `corner` is like
        `{"width_nm": -20, "thickness_nm": 10}`.
        """
        problem = self
        if wavelengths_nm is not None:
            problem = self.at(wavelengths_nm)
        drawn = Design.of_any(self.region, x, f"'{self.settings.name}'")
        problem, fabricated = problem.at_corner(problem.corner(corner or {}), drawn)
        if isinstance(x, torch.Tensor):
            fabricated = fabricated.to(x.device)
        all_ports = range(self.settings.port_count)
        scattering = problem._scattering(fabricated, problem.settings.wavelengths_nm, all_ports)
        return scattering.cpu().numpy()

    def spectrum(self, x: torch.Tensor | np.ndarray) -> Spectrum:
        """Solve a design across the problem's band, for light from every port.

        Args:
            x: The design's pixels, shaped as `shape`.

        Returns:
            S at the problem's wavelengths, and at enough between them to interpolate linearly.
        """
        all_ports = range(self.settings.port_count)
        return self._spectrum(self.checked(x).detach(), all_ports)

    def field(
        self,
        x: torch.Tensor | np.ndarray,
        wavelength_nm: float | None = None,
        port: int | None = None,
        margin_px: int | None = None,
    ) -> np.ndarray:
        """Return complex Ez for TM, or Hz for TE, over the whole domain; in 3D, the slab's middle.

        By default at the first wavelength, for light from the first input. `port` counts from 1.
        With `margin_px`, the array covers the design region and that many pixels round it.
        """
        settings = self.settings
        if wavelength_nm is None:
            wavelength_nm = settings.wavelengths_nm[0]
        if not 0 < wavelength_nm < np.inf:
            raise InputError(f"wavelength_nm: should be greater than 0; got {wavelength_nm!r}.")
        if port is None:
            port = settings.inputs[0] + 1
        elif port not in range(1, settings.port_count + 1):
            raise InputError(f"port: should be from 1 to {settings.port_count}; got {port!r}.")
        design = self._model.solvable(self.checked(x)).numpy(force=True)
        return self._solver.field(design, wavelength_nm, port - 1, margin_px)

    def prepare(self) -> None:
        self._solver.prepare(self.settings.wavelengths_nm)

    @cached_property
    def _solver(self) -> Solver:
        return self._model.solver()

    def _scattering(
        self, x: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        """Return S, shaped (wavelengths, ports, inputs), for light from `inputs`, counted from 0.

        A dense band is interpolated, unless a gradient is needed.
        """
        needs_gradient = x.requires_grad and torch.is_grad_enabled()
        is_dense = len(wavelengths_nm) > self._model.most_solved_wavelengths
        if is_dense and not needs_gradient:
            return torch.from_numpy(self._interpolated_scattering(x, wavelengths_nm, inputs))
        return self._solver.scattering(self._model.solvable(x), wavelengths_nm, inputs)

    def _interpolated_scattering(
        self, x: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> np.ndarray:
        """Fit S to a few solves. The problem's own wavelengths are among those, unless many."""
        from hsray.solvers.interpolation import rational_sweep

        def solve_at(wavelength_nm: float) -> np.ndarray:
            scattering = self._solver.scattering(self._model.solvable(x), [wavelength_nm], inputs)
            return scattering[0].cpu().numpy()

        own_nm = self.settings.wavelengths_nm
        if len(own_nm) > self._model.most_solved_wavelengths:
            return rational_sweep(solve_at, wavelengths_nm, _OWN_WAVELENGTHS_TOLERANCE)
        return rational_sweep(solve_at, wavelengths_nm, _BETWEEN_WAVELENGTHS_TOLERANCE, own_nm)

    def _spectrum(self, x: torch.Tensor, inputs: Sequence[int]) -> Spectrum:
        """Solve the whole band for light from `inputs`, counted from 0."""

        def solve_at(wavelengths_nm: list[float]) -> np.ndarray:
            if self._model.most_solved_wavelengths == math.inf:
                return self._scattering(x, wavelengths_nm, inputs).numpy(force=True)
            return self._interpolated_scattering(x, wavelengths_nm, inputs)

        return filled_spectrum(self.settings, solve_at)

    # Scoring a design

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        """Hold S, as `solve` returns it, against the targets. Return the loss and the metrics."""
        return self._targets(response)

    def score_final(self, x: torch.Tensor) -> FinalScores:
        """Score a final design: with `whole_band`, between the problem's wavelengths too."""
        settings = self.settings
        if not settings.whole_band:
            rising = np.argsort(settings.wavelengths_nm)
            scattering = self.solve(x).numpy(force=True)[rising]
            return scores_of(settings, Spectrum(np.sort(settings.wavelengths_nm), scattering))

        spectrum = self._spectrum(x, settings.inputs)
        scores = scores_of(settings, spectrum)
        if settings.fibre and len(spectrum.wavelengths_nm) > 2:
            coupled_powers = coupling.coupled_powers(settings, spectrum)
            peak = coupling.peak_metrics(spectrum.wavelengths_nm, coupled_powers)
            return replace(scores, over_the_band=scores.over_the_band | peak)
        return scores

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        return self._declared_metrics()

    def _declared_metrics(self) -> dict[str, Metric]:
        metrics = COMMON_METRICS | self._targets.declared_metrics()
        if self.settings.fibre:
            metrics |= coupling.PEAK_METRICS
        return metrics

    def outcomes(self, metrics: Mapping[str, float]) -> list[Outcome]:
        return list(self._targets.outcomes(metrics))

    def traces(self, metrics: Mapping[str, float]) -> list[Trace]:
        return list(self._targets.traces(metrics))

    def remarks(self, metrics: Mapping[str, float]) -> list[str]:
        return coupling.coupling_sentences(finest(metrics))

    # What a run asks for

    def crude_design(self, shape: CrudeShape, seed: int) -> Design:
        return Design.of_pixels(self.region, crude_pixels(self.settings, self.region, shape, seed))

    def worst_wavelengths_nm(self, x: torch.Tensor) -> list[float]:
        return dips_nm(self.settings, self._spectrum(x, self.settings.inputs))

    def residual(self, coarse: torch.Tensor, fine: torch.Tensor) -> torch.Tensor:
        """Return fine * exp(-i phi) - coarse, with phi = arg sum(conj(coarse) * fine) over ports.

        The two grids differ in the common phase phi, which no target sees. Left in, it would pay
        a run to turn its own phase towards the residual's.
        """
        common_phase = (coarse.conj() * fine).sum(dim=1, keepdim=True).angle()
        return fine * torch.exp(-1j * common_phase) - coarse

    def phase_aligned_residual(
        self, residual: torch.Tensor, measured_at: torch.Tensor, response: torch.Tensor
    ) -> torch.Tensor:
        """Turn the residual by the common phase that S has gained since it was measured.

        A long device turns that phase at no cost, and could else make a gain of what was measured
        as a loss.
        """
        phase_factor = (measured_at.conj() * response).sum(dim=1, keepdim=True).sgn()
        return residual * phase_factor

    # Variants of the problem

    @cached_property
    def fine(self) -> WaveguideProblem | None:
        return self._refined()

    def _refined(self) -> Self | None:
        """Return the problem in the finest model that fits in memory, if it is to be re-scored."""
        settings = self.settings
        if not settings.rescore:
            return None
        # Surroundings that the user made too small must not spoil the check on them.
        ample_surroundings = {}
        for key in ("mode_padding_nm", "cladding_nm", "pml_cells"):
            declared = type(settings).model_fields[key].default
            default = settings.derived_defaults.get(key, declared)
            ample_surroundings[key] = max(getattr(settings, key), default)

        for refinement in self._model.refinements():
            changes = refinement | ample_surroundings | {"rescore": False}
            fine_settings = settings.model_copy(update=changes)
            fine_model = model_of(fine_settings).at_corner(self._model.corner)
            fine = type(self)(fine_settings, fine_model)
            if fine.cost().memory_bytes <= _MOST_FINE_BYTES:
                return fine
        return None

    def for_steps(self, keeps_cells: bool) -> WaveguideProblem:
        """Return the problem that a run steps by: with `accuracy: search`, a quicker one."""
        if self.settings.accuracy == "full":
            return self
        if keeps_cells not in self._step_problems:
            search_model = self._model.for_search(keeps_cells)
            if search_model is None:
                return self
            settings = self.settings.model_copy(update={"rescore": False, "accuracy": "full"})
            self._step_problems[keeps_cells] = WaveguideProblem(settings, search_model)
        return self._step_problems[keeps_cells]

    def _corner_variables(self) -> list[str]:
        return self._model.variables

    def _problem_at_corner(self, corner: Corner) -> Self:
        """Return the problem at a corner. The latest corners are kept, as set-up is costly."""
        if corner in self._corner_problems:
            return self._corner_problems[corner]
        problem = type(self)(self.settings, self._model.at_corner(corner))
        setup_bytes = self.cost().memory_bytes * self._model.setup_share
        if setup_bytes <= _MOST_CACHED_SETUP_BYTES:
            self._corner_problems[corner] = problem
        return problem

    def with_wavelengths(self, added_nm: Sequence[float]) -> WaveguideProblem:
        wavelengths_nm = tuple(sorted({*self.settings.wavelengths_nm, *added_nm}))
        return type(self)(self.settings.model_copy(update={"wavelengths_nm": wavelengths_nm}))

    def at(self, wavelengths_nm: Any) -> WaveguideProblem:
        """Return the same device at other wavelengths, in surroundings that hold their modes.

        Args:
            wavelengths_nm: Whatever the key of that name takes: a list, or a range.

        Returns:
            A problem that is meant for spectra: it does not have the device's targets.

        Raises:
            InputError: If the device cannot be solved at these wavelengths.
        """
        settings = self.settings
        given = {key: getattr(settings, key) for key in settings.model_fields_set}
        given["wavelengths_nm"] = wavelengths_nm
        # A spectrum needs no targets, and the device's own may hold nowhere in the new band.
        given["windows"] = [{"port": 1, "min": 0.5}]
        given["phases"] = ()
        # A stored problem names every length, though the user gave none of these.
        derived = settings.derive()
        for key in ("mode_padding_nm", "guide_length_nm", "padding_nm"):
            if getattr(settings, key) == derived.get(key):
                given.pop(key, None)

        moved = validate(type(settings), given)
        if "cell_nm" in settings.derived_defaults and "cell_nm" not in given:
            # Other cells would give other phases, so they change only if finer ones are needed.
            cell_nm = min(settings.cell_nm, moved.derive()["cell_nm"])
            moved = moved.model_copy(update={"cell_nm": cell_nm})
        moved = moved.completed()
        refuse([*moved.errors(), *model_of(moved).input_errors()])
        return type(self)(moved)

    # How far to trust a result

    @property
    def model(self) -> str:
        return self._model.name

    @property
    def caveat(self) -> str:
        return self._model.caveat

    def doubts(self, metrics: Mapping[str, float]) -> list[str]:
        """Return the first sentence of each warning that keeps a design from being called met."""
        finest_problem = self.fine or self
        warnings = [
            *self.setup_warnings(),
            *finest_problem._model.faults(),
            *self._targets.warnings(metrics),
        ]
        return [warning.partition(". ")[0].rstrip(".") for warning in warnings]

    def setup_warnings(self) -> Iterator[str]:
        """Warn if a re-score is asked for, but no fine model fits in memory."""
        if self.settings.rescore and not self.fine:
            yield (
                "the design is not re-scored, as a finer grid would take over "
                f"{_MOST_FINE_BYTES / 1e9:g} GB. `rescore: false` accepts that."
            )

    def solver_warnings(self) -> list[str]:
        return self._solver.warnings()

    def _metric_warnings(self, metrics: Mapping[str, float]) -> Iterator[str]:
        return self._targets.warnings(metrics)

    def _response_warnings(self, coarse: torch.Tensor, fine: torch.Tensor | None) -> Iterator[str]:
        """Warn if the phase of a strong wave differs too much between the two solves."""
        assert fine is not None and self.fine is not None
        coarse = coarse.cpu()
        is_strong = torch.minimum(coarse.abs(), fine.abs()).square() > _LEAST_POWER_FOR_A_PHASE
        shifts_deg = (coarse * fine.conj()).angle().abs().rad2deg()
        errors_deg = (shifts_deg * is_strong).numpy()
        if errors_deg.max() > self._model.phase_agreement_deg:
            worst = np.unravel_index(errors_deg.argmax(), errors_deg.shape)
            wavelength_index, port_index, input_index = worst
            input_port = self.settings.inputs[input_index] + 1
            wavelength_nm = self.settings.wavelengths_nm[wavelength_index]
            yield (
                f"the phase from port {input_port} to {port_index + 1} at {wavelength_nm:g} nm "
                f"moves by {errors_deg.max():.0f}° when re-scored ({self.fine.model}). "
                "Where the phase matters, lower cell_nm."
            )

    # Time and memory

    def cost(self) -> Cost:
        return self._cost

    @cached_property
    def _cost(self) -> Cost:
        return self._model.cost()

    def memory_bytes(self) -> int:
        """Return the memory that it takes with its fine model, and with the set-up of corners."""
        finest_problem = self.fine or self
        setup_bytes = finest_problem.cost().memory_bytes * self._model.setup_share
        corners_in_memory = 1
        if setup_bytes <= _MOST_CACHED_SETUP_BYTES:
            corners_in_memory = 2
        return super().memory_bytes() + int(corners_in_memory * setup_bytes)
