"""What a designer asks of the light between a guide and a fibre."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.interpolate import CubicSpline

from hsray.problems.metrics import Metric, decibels
from hsray.problems.scores import Spectrum
from hsray.problems.waveguide.description import Device

#: How far the fibre is moved, and tilted, each way.
MOVE_NM, TILT_DEG = 2000, 1
#: The share of the peak at the ends of the bandwidth.
ONE_DECIBEL = 10**-0.1
PEAK_METRICS = {
    "peak_transmission": Metric("peak coupling", "share", True),
    "peak_nm": Metric("wavelength of the peak (nm)", "nm"),
    "bandwidth_nm": Metric("1 dB bandwidth (nm)", "nm", True),
}
#: Only a cross-section has these. They hold at the peak.
LIGHT_METRICS = {
    "peak_reflected": Metric("reflected into the guide", "share", False),
    "peak_missed": Metric("sent up beside the fibre's mode", "share", False),
    "peak_downwards": Metric("sent into the substrate", "share", False),
    "peak_passed": Metric("passed on beyond the teeth", "share", False),
    "moved_loss_db": Metric(f"loss for a fibre moved by {MOVE_NM / 1000:g} µm (dB)", "", False),
    "tilted_loss_db": Metric(f"loss for a fibre tilted by {TILT_DEG}° (dB)", "", False),
}
_POINTS_ON_A_CURVE = 2001


def coupled_powers(device: Device, spectrum: Spectrum) -> np.ndarray:
    """Between the fibre and the first guide that a target names, at each wavelength."""
    is_from_the_fibre = device.inputs[0] == len(device.ports)
    return abs(spectrum.scattering[:, 0 if is_from_the_fibre else -1, 0]) ** 2


def peak_of(wavelengths_nm: np.ndarray, powers: np.ndarray) -> dict[str, float]:
    """The `PEAK_METRICS` of three or more rising wavelengths.

    The bandwidth is NaN unless both of its ends lie among them.
    """
    dense_nm = np.linspace(wavelengths_nm[0], wavelengths_nm[-1], _POINTS_ON_A_CURVE)
    curve = CubicSpline(wavelengths_nm, np.sqrt(powers))(dense_nm) ** 2
    peak = int(curve.argmax())
    (outside,) = np.nonzero(curve < ONE_DECIBEL * curve[peak])
    lower, upper = dense_nm[outside[outside < peak]], dense_nm[outside[outside > peak]]
    bandwidth_nm = upper[0] - lower[-1] if len(lower) and len(upper) else math.nan
    values = curve[peak], dense_nm[peak], bandwidth_nm
    return dict(zip(PEAK_METRICS, map(float, values), strict=True))


def coupling_sentences(metrics: Mapping[str, float]) -> list[str]:
    """Of as many of these metrics as are known."""
    peak, peak_nm, bandwidth_nm = (metrics.get(name, math.nan) for name in PEAK_METRICS)
    if math.isnan(peak):
        return []
    first = f"As drawn, its coupling peaks at {decibels(peak):.2f} dB, at {peak_nm:.0f} nm"
    if math.isnan(bandwidth_nm):
        sentences = [f"{first}, and does not fall by 1 dB on both sides within the solved band."]
    else:
        sentences = [f"{first}, and has a 1 dB bandwidth of {bandwidth_nm:.0f} nm."]
    if LIGHT_METRICS.keys() <= metrics.keys():
        reflected, missed, downwards, passed, moved_db, tilted_db = map(metrics.get, LIGHT_METRICS)
        sentences += [
            f"There it reflects {decibels(reflected or 0):.1f} dB into the guide. Of the light, "
            f"{downwards:.1%} goes into the substrate, {missed:.1%} goes up beside the fibre's "
            f"mode, and {passed:.1%} passes the teeth.".replace("%", " %"),
            f"Moving the fibre by {MOVE_NM / 1000:g} µm along x costs up to {moved_db:.2f} dB, and "
            f"tilting it by {TILT_DEG}° up to {tilted_db:.2f} dB.",
            "These are figures of the cross-section. A layout of finite width loses more.",
        ]
    return sentences
