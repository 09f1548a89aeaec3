"""A line grating coupler as a problem."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import torch

from hsray.formats.layouts.drawing import Drawing
from hsray.geometry.design import Design
from hsray.geometry.region import nearest_pixels
from hsray.geometry.teeth import Teeth
from hsray.problems.columns import AS_SOLVED, Condition
from hsray.problems.coupler.bragg_start import bragg_teeth
from hsray.problems.coupler.coupler_settings import CouplerSettings
from hsray.problems.coupler.fan import laid_out, middle_line
from hsray.problems.metrics import Metric, decibels
from hsray.problems.problem import CrudeShape, FreeSetting
from hsray.problems.scores import Scores, Spectrum
from hsray.problems.waveguide import coupling
from hsray.problems.waveguide.bragg_condition import BraggCondition
from hsray.problems.waveguide.model import Model
from hsray.problems.waveguide.waveguide_problem import WaveguideProblem
from hsray.process.corners import Corner
from hsray.solvers.beam import Beam

if TYPE_CHECKING:
    from hsray.solvers.fdfd.cross_section import CrossSectionSolver, Light

#: The free setting, and the metric, that `fibre.x_range_nm` adds.
FIBRE_X = "fibre_x_nm"
# The peak is sought in steps of this share of wavelength^2 / (core's index * lit length).
_STEP_SHARE, _MOST_STEPS = 0.2, 16
_STRETCHES, _FINE_STRETCHES = np.linspace(0.88, 1.06, 7), np.linspace(-0.01, 0.01, 3)


class CouplerProblem(WaveguideProblem):
    """A waveguide device whose design is a line, and whose run may move the fibre."""

    settings: CouplerSettings
    #: If its fibre was moved: the problem whose set-up it shares, and where the fibre lies.
    _moved: tuple[Self, torch.Tensor] | None = None

    def __init__(self, settings: CouplerSettings, model: Model | None = None) -> None:
        super().__init__(settings, model)
        if settings.fibre.x_range_nm:
            self.free_settings = {FIBRE_X: FreeSetting(self.fibre_x_nm, *settings.fibre.x_range_nm)}

    @property
    def fibre_x_nm(self) -> float:
        """From the design's left end."""
        return float(self.settings.fibre.place_nm(self.settings.size_nm)[0])

    @property
    def beam(self) -> Beam:
        own = self.settings
        return cast(Beam, own.fibre.beam(own.size_nm, own.process.stack, own.polarization))

    def with_free(self, values: Mapping[str, Any]) -> Self:
        if not self.free_settings or FIBRE_X not in values:
            return self
        origin = self._moved[0] if self._moved else self
        x_nm, moved = torch.as_tensor(values[FIBRE_X], dtype=torch.float64), copy.copy(origin)
        for name in ("fine", "_solver"):
            vars(moved).pop(name, None)
        fibre = origin.settings.fibre.model_copy(update={"x_nm": float(x_nm.detach())})
        moved.settings = origin.settings.model_copy(update={"fibre": fibre})
        moved.settings.model_fields_set.add("fibre")
        moved._moved = origin, x_nm
        return moved

    @cached_property
    def fine(self) -> WaveguideProblem | None:
        if self._moved is None:
            return self._refined()
        origin, x_nm = self._moved
        return origin.fine and origin.fine.with_free({FIBRE_X: x_nm})

    def _made_at(self, corner: Corner) -> Self:
        if self._moved is None:
            return super()._made_at(corner)
        origin, x_nm = self._moved
        return origin._made_at(corner).with_free({FIBRE_X: x_nm})

    @cached_property
    def _solver(self) -> CrossSectionSolver:
        if self._moved is None:
            return cast("CrossSectionSolver", self._model.solver())
        origin, x_nm = self._moved
        return origin._solver.with_fibre_at(x_nm - self.settings.length_nm / 2)

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        free = {name: Metric("the fibre's x (nm)", "nm") for name in self.free_settings}
        return self._declared_metrics() | coupling.LIGHT_METRICS | free

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        loss, metrics = super().score_response(x, response)
        return loss, metrics | dict.fromkeys(self.free_settings, self.fibre_x_nm)

    @torch.no_grad()
    def score_twice(self, x: torch.Tensor | np.ndarray, fine_x: np.ndarray | None = None) -> Scores:
        """With the figures at its peak, by the finest solve."""
        scores, finest = super().score_twice(x, fine_x), cast(Self, self.fine or self)
        design = self.checked(x).detach()
        if self.fine:
            design = finest.checked(
                nearest_pixels(design, finest.shape) if fine_x is None else fine_x
            )
        assert scores.final.spectrum is not None
        figures = finest._figures(design, scores.final.spectrum)
        free = dict.fromkeys(self.free_settings, self.fibre_x_nm)
        by_condition = dict(scores.by_condition)
        finest_condition = Condition(rescored=bool(self.fine))
        by_condition[finest_condition] = by_condition[finest_condition] | figures
        by_condition[AS_SOLVED] = by_condition[AS_SOLVED] | free
        return replace(scores, by_condition=by_condition)

    def crude_design(self, shape: CrudeShape, seed: int) -> Design:
        """Effective indices give the period only to some percent, so a few solves choose it."""
        nm = BraggCondition.of(self.settings).wavelength_nm

        def teeth(stretch: float) -> Teeth:
            return bragg_teeth(self.settings, self.region, seed, stretch)

        def coupled(stretch: float) -> float:
            return self.light(teeth(stretch).pixels(), nm, self.beam).coupled[0]

        stretch = max(_STRETCHES, key=coupled)
        return teeth(max(stretch + _FINE_STRETCHES, key=coupled)).design()

    def laid_out(self, design: Design) -> Design:
        """Give the teeth as a fan in the plane."""
        return laid_out(self.settings, design.supported())[0]

    def design_in(self, drawing: Drawing) -> Design:
        """The teeth on a layout's middle line, with its fibre's x unless the job fixes that."""
        design, x_nm = middle_line(drawing, self.region)
        if x_nm is not None and (self.free_settings or self.settings.fibre.x_nm is None):
            return replace(design, free={FIBRE_X: x_nm})
        if x_nm is not None and abs(x_nm - self.fibre_x_nm) > drawing.unit_nm:
            message = (
                f"its fibre is marked at x_nm = {x_nm:g}, but is solved at {self.fibre_x_nm:g}."
            )
            warnings.warn(message, stacklevel=2)
        return design

    def light(self, x: torch.Tensor | np.ndarray, wavelength_nm: float, *beams: Beam) -> Light:
        """The field in the cross-section for light from the guide, and where that light goes."""
        design = self._model.solvable(self.checked(x)).numpy(force=True)
        return self._solver.light(design, wavelength_nm, 0, beams)

    def _figures(self, x: torch.Tensor, known: Spectrum) -> dict[str, float]:
        figures, beam = coupling.peak_of(*self._round_the_peak(x, known)), self.beam
        moved = [beam.at_x(beam.place_nm[0] + s * coupling.MOVE_NM) for s in (-1, 1)]
        tilted = [replace(beam, tilt_deg=beam.tilt_deg + s * coupling.TILT_DEG) for s in (-1, 1)]
        light = self.light(x, figures["peak_nm"], beam, *moved, *tilted)
        peak, *others = light.coupled
        losses_db = [decibels(peak) - decibels(min(pair)) for pair in (others[:2], others[2:])]
        shares = light.reflected, light.upwards - peak, light.downwards, light.passed
        found = dict(zip(coupling.LIGHT_METRICS, (*shares, *losses_db), strict=True))
        return figures | {"peak_transmission": peak} | found

    def _round_the_peak(self, x: torch.Tensor, known: Spectrum) -> tuple[np.ndarray, np.ndarray]:
        """Rising wavelengths and their coupling, from 1 dB below the nearest peak to 1 dB after."""
        settings, nm = self.settings, float(known.wavelengths_nm.mean())
        lit_nm = min(settings.length_nm, settings.fibre.diameter_nm)
        step_nm = _STEP_SHARE * nm**2 / (math.sqrt(settings.permittivities(nm)[0]) * lit_nm)
        step_nm = min(step_nm, nm / 4 / _MOST_STEPS)
        powers = dict(zip(known.wavelengths_nm, coupling.coupled_powers(settings, known)))  # noqa: B905
        for _ in range(_MOST_STEPS):
            if (wanted_nm := _next_wavelength_nm(powers, step_nm)) is None:
                break
            powers[wanted_nm] = float(abs(self._scattering(x, [wanted_nm], [0])[0, 1, 0]) ** 2)
        wavelengths_nm, values = np.array(sorted(powers.items())).T
        return wavelengths_nm, values


def _next_wavelength_nm(powers: Mapping[float, float], step_nm: float) -> float | None:
    """Where a solve is still lacking: outwards from the best, until the coupling has fallen."""
    best_nm = max(powers, key=powers.__getitem__)
    for way in (-1, 1):
        nm = best_nm
        while nm == best_nm or powers[nm] >= coupling.ONE_DECIBEL * powers[best_nm]:
            ahead_nm = [each for each in powers if 0 < way * (each - nm) < 1.5 * step_nm]
            if not ahead_nm:
                return nm + way * step_nm
            nm = min(ahead_nm) if way > 0 else max(ahead_nm)
    return None
