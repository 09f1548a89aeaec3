"""A device's whole band: enough wavelengths between its own that nothing hides between them."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch

from hsray.problems.scores import FinalScores, Spectrum
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.target_scores import TargetScores, worst_standings
from hsray.problems.waveguide.windows import power_bounds

# How far a straight line between two neighbours may lie from S. The power is then off by twice
# that.
_TOLERANCE = 1.5e-3
# The first points lie this far apart in the phase of light that crosses the region and returns.
_FIRST_STEP_RAD = 0.06
# In window widths. A shallower dip is not worth a further wavelength.
_LEAST_DIP = 0.03
_MOST_ROUNDS = 4
# One round cuts a gap into at most this many parts.
_MOST_PARTS = 8
_MOST_POINTS = 10_000


def filled_spectrum(device: Device, solve: Callable[[list[float]], np.ndarray]) -> Spectrum:
    """Solve at the device's wavelengths, and at so many between them that S is nearly linear.

    The error of a straight line grows as the square of its gap. So each round cuts a gap into
    sqrt(error / tolerance) parts.

    Args:
        device: The device, for its wavelengths, its size and its core's index.
        solve: Gives S, shaped (wavelengths, ports, inputs), at a list of wavelengths in nm. Each
            round calls it with all wavelengths so far.

    Returns:
        S at rising wavelengths, among which are the device's own.
    """
    wavelengths_nm = np.sort(device.wavelengths_nm)
    core_permittivity, _ = device.permittivities(wavelengths_nm[0])
    round_trip_nm = 2 * math.sqrt(core_permittivity) * sum(device.size_nm)
    gaps_rad = -np.diff(2 * math.pi * round_trip_nm / wavelengths_nm)
    step_rad = max(_FIRST_STEP_RAD, gaps_rad.sum() / _MOST_POINTS)
    parts = np.ceil(gaps_rad / step_rad)
    if len(wavelengths_nm) == 2:
        # Only a third point can show a bend.
        parts = parts.clip(min=2)
    for _ in range(_MOST_ROUNDS):
        wavelengths_nm = _subdivided(wavelengths_nm, parts)
        spectrum = Spectrum(wavelengths_nm, solve(wavelengths_nm.tolist()))
        errors = _interpolation_errors(spectrum)
        parts = np.ceil(np.sqrt(errors / _TOLERANCE)).clip(1, _MOST_PARTS)
        if (parts == 1).all() or parts.sum() > _MOST_POINTS:
            break
    return spectrum


def scores_of(device: Device, spectrum: Spectrum) -> FinalScores:
    """Score a final design's spectrum.

    Args:
        device: The device, for its targets.
        spectrum: S for the device's `inputs`, at its wavelengths and perhaps between them.

    Returns:
        The metrics at the device's own wavelengths, and the targets over all of the spectrum's.
    """
    own_rows = spectrum.wavelengths_nm.searchsorted(device.wavelengths_nm)
    response = torch.from_numpy(spectrum.scattering[own_rows])
    scores = TargetScores(device)
    loss, metrics = scores(response)
    metrics = {"loss": float(loss)} | metrics
    if len(spectrum.wavelengths_nm) == len(response):
        return FinalScores(
            metrics=metrics,
            outcomes=list(scores.outcomes(metrics)),
            traces=list(scores.traces(metrics)),
            response=response,
            spectrum=spectrum,
        )

    judged = _judged_part(device, spectrum)
    band_device = _at_wavelengths(device, judged.wavelengths_nm)
    band_scores = TargetScores(band_device)
    _, band_metrics = band_scores(torch.from_numpy(judged.scattering))
    lowest, _ = power_bounds(band_device)
    is_lit = lowest > 0
    transmissions = (band_scores.powers_in(band_metrics) * is_lit).sum(axis=1)
    # A wavelength at which no port is lit has no transmission to count.
    worst = transmissions[is_lit.any(axis=1)].min(initial=metrics["worst_transmission"])
    return FinalScores(
        metrics=metrics,
        over_the_band={"margin": band_metrics["margin"], "worst_transmission": float(worst)},
        outcomes=list(band_scores.outcomes(band_metrics)),
        traces=list(band_scores.traces(band_metrics)),
        response=response,
        spectrum=judged,
    )


def dips_nm(device: Device, spectrum: Spectrum) -> list[float]:
    """Find where a design fares clearly worse than at the device's own wavelengths.

    Args:
        device: The device, for its targets.
        spectrum: The design's S, as `filled_spectrum` gives it.

    Returns:
        A list with the wavelength of the least margin, or an empty one if there is no such dip.
    """
    judged = _judged_part(device, spectrum)
    margins = []
    for nm, scattering in zip(judged.wavelengths_nm, judged.scattering, strict=True):
        one_chip = Spectrum(nm[np.newaxis], scattering[np.newaxis, np.newaxis])
        margins.append(worst_standings(device, one_chip).margins.min(initial=math.inf))
    is_own = np.isin(judged.wavelengths_nm, device.wavelengths_nm)
    least_own_margin = np.compress(is_own, margins).min()
    if min(margins) > least_own_margin - _LEAST_DIP:
        return []
    return [float(judged.wavelengths_nm[np.argmin(margins)])]


def is_switched(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Return, from each wavelength to the next, whether any path goes from lit to dark or back.

    Args:
        lowest: The lower bounds on the powers, shaped (rising wavelengths, ...).
        highest: The upper bounds, in the same shape.

    Returns:
        Booleans shaped (wavelengths - 1,), true where a path's two windows do not overlap.
    """
    is_turned_on = lowest[1:] > highest[:-1]
    is_turned_off = lowest[:-1] > highest[1:]
    path_axes = tuple(range(1, lowest.ndim))
    return np.asarray((is_turned_on | is_turned_off).any(axis=path_axes))


