"""A device's windows as bounds on its powers, and the checks on its targets."""

from collections.abc import Iterator

import numpy as np

from hsray.problems.waveguide.description import ANY_LIGHT, Device, Window
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.support.validation import micrometre_errors

SHORTEST_WAVELENGTH_NM = 20
# Below the first, loss alone would count; above the second, closing ports would come first.
_ALLOWANCES = 0.02, 0.1
# Giving one port its share shifts the others', less with each round.
_SHARING_ROUNDS = 12


def power_bounds(device: Device) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest power allowed, each (wavelengths, ports, `device.inputs`).

    A joint window bounds no single power. It only makes its ports count as outputs.
    """
    inputs = device.inputs
    lowest = np.zeros((len(device.wavelengths_nm), device.port_count, len(inputs)))
    highest = np.ones_like(lowest)
    for window in (window for window in device.windows if max(window.ports) < device.port_count):
        low, high = (min(window.min, ANY_LIGHT), 1) if window.is_joint else (window.min, window.max)
        for port in window.ports:
            cells = band_of(device, window), port, inputs.index(window.input - 1)
            lowest[cells] = np.maximum(lowest[cells], low)
            highest[cells] = np.minimum(highest[cells], high)
    return lowest, highest


def sorts_wavelengths(device: Device) -> bool:
    """Whether a port is to be lit at some wavelengths and not at others, as a filter's is."""
    return bool(np.ptp(np.sign(power_bounds(device)[0]), axis=0).any())


def band_of(device: Device, window: Window) -> list[bool]:
    """For each of the device's wavelengths, whether the window holds there."""
    return [window.holds_at(nm) for nm in device.wavelengths_nm]


def ideal_amplitudes(device: Device) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The |S| with the most margin, and how far each may be off; (wavelengths, ports, inputs).

    Then the share of the power that the windows allow to be lost; (wavelengths, inputs).
    """
    lowest, highest = power_bounds(device)
    # A lit port aims at the middle of its window, or at 1; all give way evenly if that is too much.
    wishes = np.where(lowest > 0, np.where(highest < 1, (highest - lowest) / 2, 1 - lowest), 0)
    spare = (1 - lowest.sum(axis=1, keepdims=True)).clip(0)
    ideal = lowest + wishes * np.minimum(1, spare / wishes.sum(axis=1, keepdims=True).clip(1e-12))
    for window in [window for window in device.windows if window.is_joint] * _SHARING_ROUNDS:
        entry = device.inputs.index(window.input - 1)
        for at in np.flatnonzero(band_of(device, window)):
            if window.out_of:
                _share_out(ideal[at, :, entry], window)
            else:
                spare[at, 0, entry] = min(spare[at, 0, entry], 1 - window.min)
    tolerances = np.where(lowest > 0, np.sqrt(ideal) - np.sqrt(lowest), np.sqrt(highest))
    return np.sqrt(ideal), tolerances.clip(1e-4), spare[:, 0].clip(*_ALLOWANCES)


def _share_out(powers: np.ndarray, window: Window) -> None:
    """Move power within a window's ports, so that its share lies in its middle."""
    own = [port - 1 for port in (window.port, *window.plus)]
    others = [port for port in window.ports if port not in own]
    total, share = powers[window.ports].sum(), (window.min + window.max) / 2
    for ports, part in ((own, share), (others, 1 - share)):
        powers[ports] *= part * total / max(powers[ports].sum(), ANY_LIGHT)


def asks_for_a_split(device: Device) -> bool:
    """Whether the sum of the transmitted powers could be perfect, and yet miss the targets."""
    lowest, highest = power_bounds(device)
    is_shared = ((lowest > 0).sum(axis=1) > 1).any() and device.symmetry == "none"
    is_shared = is_shared or any(window.is_joint for window in device.windows)
    return bool(
        device.phases or is_shared or not lowest.any() or ((lowest > 0) & (highest < 1)).any()
    )


