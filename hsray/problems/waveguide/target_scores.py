"""From S, shaped (wavelengths, ports, inputs), to a device's loss and metrics."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import torch

from hsray.problems.columns import YIELD
from hsray.problems.metrics import Metric, Trace
from hsray.problems.outcomes import Outcome, Unit, margins_of, shown
from hsray.problems.scores import Spectrum
from hsray.problems.waveguide.description import ANY_LIGHT, Device, Phase, Powers, Window
from hsray.problems.waveguide.windows import band_of, ideal_amplitudes, power_bounds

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
_NAMES = {
    "insertion_loss_db": "insertion loss",
    "excess_loss_db": "excess loss",
    "crosstalk_db": "crosstalk",
}


class Aims(NamedTuple):
    """The ideal amplitudes, as `targets.ideal_amplitudes` gives them."""

    amplitudes: torch.Tensor
    tolerances: torch.Tensor
    allowances: torch.Tensor


class Standings(NamedTuple):
    """How each target fares on each chip, at its worst wavelength. All are (chips, targets)."""

    #: As the verdict shows them: in dB, percent or degrees.
    values: np.ndarray
    #: In window widths.
    margins: np.ndarray
    #: The same distance in amplitude, or in radians. An error of S moves it by about that error.
    slacks: np.ndarray


class TargetScores:
    """Scores S against a device's windows and phases."""

    def __init__(self, settings: Device) -> None:
        self._settings = settings
        self._lowest, self._highest = map(torch.from_numpy, power_bounds(settings))
        self._is_lit = self._lowest > 0
        self._aims = Aims(*map(torch.from_numpy, ideal_amplitudes(settings)))
        self._labels = [f"{nm:g}" for nm in settings.wavelengths_nm]
        self._inputs = settings.inputs
        self._joint = [window for window in settings.windows if window.is_joint]
        self._has_a_floor = self._lowest > (ANY_LIGHT if self._joint else 0)

    def __call__(self, scattering: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        scattering = scattering.cpu()
        powers = scattering.real.square() + scattering.imag.square()
        transmission = (powers * self._is_lit).sum(dim=1)
        if self._is_lit.any():
            transmission = transmission[:, self._is_lit.any(dim=1).any(dim=0)]
        phase_errors = [self._phase_error(scattering, phase) for phase in self._settings.phases]
        # A bound at 0 or 1 cannot be crossed, so nearness to it does not count.
        width = self._highest - self._lowest
        above, below = (powers - self._lowest) / width, (self._highest - powers) / width
        margins = [above[self._has_a_floor], below[self._highest < 1]]
        for window in self._joint:
            values = self._values(window, powers)[band_of(self._settings, window)]
            low, high = window.bounds
            room = (high or 1) - (low or 0)
            margins += [(values - low) / room] if low else []
            margins += [(high - values) / room] if high else []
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
        for window in self._joint:
            low, high = window.bounds
            ideal = (low + high) / 2 if low and high else float(bool(low))
            off = (self._values(window, powers) - ideal) / (ideal - (low or high or 1))
            holds = torch.tensor(band_of(self._settings, window))
            column = torch.eye(len(self._inputs), dtype=off.dtype)
            weighted = weighted + torch.outer(
                holds * off.square(), column[self._inputs.index(window.input - 1)]
            )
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

    def _values(self, window: Window, powers: Powers) -> Powers:
        """What the window bounds, at each wavelength."""
        return window.value_in(powers[:, :, self._inputs.index(window.input - 1)])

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
            "margin": Metric("margin", "window widths", maximize=True, agreement=0.1),
            YIELD: Metric("yield", "share", maximize=True),
        }
        for nm in self._labels:
            declared[f"transmission_{nm}"] = Metric(f"transmission at {nm} nm", "share", True)
            for source in self._inputs:
                for port in range(self._settings.port_count):
                    way = False if port == source else None
                    declared[power_name(port, source, nm)] = Metric(
                        f"{_path(port, source)} at {nm} nm", "share", way
                    )
            for phase in self._settings.phases:
                declared[phase_name(phase, nm)] = Metric(f"{_lead(phase)} at {nm} nm", "degrees")
        return declared

    def powers_in(self, metrics: Mapping[str, float]) -> np.ndarray:
        """Shaped (wavelengths, ports, inputs), with NaN for what the metrics lack."""
        powers = np.empty(self._lowest.shape)
        for at, port, entry in np.ndindex(powers.shape):
            nm = self._labels[at]
            name = power_name(port, self._inputs[entry], nm)
            powers[at, port, entry] = metrics.get(name, math.nan)
        return powers

    def traces(self, metrics: Mapping[str, float]) -> Iterator[Trace]:
        order = np.argsort(self._settings.wavelengths_nm)
        wavelengths_nm = np.array(self._settings.wavelengths_nm)[order]
        arrays = self.powers_in(metrics), self._lowest.numpy(), self._highest.numpy()
        for entry, source in enumerate(self._inputs):
            for port in range(self._settings.port_count):
                powers, lowest, highest = (array[order, port, entry] for array in arrays)
                if not np.isnan(powers).all():
                    yield Trace(_path(port, source), wavelengths_nm, powers, lowest, highest)

    def warnings(self, metrics: Mapping[str, float]) -> Iterator[str]:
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
        places = [f"at {nm} nm" for nm in self._labels]
        targets = []
        for index, window in enumerate(settings.windows):
            values = self._values(window, powers).tolist()
            low, high = window.bounds
            name, unit, figure = _wording(window)
            targets.append(
                [
                    Outcome(name, place, value, low, high, unit, window.key(index), figure)
                    for nm, place, value in zip(
                        settings.wavelengths_nm, places, values, strict=True
                    )
                    if window.holds_at(nm) and (low or high) and not math.isnan(value)
                ]
            )
        for index, phase in enumerate(settings.phases):
            low, high = (phase.degrees + sign * phase.tolerance_deg for sign in (-1, 1))
            values = [metrics[phase_name(phase, nm)] for nm in self._labels]
            targets.append(
                [
                    Outcome(_lead(phase), place, value, low, high, "degrees", f"phases.{index}")
                    for value, place in zip(values, places, strict=True)
                ]
            )
        return (min(each, key=lambda outcome: outcome.margin) for each in targets if each)


