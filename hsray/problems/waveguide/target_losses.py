"""The losses that a run of a waveguide device can lower, one for each `objective`.

With P = |S|^2, and T the power that leaves by the lit ports for one wavelength and input:

    mean      L = 1 - mean(T)
    worst     L = 1 - min(T)
    windows   L = log(1 + ||max(0, 1 - m)||_6), over the margins m of all bounds and wavelengths
    targets   L = log(1 + rms(D)), with D as in `TargetLoss._distance_to_ideal`

A port is lit where a window gives it a lower bound above 0.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

from hsray.problems.waveguide.description import ANY_LIGHT, Device, Phase, Powers, Window
from hsray.problems.waveguide.windows import holds_by_wavelength, ideal_amplitudes, power_bounds

# A smooth stand-in for the largest shortfall, which alone would make the gradient jump.
_SHORTFALL_NORM = 6
# It keeps the gradient of a root or of an angle finite at 0.
_TINY = 1e-12
_WINDOW_WEIGHT = 0.3


class Measures(NamedTuple):
    """What the losses and the metrics read from S. Each tensor keeps its gradient."""

    #: |S|^2, shaped (wavelengths, ports, inputs).
    powers: torch.Tensor
    #: The power in the lit ports, shaped (wavelengths, the inputs that light any port).
    transmission: torch.Tensor
    #: For each phase target, its error from -pi to pi, shaped (wavelengths,).
    phase_errors_rad: list[torch.Tensor]
    #: One for each bound and wavelength, in window widths. It is positive inside the window.
    margins: torch.Tensor


class TargetLoss:
    """The loss of a device's S, by the device's `objective`."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._inputs = device.inputs
        self._joint_windows = [window for window in device.windows if window.is_joint]

        lowest, highest = power_bounds(device)
        self._lowest = torch.from_numpy(lowest)
        self._highest = torch.from_numpy(highest)
        self._is_lit = self._lowest > 0
        # A bound at 0 or 1 cannot be crossed, so nearness to it does not count as a margin.
        self._has_a_ceiling = self._highest < 1
        if self._joint_windows:
            # Nor does the floor by which a joint window only marks its ports as lit.
            self._has_a_floor = self._lowest > ANY_LIGHT
        else:
            self._has_a_floor = self._is_lit

        ideal = ideal_amplitudes(device)
        self._ideal_amplitudes = torch.from_numpy(ideal.amplitudes)
        self._tolerances = torch.from_numpy(ideal.tolerances)
        self._allowances = torch.from_numpy(ideal.allowances)

    def measure(self, scattering: torch.Tensor) -> Measures:
        """Return the powers, phases and margins of S, shaped (wavelengths, ports, inputs)."""
        powers = scattering.real.square() + scattering.imag.square()
        transmission = (powers * self._is_lit).sum(dim=1)
        if self._is_lit.any():
            lights_a_port = self._is_lit.any(dim=1).any(dim=0)
            transmission = transmission[:, lights_a_port]
        errors_rad = [self._phase_error_rad(scattering, phase) for phase in self._device.phases]
        return Measures(powers, transmission, errors_rad, self._margins(powers, errors_rad))

    def __call__(self, measures: Measures) -> torch.Tensor:
        """Return the loss, a scalar, by the equation at the top of this module."""
        objective = self._device.objective
        if objective == "mean":
            return 1 - measures.transmission.mean()
        if objective == "worst":
            return 1 - measures.transmission.min()
        if objective == "windows":
            shortfalls = (1 - measures.margins).relu()
            return torch.linalg.vector_norm(shortfalls, _SHORTFALL_NORM).log1p()
        distances = self._distance_to_ideal(measures)
        root_mean_square = distances.square().mean().add(_TINY).sqrt()
        return root_mean_square.log1p()

    def window_values(self, window: Window, powers: Powers) -> Powers:
        """Return the power, the sum or the ratio that a window bounds.

        Args:
            window: One of the device's windows.
            powers: |S|^2, shaped (wavelengths, ports, inputs).

        Returns:
            One value for each wavelength, whether or not the window holds there.
        """
        return window.value_in(powers[:, :, self._column_of(window)])

    def _column_of(self, target: Window | Phase) -> int:
        """Return the place of a target's input along the last axis of S."""
        return self._inputs.index(target.input - 1)

    def _phase_error_rad(self, scattering: torch.Tensor, phase: Phase) -> torch.Tensor:
        """Return arg(b conj(a)) - the target at each wavelength, for the waves a and b."""
        column = self._column_of(phase)
        first_wave = scattering[:, phase.ports[0] - 1, column]
        second_wave = scattering[:, phase.ports[1] - 1, column]
        turn_back = np.exp(-1j * math.radians(phase.degrees))
        return (second_wave * first_wave.conj() * turn_back + _TINY**2).angle()

    def _margins(self, powers: torch.Tensor, phase_errors_rad: list[torch.Tensor]) -> torch.Tensor:
        """Return (value - low) / width and (high - value) / width of all windows, in one row."""
        widths = self._highest - self._lowest
        above_floor = (powers - self._lowest) / widths
        below_ceiling = (self._highest - powers) / widths
        margins = [above_floor[self._has_a_floor], below_ceiling[self._has_a_ceiling]]

        for window in self._joint_windows:
            values = self.window_values(window, powers)[holds_by_wavelength(self._device, window)]
            low, high = window.bounds
            width = (high or 1) - (low or 0)
            if low:
                margins.append((values - low) / width)
            if high:
                margins.append((high - values) / width)

        for phase, error_rad in zip(self._device.phases, phase_errors_rad, strict=True):
            width_rad = math.radians(2 * phase.tolerance_deg)
            for sign in (1, -1):
                margins.append(0.5 + sign * error_rad / width_rad)
        return torch.cat(margins)

    def _distance_to_ideal(self, measures: Measures) -> torch.Tensor:
        """Return how far the light is from the ideal, shaped (wavelengths, inputs).

            D = (lost + sum of d^2) / allowance + 0.3 log(1 + sum of (d / tolerance)^2)

        Here d is an amplitude's distance from its ideal, the sums run over the ports, and `lost` is
        the power that the lit ports lack together. A phase target adds to both sums, and a joint
        window to the second.

        The first term is the squared distance of all outgoing light from the ideal: it leads from
        afar, where closing a dark port earns little. The second weighs each target by its window,
        but cannot pull hard until all are near.
        """
        powers = measures.powers
        amplitudes = (powers + _TINY).sqrt()
        misses = amplitudes - self._ideal_amplitudes
        # More than the ideal does no harm where there is no upper bound.
        misses = torch.where(self._has_a_ceiling, misses, misses.clamp(max=0))
        plain_sum = misses.square().sum(dim=1)
        weighted_sum = (misses / self._tolerances).square().sum(dim=1)

        for window in self._joint_windows:
            miss = self._joint_miss(window, powers)
            holds = torch.tensor(holds_by_wavelength(self._device, window))
            weighted_sum = weighted_sum + self._in_own_column(window, holds * miss.square())

        for phase, error_rad in zip(self._device.phases, measures.phase_errors_rad, strict=True):
            column = self._column_of(phase)
            ports = [port - 1 for port in phase.ports]
            # The chord between the two waves, |a| |b| (1 - cos(error)), vanishes with either of
            # them, and so stays smooth.
            chord = amplitudes[:, ports, column].prod(dim=1) * (1 - error_rad.cos())
            ideal_product = self._ideal_amplitudes[:, ports, column].prod(dim=1)
            widest_chord = ideal_product * (1 - math.cos(math.radians(phase.tolerance_deg)))
            plain_sum = plain_sum + self._in_own_column(phase, chord)
            weighted_sum = weighted_sum + self._in_own_column(phase, chord / widest_chord)

        lacking = (self._ideal_amplitudes.square() - powers) * self._is_lit
        lost = lacking.sum(dim=1).relu()
        return (lost + plain_sum) / self._allowances + _WINDOW_WEIGHT * weighted_sum.log1p()

    def _joint_miss(self, window: Window, powers: torch.Tensor) -> torch.Tensor:
        """Return (value - ideal) / (ideal - bound) of a joint window, at each wavelength."""
        low, high = window.bounds
        if low and high:
            ideal = (low + high) / 2
        elif low:
            ideal = 1.0
        else:
            ideal = 0.0
        bound = low or high or 1
        return (self.window_values(window, powers) - ideal) / (ideal - bound)

    def _in_own_column(self, target: Window | Phase, values: torch.Tensor) -> torch.Tensor:
        """Spread (wavelengths,) to (wavelengths, inputs), with 0 for all but the target's input."""
        one_hot = torch.eye(len(self._inputs), dtype=values.dtype)[self._column_of(target)]
        return torch.outer(values, one_hot)
