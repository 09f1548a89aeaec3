"""A device's windows as bounds on its powers, and the checks on its targets.

An array here is shaped (wavelengths, ports, inputs) like S, unless it says otherwise. Its columns
are the ports of `device.inputs`. A port is lit where its power has a lower bound above 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hsray.problems.waveguide.description import ANY_LIGHT, Device, Window
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.support.validation import micrometre_errors

#: A shorter wavelength was most likely given in micrometres.
SHORTEST_WAVELENGTH_NM = 20
# Below this allowance, only the lost power would count in the loss.
_LEAST_ALLOWANCE = 0.02
# Above this one, closing the dark ports would come first.
_MOST_ALLOWANCE = 0.1
_LEAST_TOLERANCE = 1e-4
# Giving one port its share shifts the others', less with each round.
_SHARING_ROUNDS = 12


class IdealAmplitudes(NamedTuple):
    """What the objective `targets` aims at."""

    #: The |S| with the most margin.
    amplitudes: np.ndarray
    #: How far each amplitude may be off before it leaves its window.
    tolerances: np.ndarray
    #: The share of the power that the windows allow to be lost, shaped (wavelengths, inputs).
    allowances: np.ndarray


def power_bounds(device: Device) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest power that the windows allow on each path.

    A joint window bounds no single power. It only makes its ports count as lit.

    Returns:
        Two arrays of shares of the input's power, each (wavelengths, ports, `device.inputs`).
        They are 0 and 1 where no window holds.
    """
    inputs = device.inputs
    lowest = np.zeros((len(device.wavelengths_nm), device.port_count, len(inputs)))
    highest = np.ones_like(lowest)
    for window in device.windows:
        if max(window.ports) >= device.port_count:
            continue  # `window_errors` reports the unknown port.
        if window.is_joint:
            low = min(window.min, ANY_LIGHT)
            high = 1.0
        else:
            low = window.min
            high = window.max
        for port in window.ports:
            cells = (holds_by_wavelength(device, window), port, inputs.index(window.input - 1))
            lowest[cells] = np.maximum(lowest[cells], low)
            highest[cells] = np.minimum(highest[cells], high)
    return lowest, highest


def sorts_wavelengths(device: Device) -> bool:
    """Return whether a port is to be lit at some wavelengths and not at others, as in a filter."""
    lowest, _ = power_bounds(device)
    is_lit = lowest > 0
    return bool((is_lit != is_lit[0]).any())


def holds_by_wavelength(device: Device, window: Window) -> list[bool]:
    """Return, for each of the device's wavelengths, whether the window holds there."""
    return [window.holds_at(nm) for nm in device.wavelengths_nm]


def ideal_amplitudes(device: Device) -> IdealAmplitudes:
    """Return the |S| that meets the device's windows with the most margin.

    A lit port wishes for the middle of its window, or for 1 if it has no upper bound. Where the
    input has too little power for that, all give way evenly. With sums over the ports:

        P = lowest + wish * min(1, (1 - sum of lowest) / sum of wishes)

    The windows on a ratio then move power between their ports. A dark port's ideal is 0.
    """
    lowest, highest = power_bounds(device)
    is_lit = lowest > 0
    wishes_if_lit = np.where(highest < 1, (highest - lowest) / 2, 1 - lowest)
    wishes = np.where(is_lit, wishes_if_lit, 0)
    total_wishes = wishes.sum(axis=1, keepdims=True).clip(min=1e-12)
    spare = (1 - lowest.sum(axis=1, keepdims=True)).clip(min=0)
    powers = lowest + wishes * np.minimum(1, spare / total_wishes)

    joint_windows = [window for window in device.windows if window.is_joint]
    for _ in range(_SHARING_ROUNDS):
        for window in joint_windows:
            column = device.inputs.index(window.input - 1)
            for row in np.flatnonzero(holds_by_wavelength(device, window)):
                if window.out_of:
                    _share_out(powers[row, :, column], window)
                else:
                    spare[row, 0, column] = min(spare[row, 0, column], 1 - window.min)

    amplitudes = np.sqrt(powers)
    tolerances = np.where(is_lit, amplitudes - np.sqrt(lowest), np.sqrt(highest))
    return IdealAmplitudes(
        amplitudes=amplitudes,
        tolerances=tolerances.clip(min=_LEAST_TOLERANCE),
        allowances=spare[:, 0].clip(_LEAST_ALLOWANCE, _MOST_ALLOWANCE),
    )


