"""From S, shaped (wavelengths, ports, inputs), to a device's metrics and the fate of each target.

`target_losses` has the equations of the loss.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import torch

from hsray.problems.columns import YIELD
from hsray.problems.metrics import Metric, Trace
from hsray.problems.outcomes import Outcome, margins_of, shown
from hsray.problems.scores import Spectrum
from hsray.problems.waveguide.description import Device, Phase, Window
from hsray.problems.waveguide.target_losses import Measures, TargetLoss
from hsray.problems.waveguide.target_names import (
    path_label,
    phase_label,
    phase_name,
    power_name,
    wording_of,
)
from hsray.problems.waveguide.windows import power_bounds

#: The metric that ranks designs under each objective, the most demanding first.
MERITS = {
    "targets": "margin",
    "windows": "margin",
    "worst": "worst_transmission",
    "mean": "transmission",
}
# On a coarse grid, the monitors' own error reaches a few parts in a thousand.
_MOST_TOTAL_POWER = 1.005


class Standings(NamedTuple):
    """How each target fares on each chip, at its worst wavelength. All are (chips, targets)."""

    #: The values as the verdict shows them: in dB, percent or degrees.
    values: np.ndarray
    #: The distance to the nearer bound, in window widths.
    margins: np.ndarray
    #: The same distance in amplitude, or in radians. An error of S moves it by about that error.
    slacks: np.ndarray


class TargetScores:
    """Scores S against a device's windows and phases."""

    def __init__(self, settings: Device) -> None:
        self._settings = settings
        self._loss = TargetLoss(settings)
        self._lowest, self._highest = power_bounds(settings)
        self._wavelength_labels = [f"{nm:g}" for nm in settings.wavelengths_nm]
        self._inputs = settings.inputs

    def __call__(self, scattering: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        """Score one S.

        Args:
            scattering: S, shaped (the device's wavelengths, ports, the device's `inputs`).

        Returns:
            The differentiable loss, on the CPU, and the metrics by name.
        """
        measures = self._loss.measure(scattering.cpu())
        return self._loss(measures), self._metrics(measures)

    def declared_metrics(self) -> dict[str, Metric]:
        """Return what each of the device's metrics means, by its name."""
        parts = {f"{nm} nm": f"transmission_{nm}" for nm in self._wavelength_labels}
        declared = {
            "transmission": Metric(
                "transmission", "share", maximize=True, agreement=0.01, parts=parts
            ),
            "worst_transmission": Metric(
                "worst transmission", "share", maximize=True, agreement=0.01, parts=parts
            ),
            "margin": Metric("margin", "window widths", maximize=True, agreement=0.1),
            YIELD: Metric("yield", "share", maximize=True),
        }
        for nm in self._wavelength_labels:
            label = f"transmission at {nm} nm"
            declared[f"transmission_{nm}"] = Metric(label, "share", maximize=True)
            for source in self._inputs:
                for port in range(self._settings.port_count):
                    declared[power_name(port, source, nm)] = _power_metric(port, source, nm)
            for phase in self._settings.phases:
                label = f"{phase_label(phase)} at {nm} nm"
                declared[phase_name(phase, nm)] = Metric(label, "degrees")
        return declared

    def powers_in(self, metrics: Mapping[str, float]) -> np.ndarray:
        """Gather |S|^2 from a design's metrics.

        Returns:
            The powers, shaped (wavelengths, ports, inputs), with NaN for what the metrics lack.
        """
        powers = np.empty(self._lowest.shape)
        for row, port, column in np.ndindex(powers.shape):
            name = power_name(port, self._inputs[column], self._wavelength_labels[row])
            powers[row, port, column] = metrics.get(name, math.nan)
        return powers

    def traces(self, metrics: Mapping[str, float]) -> Iterator[Trace]:
        """Yield the spectrum of each path that the metrics hold, by rising wavelength."""
        order = np.argsort(self._settings.wavelengths_nm)
        wavelengths_nm = np.array(self._settings.wavelengths_nm)[order]
        all_powers = self.powers_in(metrics)
        for column, source in enumerate(self._inputs):
            for port in range(self._settings.port_count):
                powers = all_powers[order, port, column]
                if np.isnan(powers).all():
                    continue
                yield Trace(
                    label=path_label(port, source),
                    wavelengths_nm=wavelengths_nm,
                    powers=powers,
                    lowest=self._lowest[order, port, column],
                    highest=self._highest[order, port, column],
                )

    def warnings(self, metrics: Mapping[str, float]) -> Iterator[str]:
        """Yield a warning if more power leaves the device than enters it."""
        totals = self.powers_in(metrics).sum(axis=1).max(axis=1)
        if totals.max() > _MOST_TOTAL_POWER:
            nm = self._wavelength_labels[totals.argmax()]
            yield (
                f"the powers at {nm} nm sum to {totals.max():.4f}, "
                "which no passive device gives. Use a finer grid, and the default absorber and "
                "padding."
            )

    def outcomes(self, metrics: Mapping[str, float]) -> Iterator[Outcome]:
        """Yield the outcome of each window and then of each phase, at its worst wavelength.

        A window is left out if it has no bound, or no value at a wavelength where it holds.
        """
        powers = self.powers_in(metrics)
        by_target = []
        for index, window in enumerate(self._settings.windows):
            by_target.append(self._window_outcomes(index, window, powers))
        for index, phase in enumerate(self._settings.phases):
            by_target.append(self._phase_outcomes(index, phase, metrics))
        for by_wavelength in by_target:
            if by_wavelength:
                yield min(by_wavelength, key=lambda outcome: outcome.margin)

    def _metrics(self, measures: Measures) -> dict[str, float]:
        powers = measures.powers.tolist()
        transmission = measures.transmission.detach()
        by_wavelength = transmission.mean(dim=1).tolist()
        metrics = {
            "transmission": sum(by_wavelength) / len(by_wavelength),
            "worst_transmission": float(transmission.min()),
            "margin": float(measures.margins.detach().min()),
        }
        phases = self._settings.phases
        for row, nm in enumerate(self._wavelength_labels):
            metrics[f"transmission_{nm}"] = by_wavelength[row]
            for column, source in enumerate(self._inputs):
                for port, by_input in enumerate(powers[row]):
                    metrics[power_name(port, source, nm)] = by_input[column]
            for phase, errors_rad in zip(phases, measures.phase_errors_rad, strict=True):
                error_deg = math.degrees(errors_rad[row].item())
                metrics[phase_name(phase, nm)] = phase.degrees + error_deg
        return metrics

    def _window_outcomes(self, index: int, window: Window, powers: np.ndarray) -> list[Outcome]:
        """Return a window's outcome at each wavelength at which it holds and has a value."""
        low, high = window.bounds
        if not (low or high):
            return []
        values = self._loss.window_values(window, powers).tolist()
        wording = wording_of(window)
        return [
            Outcome(
                target=wording.name,
                place=f"at {nm:g} nm",
                value=value,
                low=low,
                high=high,
                unit=wording.unit,
                key=window.key(index),
                figure=wording.figure,
            )
            for nm, value in zip(self._settings.wavelengths_nm, values, strict=True)
            if window.holds_at(nm) and not math.isnan(value)
        ]

    def _phase_outcomes(
        self, index: int, phase: Phase, metrics: Mapping[str, float]
    ) -> list[Outcome]:
        """Return a phase target's outcome at each wavelength."""
        return [
            Outcome(
                target=phase_label(phase),
                place=f"at {nm} nm",
                value=metrics[phase_name(phase, nm)],
                low=phase.degrees - phase.tolerance_deg,
                high=phase.degrees + phase.tolerance_deg,
                unit="degrees",
                key=f"phases.{index}",
            )
            for nm in self._wavelength_labels
        ]


def _power_metric(port: int, source: int, nm: str) -> Metric:
    """Declare the power of one path. Only for a reflection is one way always the better."""
    label = f"{path_label(port, source)} at {nm} nm"
    if port == source:
        return Metric(label, "share", maximize=False)
    return Metric(label, "share")


def worst_standings(device: Device, chips: Spectrum) -> Standings:
    """Score many chips at once, each target at the wavelength where it fares worst.

    Args:
        device: The device, for its targets. Its own wavelengths are not read.
        chips: The wavelengths, and S shaped (chips, wavelengths, ports, inputs).

    Returns:
        Arrays shaped (chips, targets), with the targets in the order of `TargetScores.outcomes`.
    """
    by_target = []
    for window in device.windows:
        holds = [window.holds_at(nm) for nm in chips.wavelengths_nm]
        if any(holds) and any(window.bounds):
            column = device.inputs.index(window.input - 1)
            by_target.append(_window_standings(window, chips.scattering[..., column][:, holds]))
    for phase in device.phases:
        column = device.inputs.index(phase.input - 1)
        by_target.append(_phase_standings(phase, chips.scattering[..., column]))

    chip_count = len(chips.scattering)
    worst = Standings(*np.empty((3, chip_count, len(by_target))))
    for target, (values, margins, slacks) in enumerate(by_target):
        at_least_margin = (np.arange(chip_count), margins.argmin(axis=1))
        worst.values[:, target] = values[at_least_margin]
        worst.margins[:, target] = margins[at_least_margin]
        worst.slacks[:, target] = slacks.min(axis=1)
    return worst


def _window_standings(
    window: Window, waves: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a window's values, margins and slacks, each shaped (chips, wavelengths).

    `waves` is the column of S for its input, shaped (chips, wavelengths, ports).
    """
    powers = window.value_in(abs(waves) ** 2)
    low, high = window.bounds
    slacks = np.full_like(powers, math.inf)
    if low:
        slacks = np.minimum(slacks, np.sqrt(powers) - math.sqrt(low))
    if high:
        slacks = np.minimum(slacks, math.sqrt(high) - np.sqrt(powers))
    return shown(powers, wording_of(window).unit), margins_of(powers, low, high), slacks


def _phase_standings(phase: Phase, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the same as `_window_standings`, for a phase target."""
    first_wave = waves[:, :, phase.ports[0] - 1]
    second_wave = waves[:, :, phase.ports[1] - 1]
    turn_back = np.exp(-1j * math.radians(phase.degrees))
    errors_deg = np.angle(second_wave * first_wave.conj() * turn_back, deg=True)
    margins = margins_of(errors_deg, -phase.tolerance_deg, phase.tolerance_deg)
    slacks_rad = np.radians(phase.tolerance_deg - abs(errors_deg))
    return phase.degrees + errors_deg, margins, slacks_rad
