"""What a designer asks of the light between a guide and a fibre."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.interpolate import CubicSpline

from hsray.problems.metrics import Metric, decibels
from hsray.problems.scores import Spectrum
from hsray.problems.waveguide.description import Device

#: How far the fibre is moved each way, to find what a misalignment costs.
MOVE_NM = 2000
#: How far it is tilted each way.
TILT_DEG = 1
#: The share of the peak at the ends of the bandwidth.
ONE_DECIBEL = 10**-0.1
#: The metrics of any device with a fibre.
PEAK_METRICS = {
    "peak_transmission": Metric("peak coupling", "share", maximize=True),
    "peak_nm": Metric("wavelength of the peak (nm)", "nm"),
    "bandwidth_nm": Metric("1 dB bandwidth (nm)", "nm", maximize=True),
}
#: The metrics that only a cross-section has. They hold at the peak.
LIGHT_METRICS = {
    "peak_reflected": Metric("reflected into the guide", "share", maximize=False),
    "peak_missed": Metric("sent up beside the fibre's mode", "share", maximize=False),
    "peak_downwards": Metric("sent into the substrate", "share", maximize=False),
    "peak_passed": Metric("passed on beyond the teeth", "share", maximize=False),
    "moved_loss_db": Metric(
        f"loss for a fibre moved by {MOVE_NM / 1000:g} µm (dB)", maximize=False
    ),
    "tilted_loss_db": Metric(f"loss for a fibre tilted by {TILT_DEG}° (dB)", maximize=False),
}
_POINTS_ON_A_CURVE = 2001


def coupled_powers(device: Device, spectrum: Spectrum) -> np.ndarray:
    """Return the share of the power that passes between a guide and the fibre.

    Args:
        device: A device with a fibre. The guide is its first input, or its first port if the
            fibre is the only input.
        spectrum: S for the device's `inputs`.

    Returns:
        |S|^2 of that path, shaped (wavelengths,).
    """
    fibre_port = len(device.ports)
    if device.inputs[0] == fibre_port:
        output = 0
    else:
        output = fibre_port
    return abs(spectrum.scattering[:, output, 0]) ** 2


def peak_metrics(wavelengths_nm: np.ndarray, powers: np.ndarray) -> dict[str, float]:
    """Find the peak of a coupling and its 1 dB bandwidth, on a spline through the amplitudes.

    Args:
        wavelengths_nm: Three or more rising wavelengths.
        powers: The coupled share of the power at each.

    Returns:
        The `PEAK_METRICS`. The bandwidth is NaN unless both of its ends lie in the given band.
    """
    dense_nm = np.linspace(wavelengths_nm[0], wavelengths_nm[-1], _POINTS_ON_A_CURVE)
    curve = CubicSpline(wavelengths_nm, np.sqrt(powers))(dense_nm) ** 2
    peak = int(curve.argmax())
    outside = np.flatnonzero(curve < ONE_DECIBEL * curve[peak])
    shorter_nm = dense_nm[outside[outside < peak]]
    longer_nm = dense_nm[outside[outside > peak]]
    bandwidth_nm = math.nan
    if len(shorter_nm) and len(longer_nm):
        bandwidth_nm = float(longer_nm[0] - shorter_nm[-1])
    return {
        "peak_transmission": float(curve[peak]),
        "peak_nm": float(dense_nm[peak]),
        "bandwidth_nm": bandwidth_nm,
    }


def coupling_sentences(metrics: Mapping[str, float]) -> list[str]:
    """Put into words as many of the `PEAK_METRICS` and `LIGHT_METRICS` as a design has."""
    peak = metrics.get("peak_transmission", math.nan)
    peak_nm = metrics.get("peak_nm", math.nan)
    bandwidth_nm = metrics.get("bandwidth_nm", math.nan)
    if math.isnan(peak):
        return []
    opening = f"As drawn, its coupling peaks at {decibels(peak):.2f} dB, at {peak_nm:.0f} nm"
    if math.isnan(bandwidth_nm):
        sentences = [f"{opening}, and does not fall by 1 dB on both sides within the solved band."]
    else:
        sentences = [f"{opening}, and has a 1 dB bandwidth of {bandwidth_nm:.0f} nm."]
    if all(name in metrics for name in LIGHT_METRICS):
        sentences += _light_sentences(metrics)
    return sentences


def _light_sentences(metrics: Mapping[str, float]) -> list[str]:
    """Say where the rest of the light goes, and what a misaligned fibre costs."""
    reflected_db = decibels(metrics["peak_reflected"])
    downwards_percent = 100 * metrics["peak_downwards"]
    missed_percent = 100 * metrics["peak_missed"]
    passed_percent = 100 * metrics["peak_passed"]
    moved_db = metrics["moved_loss_db"]
    tilted_db = metrics["tilted_loss_db"]
    return [
        f"There it reflects {reflected_db:.1f} dB into the guide. Of the light, "
        f"{downwards_percent:.1f} % goes into the substrate, {missed_percent:.1f} % goes up beside "
        f"the fibre's mode, and {passed_percent:.1f} % passes the teeth.",
        f"Moving the fibre by {MOVE_NM / 1000:g} µm along x costs up to {moved_db:.2f} dB, and "
        f"tilting it by {TILT_DEG}° up to {tilted_db:.2f} dB.",
        "These are figures of the cross-section. A layout of finite width loses more.",
    ]