def _share_out(powers: np.ndarray, window: Window) -> None:
    """Move power between a window's ports, in place, so that its ratio lies in its middle.

    `powers` is shaped (ports,).
    """
    own_ports = [port - 1 for port in (window.port, *window.plus)]
    other_ports = [port for port in window.ports if port not in own_ports]
    total = powers[window.ports].sum()
    own_share = (window.min + window.max) / 2
    for ports, share in ((own_ports, own_share), (other_ports, 1 - own_share)):
        powers[ports] *= share * total / max(powers[ports].sum(), ANY_LIGHT)


def asks_for_a_split(device: Device) -> bool:
    """Return whether the sum of the transmitted powers could be perfect, yet miss the targets."""
    lowest, highest = power_bounds(device)
    is_lit = lowest > 0
    lights_several_ports = (is_lit.sum(axis=1) > 1).any()
    if lights_several_ports and device.symmetry == "none":
        return True
    if device.phases or any(window.is_joint for window in device.windows):
        return True
    caps_a_lit_port = (is_lit & (highest < 1)).any()
    return bool(caps_a_lit_port or not is_lit.any())


def window_errors(device: Device) -> Iterator[str]:
    """Say which windows and phases are malformed, or do not suit the objective."""
    port_errors = list(_unknown_port_errors(device))
    if port_errors:
        yield from port_errors
        return
    lowest, highest = power_bounds(device)
    yield from _bound_errors(device, lowest, highest)
    yield from _dark_phase_errors(device, is_lit=lowest > 0)
    yield from _objective_errors(device, is_lit=lowest > 0, has_a_ceiling=highest < 1)


def _unknown_port_errors(device: Device) -> Iterator[str]:
    # Each key that names ports, with the highest that it names.
    named_ports = []
    for index, window in enumerate(device.windows):
        place = window.term.rpartition(".")[0] or f"windows.{index}"
        if window.term:
            port_key = f"{place}.to"
        else:
            port_key = f"{place}.port"
        named_ports.append((port_key, max(window.ports) + 1))
        named_ports.append((f"{place}.input", window.input))
    for index, phase in enumerate(device.phases):
        named_ports.append((f"phases.{index}.ports", max(phase.ports)))
        named_ports.append((f"phases.{index}.input", phase.input))
    # Several windows may stand for one target, which is blamed once.
    for key, port in dict.fromkeys(named_ports):
        if port > device.port_count:
            yield f"{key}: there is no port {port}. Allowed: 1 to {device.port_count}."


def _bound_errors(device: Device, lowest: np.ndarray, highest: np.ndarray) -> Iterator[str]:
    is_closed = lowest >= highest
    for index, window in enumerate(device.windows):
        column = device.inputs.index(window.input - 1)
        if window.min >= window.max or is_closed[:, window.port - 1, column].any():
            yield f"{window.key(index)}: leaves port {window.port} no power between min and max."
        own_ports = {window.port, *window.plus}
        if window.out_of and not own_ports < set(window.out_of):
            yield f"windows.{index}.out_of: should list the window's own ports, and another."


def _dark_phase_errors(device: Device, is_lit: np.ndarray) -> Iterator[str]:
    for index, phase in enumerate(device.phases):
        first, second = phase.ports
        column = device.inputs.index(phase.input - 1)
        are_both_lit = is_lit[:, [first - 1, second - 1], column].all()
        if first == second or not are_both_lit:
            yield (
                f"phases.{index}.ports: should be two ports that each have a window with a min "
                f"above 0, from input {phase.input} and at every wavelength: darkness has no phase."
            )


