"""From S, shaped (wavelengths, ports, inputs), to a device's loss and metrics."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import torch

from hsray.problems.metrics import Metric, Outcome, Trace
from hsray.problems.waveguide.description import TWO_PORT_WINDOWS, Device, Phase
from hsray.problems.waveguide.targets import ideal_amplitudes, power_bounds

#: By objective, the most demanding first.
MERITS = {
    "targets": "margin",
    "windows": "margin",
    "worst": "worst_transmission",
    "mean": "transmission",
}
# On a coarse grid, the monitors' own error reaches a few parts in a thousand.
_MOST_TOTAL_POWER = 1.005
# A smooth stand-in for the largest shortfall, which alone would make the gradient jump.
_SHORTFALL_NORM = 6
_TINY = 1e-12
_WINDOW_WEIGHT = 0.3


class Aims(NamedTuple):
    amplitudes: torch.Tensor
    tolerances: torch.Tensor
    allowances: torch.Tensor


class Objective:
    def __init__(self, settings: Device) -> None:
        self._settings = settings
        self._lowest, self._highest = map(torch.from_numpy, power_bounds(settings))
        self._is_lit = self._lowest > 0
        self._aims = Aims(*map(torch.from_numpy, ideal_amplitudes(settings)))
        self._labels = [f"{nm:g}" for nm in settings.wavelengths_nm]
        self._inputs = settings.inputs

    def __call__(self, scattering: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        scattering = scattering.cpu()
        powers = scattering.real.square() + scattering.imag.square()
        transmission = (powers * self._is_lit).sum(dim=1)[:, self._is_lit.any(dim=1).any(dim=0)]
        phase_errors = [self._phase_error(scattering, phase) for phase in self._settings.phases]
        # A bound at 0 or 1 cannot be crossed, so nearness to it does not count.
        width = self._highest - self._lowest
        above, below = (powers - self._lowest) / width, (self._highest - powers) / width
        margins = [above[self._is_lit], below[self._highest < 1]]
        for phase, error in zip(self._settings.phases, phase_errors, strict=True):
            margins += [
                0.5 + sign * error / math.radians(2 * phase.tolerance_deg) for sign in (1, -1)
            ]
        margin = torch.cat(margins)
        if self._settings.objective == "mean":
            loss = 1 - transmission.mean()
        elif self._settings.objective == "worst":
            loss = 1 - transmission.min()
        elif self._settings.objective == "windows":
            loss = torch.linalg.vector_norm((1 - margin).relu(), _SHORTFALL_NORM).log1p()
        else:
            loss = self._distance_to_targets(powers, phase_errors)
        metrics = self._metrics(powers.tolist(), transmission.detach(), phase_errors)
        return loss, metrics | {"margin": float(margin.detach().min())}

    def _distance_to_targets(
        self, powers: torch.Tensor, phase_errors: list[torch.Tensor]
    ) -> torch.Tensor:
        """(lost + sum of d^2) / allowance + 0.3 log(1 + sum of (d / tolerance)^2).

        That is for each wavelength and input, over which it takes the root mean square. d is an
        amplitude's distance from its ideal. The first term is the squared distance of all outgoing
        light from the ideal: it leads from afar, where closing a dark port earns little.
        The second weighs each target by its window, but cannot pull hard until all are near.
        """
        aims = self._aims
        amplitudes = (powers + _TINY).sqrt()
        misses = amplitudes - aims.amplitudes
        misses = torch.where(self._highest < 1, misses, misses.clamp(max=0))
        near, weighted = misses.square().sum(dim=1), (misses / aims.tolerances).square().sum(dim=1)
        for phase, error in zip(self._settings.phases, phase_errors, strict=True):
            entry = self._inputs.index(phase.input - 1)
            ports = [port - 1 for port in phase.ports]
            # The chord between the two waves, which vanishes with either and so stays smooth.
            chord = amplitudes[:, ports, entry].prod(dim=1) * (1 - error.cos())
            widest = aims.amplitudes[:, ports, entry].prod(dim=1) * (
                1 - math.cos(math.radians(phase.tolerance_deg))
            )
            column = torch.eye(len(self._inputs), dtype=chord.dtype)[entry]
            near, weighted = (
                near + torch.outer(chord, column),
                weighted + torch.outer(chord / widest, column),
            )
        lost = ((aims.amplitudes.square() - powers) * self._is_lit).sum(dim=1).relu()
        each = (lost + near) / aims.allowances + _WINDOW_WEIGHT * weighted.log1p()
        return each.square().mean().add(_TINY).sqrt().log1p()

    def _phase_error(self, scattering: torch.Tensor, phase: Phase) -> torch.Tensor:
        """In radians, from -pi to pi, at each wavelength."""
        a, b = (
            scattering[:, port - 1, self._inputs.index(phase.input - 1)] for port in phase.ports
        )
        return (b * a.conj() * np.exp(-1j * math.radians(phase.degrees)) + _TINY**2).angle()

    def _metrics(
        self,
        powers: list[list[list[float]]],
        transmission: torch.Tensor,
        phase_errors: list[torch.Tensor],
    ) -> dict[str, float]:
        by_wavelength = transmission.mean(dim=1).tolist()
        metrics = {
            "transmission": sum(by_wavelength) / len(by_wavelength),
            "worst_transmission": float(transmission.min()),
            "margin": math.nan,
        }
        for at, nm in enumerate(self._labels):
            metrics[f"transmission_{nm}"] = by_wavelength[at]
            for entry, source in enumerate(self._inputs):
                metrics |= {
                    power_name(p, source, nm): row[entry] for p, row in enumerate(powers[at])
                }
            for phase, error in zip(self._settings.phases, phase_errors, strict=True):
                metrics[phase_name(phase, nm)] = phase.degrees + math.degrees(error[at].item())
        return metrics

    def declared_metrics(self) -> dict[str, Metric]:
        parts = {f"{nm} nm": f"transmission_{nm}" for nm in self._labels}
        declared = {
            "transmission": Metric("transmission", "share", True, 0.01, parts),
            "worst_transmission": Metric("worst transmission", "share", True, 0.01, parts),
            "margin": Metric("margin", maximize=True, agreement=0.1),
        }
        for nm in self._labels:
            declared[f"transmission_{nm}"] = Metric(f"transmission at {nm} nm", "share", True)
            for source in self._inputs:
                for port in range(len(self._settings.ports)):
                    way = False if port == source else None
                    declared[power_name(port, source, nm)] = Metric(
                        f"{_path(port, source)} at {nm} nm", "share", way
                    )
            for phase in self._settings.phases:
                declared[phase_name(phase, nm)] = Metric(f"{_lead(phase)} at {nm} nm", "degrees")
        return declared

    def powers_in(self, metrics: Mapping[str, float]) -> np.ndarray:
        """Shaped (wavelengths, ports, inputs)."""
        ports = range(len(self._settings.ports))
        return np.array(
            [
                [[metrics[power_name(p, q, nm)] for q in self._inputs] for p in ports]
                for nm in self._labels
            ]
        )

    def traces(self, metrics: Mapping[str, float]) -> Iterator[Trace]:
        order = np.argsort(self._settings.wavelengths_nm)
        wavelengths_nm = np.array(self._settings.wavelengths_nm)[order]
        arrays = self.powers_in(metrics), self._lowest.numpy(), self._highest.numpy()
        for entry, source in enumerate(self._inputs):
            for port in range(len(self._settings.ports)):
                yield Trace(
                    _path(port, source), wavelengths_nm, *(a[order, port, entry] for a in arrays)
                )

    def doubts(self, metrics: Mapping[str, float]) -> Iterator[str]:
        totals = self.powers_in(metrics).sum(axis=1).max(axis=1)
        if totals.max() > _MOST_TOTAL_POWER:
            yield (
                f"the powers at {self._labels[totals.argmax()]} nm sum to {totals.max():.4f}, "
                "which no passive device gives. Use a finer grid, and the default absorber and "
                "padding."
            )

    def outcomes(self, metrics: Mapping[str, float]) -> Iterator[Outcome]:
        """Each target, at the wavelength where it fares worst."""
        settings, powers = self._settings, self.powers_in(metrics)
        is_asked = MERITS[settings.objective] == "margin" or settings.windows != TWO_PORT_WINDOWS
        for window in settings.windows:
            band = [at for at, nm in enumerate(settings.wavelengths_nm) if window.holds_at(nm)]
            values = powers[band, window.port - 1, self._inputs.index(window.input - 1)]
            low, high = window.min or None, window.max if window.max < 1 else None
            names = (
                f"{_path(window.port - 1, window.input - 1)} at {self._labels[at]} nm"
                for at in band
            )
            found = [
                Outcome(n, float(v), low, high, "share", is_asked)
                for n, v in zip(names, values, strict=True)
            ]
            yield from sorted(found, key=lambda outcome: outcome.slack)[: bool(low or high)]
        for phase in settings.phases:
            low, high = (phase.degrees + sign * phase.tolerance_deg for sign in (-1, 1))
            yield min(
                (
                    Outcome(
                        f"{_lead(phase)} at {nm} nm",
                        metrics[phase_name(phase, nm)],
                        low,
                        high,
                        "degrees",
                    )
                    for nm in self._labels
                ),
                key=lambda outcome: outcome.slack,
            )


def power_name(port: int, source: int, nm: str) -> str:
    """Of the metric. Ports count from 0 here, and from 1 in the name."""
    name = "reflection" if port == source else f"port{port + 1}"
    return f"{name}_from{source + 1}_{nm}" if source else f"{name}_{nm}"


def phase_name(phase: Phase, nm: str) -> str:
    return f"phase{phase.ports[1]}_minus{phase.ports[0]}_from{phase.input}_{nm}"


def _path(port: int, source: int) -> str:
    return (
        f"reflection in port {port + 1}" if port == source else f"port {source + 1} to {port + 1}"
    )


def _lead(phase: Phase) -> str:
    return f"phase of port {phase.ports[1]} over {phase.ports[0]}, from {phase.input},"