def window_errors(device: Device) -> Iterator[str]:
    lowest, highest = power_bounds(device)
    count = device.port_count
    named = []
    for index, window in enumerate(device.windows):
        place = window.term.rpartition(".")[0] or f"windows.{index}"
        named.append((f"{place}.{'to' if window.term else 'port'}", max(window.ports) + 1))
        named.append((f"{place}.input", window.input))
    for index, phase in enumerate(device.phases):
        named += [
            (f"phases.{index}.ports", max(phase.ports)),
            (f"phases.{index}.input", phase.input),
        ]
    if unknown := [(key, port) for key, port in dict.fromkeys(named) if port > count]:
        yield from (
            f"{key}: there is no port {port}. Allowed: 1 to {count}." for key, port in unknown
        )
        return
    for index, window in enumerate(device.windows):
        cells = slice(None), window.port - 1, device.inputs.index(window.input - 1)
        if window.min >= window.max or (lowest[cells] >= highest[cells]).any():
            yield f"{window.key(index)}: leaves port {window.port} no power between min and max."
        if window.out_of and not {window.port, *window.plus} < {*window.out_of}:
            yield f"windows.{index}.out_of: should list the window's own ports, and another."
    for index, phase in enumerate(device.phases):
        is_lit = lowest[:, np.subtract(phase.ports, 1), device.inputs.index(phase.input - 1)] > 0
        if phase.ports[0] == phase.ports[1] or not is_lit.all():
            yield (
                f"phases.{index}.ports: should be two ports that each have a window with a min "
                f"above 0, from input {phase.input} and at every wavelength: darkness has no phase."
            )
    if not (lowest.any() or (highest < 1).any()):
        yield "windows: one should have a min above 0 or a max below 1, at one of wavelengths_nm."
    elif not lowest.any() and device.objective in ("mean", "worst"):
        yield (
            f"objective: '{device.objective}' raises the transmission, but no window has a min "
            "above 0. Use 'targets'."
        )
    elif device.objective == "worst" and not lowest.max(axis=1)[:, lowest.any(axis=(0, 1))].all():
        yield "objective: 'worst' needs a window with a min above 0 at every wavelength."


def window_input_errors(device: Device) -> Iterator[str]:
    wavelengths_nm = device.wavelengths_nm
    live = [window for window in device.windows if any(map(window.holds_at, wavelengths_nm))]
    # A demultiplexer may be scored in one of its bands, in which the other's windows are idle.
    preset_nm = type(device).model_fields["wavelengths_nm"].default
    is_part = len(wavelengths_nm) == 1 or (
        "windows" not in device.model_fields_set and set(wavelengths_nm) <= set(preset_nm)
    )
    for index, window in enumerate(device.windows):
        bounds = {key: nm for key in ("from_nm", "below_nm") if (nm := getattr(window, key))}
        errors = [
            error
            for key, nm in bounds.items()
            for error in micrometre_errors(f"{window.key(index)}.{key}", nm, SHORTEST_WAVELENGTH_NM)
        ]
        yield from errors
        is_idle = is_part and any(other.port == window.port for other in live)
        if not (window in live or errors or is_idle):
            given = ", ".join(f"{key}: {nm:g}" for key, nm in bounds.items())
            yield (
                f"{window.key(index)}: with {given} it holds at none of wavelengths_nm. "
                "Give windows whose bands hold your wavelengths."
            )


def window_warnings(device: Device) -> Iterator[str]:
    """Wavelengths that a window's band just fails to hold, or that no window holds."""
    told = set()
    for index, window in enumerate(device.windows):
        nm, path = window.below_nm, (window.port, window.input)
        if nm is None or nm not in device.wavelengths_nm:
            continue
        if not any(w.holds_at(nm) and (w.port, w.input) == path for w in device.windows):
            told.add(nm)
            yield (
                f"windows.{index}.below_nm = {nm:g} leaves out {nm:g} nm itself, where port "
                f"{window.port} then has no window. To take it in, give {nm + 0.5:g}."
            )
    bare_nm = [
        nm
        for nm in device.wavelengths_nm
        if nm not in told and not any(window.holds_at(nm) for window in device.windows)
    ]
    # A dense band is a spectrum to look at, and may well reach past the windows.
    if bare_nm and len(device.wavelengths_nm) <= MOST_SOLVED_WAVELENGTHS:
        listed = ", ".join(f"{nm:g}" for nm in bare_nm)
        yield f"windows: none holds at {listed} nm, so nothing is asked of the design there."
