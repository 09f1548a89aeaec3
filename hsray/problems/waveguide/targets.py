"""A device's windows as bounds on its powers, and the checks on its targets."""

from collections.abc import Iterator

import numpy as np

from hsray.problems.waveguide.description import Device
from hsray.settings import micrometre_slip

SHORTEST_WAVELENGTH_NM = 20
# Below the first, loss alone would count; above the second, closing ports would come first.
_ALLOWANCES = 0.02, 0.1


def power_bounds(device: Device) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest power allowed, each (wavelengths, ports, `device.inputs`)."""
    inputs = device.inputs
    lowest = np.zeros((len(device.wavelengths_nm), len(device.ports), len(inputs)))
    highest = np.ones_like(lowest)
    for window in (window for window in device.windows if window.port <= len(device.ports)):
        band = [window.holds_at(nm) for nm in device.wavelengths_nm]
        cells = band, window.port - 1, inputs.index(window.input - 1)
        lowest[cells] = np.maximum(lowest[cells], window.min)
        highest[cells] = np.minimum(highest[cells], window.max)
    return lowest, highest


def ideal_amplitudes(device: Device) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The |S| with the most margin, and how far each may be off; (wavelengths, ports, inputs).

    Then the share of the power that the windows allow to be lost; (wavelengths, inputs).
    """
    lowest, highest = power_bounds(device)
    # A lit port aims at the middle of its window, or at 1; all give way evenly if that is too much.
    wishes = np.where(lowest > 0, np.where(highest < 1, (highest - lowest) / 2, 1 - lowest), 0)
    spare = (1 - lowest.sum(axis=1, keepdims=True)).clip(0)
    ideal = lowest + wishes * np.minimum(1, spare / wishes.sum(axis=1, keepdims=True).clip(1e-12))
    tolerances = np.where(lowest > 0, np.sqrt(ideal) - np.sqrt(lowest), np.sqrt(highest))
    return np.sqrt(ideal), tolerances.clip(1e-4), spare[:, 0].clip(*_ALLOWANCES)


def asks_for_a_split(device: Device) -> bool:
    """Whether the sum of the transmitted powers could be perfect, and yet miss the targets."""
    lowest, highest = power_bounds(device)
    is_shared = ((lowest > 0).sum(axis=1) > 1).any() and device.symmetry == "none"
    return bool(device.phases or is_shared or ((lowest > 0) & (highest < 1)).any())


def window_faults(device: Device) -> Iterator[str]:
    lowest, highest = power_bounds(device)
    count = len(device.ports)
    named = [
        (f"windows.{n}.{k}", getattr(w, k))
        for n, w in enumerate(device.windows)
        for k in ("port", "input")
    ]
    for index, phase in enumerate(device.phases):
        named += [
            (f"phases.{index}.ports", max(phase.ports)),
            (f"phases.{index}.input", phase.input),
        ]
    if unknown := [(key, port) for key, port in named if port > count]:
        yield from (
            f"{key}: there is no port {port}. Allowed: 1 to {count}." for key, port in unknown
        )
        return
    for index, window in enumerate(device.windows):
        if np.greater_equal(lowest, highest)[
            :, window.port - 1, device.inputs.index(window.input - 1)
        ].any():
            yield f"windows.{index}: leaves port {window.port} no power between min and max."
    for index, phase in enumerate(device.phases):
        is_lit = lowest[:, np.subtract(phase.ports, 1), device.inputs.index(phase.input - 1)] > 0
        if phase.ports[0] == phase.ports[1] or not is_lit.all():
            yield (
                f"phases.{index}.ports: should be two ports that each have a window with a min "
                f"above 0, from input {phase.input} and at every wavelength: darkness has no phase."
            )
    if not lowest.any():
        yield "windows: one should have a min above 0, at one of wavelengths_nm at least."
    elif device.objective == "worst" and not lowest.max(axis=1)[:, lowest.any(axis=(0, 1))].all():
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