def at_their_worst(device: Device, chips: Spectrum) -> Standings:
    """Score many chips at once, whose S is shaped (chips, wavelengths, ports, inputs).

    The targets come in the order of `TargetScores.outcomes`.
    """
    by_wavelength = []
    for window in device.windows:
        holds = [window.holds_at(nm) for nm in chips.wavelengths_nm]
        if any(holds) and any(window.bounds):
            entry = device.inputs.index(window.input - 1)
            powers = window.value_in(abs(chips.scattering[..., entry][:, holds]) ** 2)
            low, high = window.bounds
            above = np.sqrt(powers) - math.sqrt(low) if low else math.inf
            below = math.sqrt(high) - np.sqrt(powers) if high else math.inf
            values = shown(powers, _wording(window).unit)
            by_wavelength.append((values, margins_of(powers, low, high), np.minimum(above, below)))
    for phase in device.phases:
        entry = device.inputs.index(phase.input - 1)
        a, b = (chips.scattering[:, :, port - 1, entry] for port in phase.ports)
        off_deg = np.angle(b * a.conj() * np.exp(-1j * math.radians(phase.degrees)), deg=True)
        margins = margins_of(off_deg, -phase.tolerance_deg, phase.tolerance_deg)
        slacks = np.radians(phase.tolerance_deg - abs(off_deg))
        by_wavelength.append((phase.degrees + off_deg, margins, slacks))
    worst = np.empty((3, len(chips.scattering), len(by_wavelength)))
    for target, (values, margins, slacks) in enumerate(by_wavelength):
        at = np.arange(len(margins)), margins.argmin(axis=1)
        worst[:, :, target] = values[at], margins[at], slacks.min(axis=1)
    return Standings(*worst)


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


class _Wording(NamedTuple):
    """How the verdict presents a window."""

    name: str
    unit: Unit
    #: The datasheet's figure that it counts towards, if any.
    figure: str = ""


def _wording(window: Window) -> _Wording:
    path = _path(window.port - 1, window.input - 1)
    path += "".join(f" + {port}" for port in window.plus)
    if window.out_of:
        path += f" out of {' + '.join(map(str, window.out_of))}"
    key = window.term.rpartition(".")[2]
    if key == "return_loss_db":
        return _Wording(f"return loss in port {window.input}", "loss", key)
    if key == "imbalance_db":
        first, second = window.out_of
        name = f"imbalance of ports {first} and {second}, from {window.input}"
        return _Wording(name, "imbalance", key)
    if key in _NAMES:
        return _Wording(f"{_NAMES[key]}, {path}", "share" if key == "crosstalk_db" else "loss", key)
    if window.out_of:
        return _Wording(f"split, {path}" if key else path, "percent")
    low, high = window.bounds
    if low and not high:
        figure = "excess_loss_db" if window.plus else "insertion_loss_db"
        return _Wording(f"{_NAMES[figure]}, {path}", "loss", figure)
    if high and not low and not window.plus:
        if window.port == window.input:
            return _Wording(f"return loss in port {window.input}", "loss", "return_loss_db")
        return _Wording(f"crosstalk, {path}", "share", "crosstalk_db")
    return _Wording(path, "share")


def _lead(phase: Phase) -> str:
    return f"phase of port {phase.ports[1]} over {phase.ports[0]}, from {phase.input}"
