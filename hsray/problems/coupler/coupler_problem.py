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
from hsray.problems.columns import AS_SOLVED, Condition
from hsray.problems.coupler.bragg_start import bragg_teeth
from hsray.problems.coupler.coupler_settings import CouplerSettings
from hsray.problems.coupler.fan import laid_out, teeth_on_middle_line
from hsray.problems.metrics import Metric, decibels
from hsray.problems.roles.optimizable import CrudeShape
from hsray.problems.roles.solvable import FreeSetting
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
_PEAK_STEP_SHARE = 0.2
_MOST_PEAK_STEPS = 16
# The factors on the Bragg period that a crude design tries, and then the changes to the best.
_STRETCHES = np.linspace(0.88, 1.06, 7)
_STRETCH_CHANGES = np.linspace(-0.01, 0.01, 3)


class CouplerProblem(WaveguideProblem):
    """A waveguide device whose design is a line, and whose run may move the fibre."""

    settings: CouplerSettings
    #: If its fibre was moved: the problem whose set-up it shares, and the fibre's x in nm.
    _moved: tuple[Self, torch.Tensor] | None = None

    def __init__(self, settings: CouplerSettings, model: Model | None = None) -> None:
        super().__init__(settings, model)
        if settings.fibre.x_range_nm:
            least_nm, most_nm = settings.fibre.x_range_nm
            fibre_x = FreeSetting(start=self.fibre_x_nm, least=least_nm, most=most_nm)
            self.free_settings = {FIBRE_X: fibre_x}

    @property
    def fibre_x_nm(self) -> float:
        """Where the fibre lies, from the design's left end."""
        return self.settings.fibre_x_nm

    @property
    def beam(self) -> Beam:
        """The fibre's mode, as the solver takes it."""
        settings = self.settings
        beam = settings.fibre.beam(settings.size_nm, settings.process.stack, settings.polarization)
        return cast(Beam, beam)

    def with_free(self, values: Mapping[str, Any]) -> Self:
        """Return the coupler with its fibre moved. It shares this one's set-up.

        Args:
            values: The fibre's x in nm under `FIBRE_X`, as a number or as a tensor, by which S then
                has a gradient. If that is missing, or the fibre is not free, nothing moves.
        """
        if not self.free_settings or FIBRE_X not in values:
            return self
        origin = self
        if self._moved is not None:
            origin, _ = self._moved
        x_nm = torch.as_tensor(values[FIBRE_X], dtype=torch.float64)
        moved = copy.copy(origin)
        # These cached properties depend on the fibre's place.
        for name in ("fine", "_solver"):
            vars(moved).pop(name, None)
        fibre = origin.settings.fibre.model_copy(update={"x_nm": float(x_nm.detach())})
        moved.settings = origin.settings.model_copy(update={"fibre": fibre})
        moved.settings.model_fields_set.add("fibre")
        moved._moved = (origin, x_nm)
        return moved

    @cached_property
    def fine(self) -> Self | None:
        """The same coupler on finer cells, with its fibre at the same place, if it is re-scored."""
        if self._moved is None:
            return self._refined()
        origin, x_nm = self._moved
        if origin.fine is None:
            return None
        return origin.fine.with_free({FIBRE_X: x_nm})

    def _problem_at_corner(self, corner: Corner) -> Self:
        if self._moved is None:
            return super()._problem_at_corner(corner)
        origin, x_nm = self._moved
        return origin._problem_at_corner(corner).with_free({FIBRE_X: x_nm})

    @cached_property
    def _solver(self) -> CrossSectionSolver:
        if self._moved is None:
            return cast("CrossSectionSolver", self._model.solver())
        origin, x_nm = self._moved
        from_centre_nm = x_nm - self.settings.length_nm / 2
        return origin._solver.with_fibre_at(from_centre_nm)

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        """A waveguide device's metrics, those of the light at the peak, and a free fibre's x."""
        declared = self._declared_metrics() | coupling.LIGHT_METRICS
        if self.free_settings:
            declared[FIBRE_X] = Metric("the fibre's x (nm)", "nm")
        return declared

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        """Score S as any waveguide device does, and add a free fibre's x to the metrics."""
        loss, metrics = super().score_response(x, response)
        return loss, metrics | self._free_metrics()

    @torch.no_grad()
    def score_by_both_models(
        self, x: torch.Tensor | np.ndarray, fine_x: np.ndarray | None = None
    ) -> Scores:
        """Score a design by both models, and add the figures at its peak by the finest.

        Args:
            x: The design, on this problem's pixels.
            fine_x: The same on the fine model's pixels. By default `x` is resampled.
        """
        scores = super().score_by_both_models(x, fine_x)
        finest = self.fine or self
        pixels = self.checked(x).detach()
        if self.fine and fine_x is None:
            pixels = finest.checked(nearest_pixels(pixels, finest.shape))
        elif self.fine and fine_x is not None:
            pixels = finest.checked(fine_x)
        assert scores.final.spectrum is not None
        peak_metrics = finest._peak_metrics(pixels, scores.final.spectrum)

        by_condition = dict(scores.by_condition)
        finest_condition = Condition(rescored=bool(self.fine))
        by_condition[finest_condition] = by_condition[finest_condition] | peak_metrics
        by_condition[AS_SOLVED] = by_condition[AS_SOLVED] | self._free_metrics()
        return replace(scores, by_condition=by_condition)

    def crude_design(self, shape: CrudeShape, seed: int) -> Design:
        """Return a grating that obeys the Bragg condition, which is a coupler's only crude shape.

        Effective indices give the period only to some percent, so a few solves choose it.
        """
        wavelength_nm = BraggCondition.of(self.settings).wavelength_nm

        def coupled_power(stretch: float) -> float:
            teeth = bragg_teeth(self.settings, self.region, seed, stretch)
            return self.light(teeth.pixels(), wavelength_nm, self.beam).coupled[0]

        rough_stretch = max(_STRETCHES, key=coupled_power)
        best_stretch = max(rough_stretch + _STRETCH_CHANGES, key=coupled_power)
        return bragg_teeth(self.settings, self.region, seed, best_stretch).design()

    def laid_out(self, design: Design) -> Design:
        """Return the teeth as a fan in the plane."""
        layout, _ = laid_out(self.settings, design.supported())
        return layout

    def design_in(self, drawing: Drawing) -> Design:
        """Read the teeth on a layout's middle line.

        The design takes the fibre's x from the layout's mark, unless the job fixes that. A mark
        that then lies elsewhere gives a warning.
        """
        design, marked_x_nm = teeth_on_middle_line(drawing, self.region)
        if marked_x_nm is None:
            return design
        if self.free_settings or self.settings.fibre.x_nm is None:
            return replace(design, free={FIBRE_X: marked_x_nm})
        if abs(marked_x_nm - self.fibre_x_nm) > drawing.unit_nm:
            warnings.warn(
                f"its fibre is marked at x_nm = {marked_x_nm:g}, "
                f"but is solved at {self.fibre_x_nm:g}.",
                stacklevel=2,
            )
        return design

    def light(self, x: torch.Tensor | np.ndarray, wavelength_nm: float, *beams: Beam) -> Light:
        """Solve the cross-section for light from the guide.

        Args:
            x: The design, on this problem's pixels.
            wavelength_nm: The vacuum wavelength.
            *beams: The fibres whose coupling is wanted. One solve serves any number.

        Returns:
            The field, and the shares of the power that go each way and into each beam.
        """
        design = self._model.solvable(self.checked(x)).numpy(force=True)
        return self._solver.light(design, wavelength_nm, port=0, beams=beams)

    def _free_metrics(self) -> dict[str, float]:
        if self.free_settings:
            return {FIBRE_X: self.fibre_x_nm}
        return {}

    def _peak_metrics(self, x: torch.Tensor, known: Spectrum) -> dict[str, float]:
        """Return the `PEAK_METRICS` and `LIGHT_METRICS` of a design whose S is `known` in part."""
        wavelengths_nm, powers = self._coupling_round_the_peak(x, known)
        metrics = coupling.peak_metrics(wavelengths_nm, powers)

        beam = self.beam
        moved = [beam.at_x(beam.place_nm[0] + sign * coupling.MOVE_NM) for sign in (-1, 1)]
        tilted = [
            replace(beam, tilt_deg=beam.tilt_deg + sign * coupling.TILT_DEG) for sign in (-1, 1)
        ]
        light = self.light(x, metrics["peak_nm"], beam, *moved, *tilted)
        peak, moved_left, moved_right, tilted_left, tilted_right = light.coupled
        return metrics | {
            "peak_transmission": peak,
            "peak_reflected": light.reflected,
            "peak_missed": light.upwards - peak,
            "peak_downwards": light.downwards,
            "peak_passed": light.passed,
            "moved_loss_db": decibels(peak) - decibels(min(moved_left, moved_right)),
            "tilted_loss_db": decibels(peak) - decibels(min(tilted_left, tilted_right)),
        }

    def _coupling_round_the_peak(
        self, x: torch.Tensor, known: Spectrum
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve further wavelengths, until the coupling falls by 1 dB on each side of its peak.

        Returns:
            The known and the added wavelengths in rising order, and the coupled power at each.
        """
        settings = self.settings
        middle_nm = float(known.wavelengths_nm.mean())
        core_index = math.sqrt(settings.permittivities(middle_nm)[0])
        lit_length_nm = min(settings.length_nm, settings.fibre.diameter_nm)
        step_nm = _PEAK_STEP_SHARE * middle_nm**2 / (core_index * lit_length_nm)
        # All steps together stay within a quarter of the wavelength.
        step_nm = min(step_nm, middle_nm / 4 / _MOST_PEAK_STEPS)

        known_powers = coupling.coupled_powers(settings, known)
        power_by_nm = dict(zip(known.wavelengths_nm, known_powers, strict=True))
        for _ in range(_MOST_PEAK_STEPS):
            next_nm = _next_wavelength_nm(power_by_nm, step_nm)
            if next_nm is None:
                break
            guide_to_fibre = self._scattering(x, [next_nm], [0])[0, 1, 0]
            power_by_nm[next_nm] = float(abs(guide_to_fibre) ** 2)
        wavelengths_nm, powers = np.array(sorted(power_by_nm.items())).T
        return wavelengths_nm, powers


def _next_wavelength_nm(power_by_nm: Mapping[float, float], step_nm: float) -> float | None:
    """Return a wavelength at which a solve is still lacking, or None.

    It walks each way from the best wavelength, over those that are solved, until the coupling has
    fallen by 1 dB. A solve is lacking where the next one lies over 1.5 steps away.
    """
    best_nm = max(power_by_nm, key=lambda nm: power_by_nm[nm])
    edge_power = coupling.ONE_DECIBEL * power_by_nm[best_nm]
    for direction in (-1, 1):
        nm = best_nm
        while nm == best_nm or power_by_nm[nm] >= edge_power:
            ahead_nm = [
                solved_nm
                for solved_nm in power_by_nm
                if 0 < direction * (solved_nm - nm) < 1.5 * step_nm
            ]
            if not ahead_nm:
                return nm + direction * step_nm
            if direction > 0:
                nm = min(ahead_nm)
            else:
                nm = max(ahead_nm)
    return None