def _objective_errors(
    device: Device, is_lit: np.ndarray, has_a_ceiling: np.ndarray
) -> Iterator[str]:
    if not (is_lit.any() or has_a_ceiling.any()):
        yield "windows: one should have a min above 0 or a max below 1, at one of wavelengths_nm."
    elif not is_lit.any() and device.objective in ("mean", "worst"):
        yield (
            f"objective: '{device.objective}' raises the transmission, but no window has a min "
            "above 0. Use 'targets'."
        )
    elif device.objective == "worst":
        lights_a_port = np.asarray(is_lit.any(axis=1))
        ever_lights_a_port = lights_a_port.any(axis=0)
        if not lights_a_port[:, ever_lights_a_port].all():
            yield "objective: 'worst' needs a window with a min above 0 at every wavelength."


def window_input_errors(device: Device) -> Iterator[str]:
    """Say which windows have a band in micrometres, or one that holds none of the wavelengths."""
    ports_with_a_window = {
        window.port for window in device.windows if any(holds_by_wavelength(device, window))
    }
    may_have_idle_windows = _is_scored_in_part(device)
    for index, window in enumerate(device.windows):
        band_ends_nm = {"from_nm": window.from_nm, "below_nm": window.below_nm}
        given_nm = {key: nm for key, nm in band_ends_nm.items() if nm}
        unit_errors: list[str] = []
        for key, nm in given_nm.items():
            unit_errors += micrometre_errors(
                f"{window.key(index)}.{key}", nm, SHORTEST_WAVELENGTH_NM
            )
        yield from unit_errors

        may_be_idle = may_have_idle_windows and window.port in ports_with_a_window
        if unit_errors or may_be_idle or any(holds_by_wavelength(device, window)):
            continue
        given = ", ".join(f"{key}: {nm:g}" for key, nm in given_nm.items())
        yield (
            f"{window.key(index)}: with {given} it holds at none of wavelengths_nm. "
            "Give windows whose bands hold your wavelengths."
        )


def _is_scored_in_part(device: Device) -> bool:
    """Return whether the device has one wavelength, or is a preset at some of its own.

    A demultiplexer may be scored in one of its bands, in which the other's windows are idle.
    """
    if len(device.wavelengths_nm) == 1:
        return True
    if "windows" in device.model_fields_set:
        return False
    preset_nm = type(device).model_fields["wavelengths_nm"].default
    return set(device.wavelengths_nm) <= set(preset_nm)


def window_warnings(device: Device) -> Iterator[str]:
    """Warn of wavelengths that a window's band just fails to hold, or that no window holds."""
    warned_nm = set()
    for index, window in enumerate(device.windows):
        nm = window.below_nm
        if nm is None or nm not in device.wavelengths_nm:
            continue
        paths = {(other.port, other.input) for other in device.windows if other.holds_at(nm)}
        if (window.port, window.input) not in paths:
            warned_nm.add(nm)
            yield (
                f"windows.{index}.below_nm = {nm:g} leaves out {nm:g} nm itself, where port "
                f"{window.port} then has no window. To take it in, give {nm + 0.5:g}."
            )

    # A dense band is a spectrum to look at, and may well reach past the windows.
    if len(device.wavelengths_nm) > MOST_SOLVED_WAVELENGTHS:
        return
    bare_nm = []
    for nm in device.wavelengths_nm:
        has_a_window = any(window.holds_at(nm) for window in device.windows)
        if not has_a_window and nm not in warned_nm:
            bare_nm.append(nm)
    if bare_nm:
        listed = ", ".join(f"{nm:g}" for nm in bare_nm)
        yield f"windows: none holds at {listed} nm, so nothing is asked of the design there."