def _judged_part(device: Device, spectrum: Spectrum) -> Spectrum:
    """Return the spectrum without the gaps in which the windows switch a port on or off."""
    own_nm = np.sort(device.wavelengths_nm)
    lowest, highest = power_bounds(_at_wavelengths(device, own_nm))
    gap_indices = (own_nm.searchsorted(spectrum.wavelengths_nm) - 1).clip(min=0)
    is_in_a_switch = np.take(is_switched(lowest, highest), gap_indices)
    is_judged = np.isin(spectrum.wavelengths_nm, own_nm) | ~is_in_a_switch
    return Spectrum(spectrum.wavelengths_nm[is_judged], spectrum.scattering[is_judged])


def _at_wavelengths(device: Device, wavelengths_nm: np.ndarray) -> Device:
    return device.model_copy(update={"wavelengths_nm": tuple(wavelengths_nm.tolist())})


def _subdivided(wavelengths_nm: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Cut each gap into its number of parts. As in a metric's name, six digits count."""
    by_name: dict[str, float] = {}
    for (start_nm, stop_nm), count in zip(pairwise(wavelengths_nm), parts, strict=True):
        for nm in np.linspace(start_nm, stop_nm, int(count) + 1)[1:-1]:
            by_name[f"{nm:g}"] = float(f"{nm:g}")
    for nm in wavelengths_nm:
        by_name[f"{nm:g}"] = nm
    return np.sort(list(by_name.values()))


def _interpolation_errors(spectrum: Spectrum) -> np.ndarray:
    """Return |S''| h^2 / 8 for each gap of width h, for the input at which that is largest."""
    gaps_nm = np.diff(spectrum.wavelengths_nm)
    if len(gaps_nm) < 2:
        return np.zeros(len(gaps_nm))
    slopes = np.diff(spectrum.scattering, axis=0) / gaps_nm[:, None, None]
    slope_changes = np.linalg.norm(np.diff(slopes, axis=0), axis=1).max(axis=1)
    # At each wavelength. The first and the last have none, and get 0.
    curvatures = np.pad(2 * slope_changes / (gaps_nm[1:] + gaps_nm[:-1]), 1)
    return np.maximum(curvatures[1:], curvatures[:-1]) * gaps_nm**2 / 8
