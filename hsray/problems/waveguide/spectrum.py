"""A device's whole band: enough wavelengths between its own that nothing hides between them."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch

from hsray.problems.scores import FinalScores, Spectrum
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.target_scores import TargetScores, at_their_worst
from hsray.problems.waveguide.windows import power_bounds

# How far a straight line between two neighbours may lie from S. The power is then off by twice
# that.
_TOLERANCE = 1.5e-3
# The first points lie this far apart in the phase of light that crosses the region and returns.
_FIRST_RADIANS = 0.06
# In window widths. A shallower dip is not worth a further wavelength.
_LEAST_DIP = 0.03
_MOST_ROUNDS, _MOST_PARTS, _MOST_POINTS = 4, 8, 10_000


def filled_spectrum(device: Device, solve: Callable[[list[float]], np.ndarray]) -> Spectrum:
    """S at the device's wavelengths, and at so many between that it is nearly linear."""
    wavelengths_nm = np.sort(device.wavelengths_nm)
    delay_nm = 2 * math.sqrt(device.permittivities(wavelengths_nm[0])[0]) * sum(device.size_nm)
    radians = -np.diff(2 * math.pi * delay_nm / wavelengths_nm)
    parts = np.ceil(radians / max(_FIRST_RADIANS, radians.sum() / _MOST_POINTS))
    if len(wavelengths_nm) == 2:
        # Only a third point can show a bend.
        parts = parts.clip(2)
    for _ in range(_MOST_ROUNDS):
        wavelengths_nm = _divided(wavelengths_nm, parts)
        spectrum = Spectrum(wavelengths_nm, solve(wavelengths_nm.tolist()))
        parts = np.ceil(np.sqrt(_interpolation_errors(spectrum) / _TOLERANCE)).clip(1, _MOST_PARTS)
        if (parts == 1).all() or parts.sum() > _MOST_POINTS:
            break
    return spectrum


def scores_of(device: Device, spectrum: Spectrum) -> FinalScores:
    """The metrics at the device's own wavelengths, and the targets over all of the spectrum's."""
    own = spectrum.scattering[spectrum.wavelengths_nm.searchsorted(device.wavelengths_nm)]
    objective = TargetScores(device)
    loss, metrics = objective(torch.from_numpy(own))
    metrics = {"loss": float(loss)} | metrics
    if len(spectrum.wavelengths_nm) == len(own):
        outcomes, traces = list(objective.outcomes(metrics)), list(objective.traces(metrics))
        return FinalScores(metrics, {}, outcomes, traces, {}, torch.from_numpy(own), spectrum)

    is_judged = _is_judged(device, spectrum.wavelengths_nm)
    band = _at(device, spectrum.wavelengths_nm[is_judged])
    objective = TargetScores(band)
    _, dense = objective(torch.from_numpy(spectrum.scattering[is_judged]))
    is_lit = power_bounds(band)[0] > 0
    transmissions = (objective.powers_in(dense) * is_lit).sum(axis=1)[is_lit.any(axis=1)]
    worst = {
        "margin": dense["margin"],
        "worst_transmission": float(transmissions.min(initial=metrics["worst_transmission"])),
    }
    outcomes, traces = list(objective.outcomes(dense)), list(objective.traces(dense))
    judged = Spectrum(*(each[is_judged] for each in spectrum))
    return FinalScores(metrics, worst, outcomes, traces, {}, torch.from_numpy(own), judged)


def dips_nm(device: Device, spectrum: Spectrum) -> list[float]:
    """The wavelength at which the margin is least, if that is clearly below the device's own."""
    is_judged = _is_judged(device, spectrum.wavelengths_nm)
    wavelengths_nm, scattering = (each[is_judged] for each in spectrum)
    margins = [
        at_their_worst(device, Spectrum(nm[None], own[None, None])).margins.min(initial=math.inf)
        for nm, own in zip(wavelengths_nm, scattering, strict=True)
    ]
    is_own = np.isin(wavelengths_nm, device.wavelengths_nm)
    if min(margins) > np.compress(is_own, margins).min() - _LEAST_DIP:
        return []
    return [float(wavelengths_nm[np.argmin(margins)])]


def is_switched(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """From each wavelength to the next, whether any path goes from lit to dark or back.

    The bounds on the power are shaped (wavelengths, ...).
    """
    is_apart = (lowest[1:] > highest[:-1]) | (lowest[:-1] > highest[1:])
    return np.asarray(is_apart.any(axis=tuple(range(1, is_apart.ndim))))


def _is_judged(device: Device, wavelengths_nm: np.ndarray) -> np.ndarray:
    """All are, but where the windows switch a port from lit to dark, which takes a gap."""
    own_nm = np.sort(device.wavelengths_nm)
    is_gap = is_switched(*power_bounds(_at(device, own_nm)))
    gaps = (own_nm.searchsorted(wavelengths_nm) - 1).clip(0)
    return np.isin(wavelengths_nm, own_nm) | ~np.take(is_gap, gaps)


def _at(device: Device, wavelengths_nm: np.ndarray) -> Device:
    return device.model_copy(update={"wavelengths_nm": tuple(wavelengths_nm.tolist())})


def _divided(wavelengths_nm: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """With each gap cut into its number of parts. As in a metric's name, six digits count."""
    by_name: dict[str, float] = {}
    for ends_nm, count in zip(pairwise(wavelengths_nm), parts, strict=True):
        between_nm = np.linspace(*ends_nm, int(count) + 1)[1:-1]
        by_name |= {f"{nm:g}": float(f"{nm:g}") for nm in between_nm}
    by_name |= {f"{nm:g}": nm for nm in wavelengths_nm}
    return np.sort(list(by_name.values()))


def _interpolation_errors(spectrum: Spectrum) -> np.ndarray:
    """For each gap of width h: |S''| h^2 / 8, for the input at which that is largest."""
    gaps_nm = np.diff(spectrum.wavelengths_nm)
    if len(gaps_nm) < 2:
        return np.zeros(len(gaps_nm))
    slopes = np.diff(spectrum.scattering, axis=0) / gaps_nm[:, None, None]
    turns = np.linalg.norm(np.diff(slopes, axis=0), axis=1).max(axis=1)
    curvatures = np.pad(2 * turns / (gaps_nm[1:] + gaps_nm[:-1]), 1)
    return np.maximum(curvatures[1:], curvatures[:-1]) * gaps_nm**2 / 8
