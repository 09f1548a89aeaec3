"""A device's windows as bounds on its powers."""

from collections.abc import Iterator

import numpy as np

from hsray.problems.waveguide.description import Device
from hsray.settings import micrometre_slip

SHORTEST_WAVELENGTH_NM = 20


def power_bounds(device: Device) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest power allowed, each (wavelengths, ports). All windows hold."""
    lowest = np.zeros((len(device.wavelengths_nm), len(device.ports)))
    highest = np.ones_like(lowest)
    for window in (window for window in device.windows if window.port <= len(device.ports)):
        cells = [window.holds_at(nm) for nm in device.wavelengths_nm], window.port - 1
        lowest[cells] = np.maximum(lowest[cells], window.min)
        highest[cells] = np.minimum(highest[cells], window.max)
    return lowest, highest


def asks_for_a_split(device: Device) -> bool:
    """Whether the sum of the transmitted powers could be perfect, and yet miss the windows."""
    lowest, highest = power_bounds(device)
    is_shared = ((lowest > 0).sum(axis=1) > 1).any() and device.symmetry == "none"
    return bool(is_shared or ((lowest > 0) & (highest < 1)).any())


def window_faults(device: Device) -> Iterator[str]:
    lowest, highest = power_bounds(device)
    for index, window in enumerate(device.windows):
        if window.port > len(device.ports):
            yield (
                f"windows.{index}.port: there is no port {window.port}. "
                f"Allowed: 1 to {len(device.ports)}."
            )
        elif (lowest >= highest)[:, window.port - 1].any():
            yield f"windows.{index}: leaves port {window.port} no power between min and max."
    if not lowest.any():
        yield "windows: one should have a min above 0, at one of wavelengths_nm at least."
    elif device.objective == "worst" and not lowest.any(axis=1).all():
        yield "objective: 'worst' needs a window with a min above 0 at every wavelength."


def window_slips(device: Device) -> Iterator[str]:
    wavelengths_nm = device.wavelengths_nm
    live = [window for window in device.windows if any(map(window.holds_at, wavelengths_nm))]
    # A demultiplexer may be scored in one of its bands, in which the other's windows are idle.
    preset_nm = type(device).model_fields["wavelengths_nm"].default
    is_part = len(wavelengths_nm) == 1 or (
        "windows" not in device.model_fields_set and set(wavelengths_nm) <= set(preset_nm)
    )
    for index, window in enumerate(device.windows):
        bounds = {key: nm for key in ("from_nm", "below_nm") if (nm := getattr(window, key))}
        slips = [
            slip
            for key, nm in bounds.items()
            for slip in micrometre_slip(f"windows.{index}.{key}", nm, SHORTEST_WAVELENGTH_NM)
        ]
        yield from slips
        is_idle = is_part and any(other.port == window.port for other in live)
        if not (window in live or slips or is_idle):
            given = ", ".join(f"{key}: {nm:g}" for key, nm in bounds.items())
            yield (
                f"windows.{index}: with {given} it holds at none of wavelengths_nm. "
                "Give windows whose bands hold your wavelengths."
            )
