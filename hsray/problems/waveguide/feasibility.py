"""Targets that no device can meet, by conservation of energy, reciprocity or its own symmetry.

A symmetry g of the guides gives S[p, q] = ± S[g p, g q], with a minus for each odd mode that g
turns over, and reciprocity gives S[p, q] = S[q, p]. Entries so tied must share one power.

A mirror or a turn is a 2 x 2 matrix on (x, y). A group is a list of them, with the identity first.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hsray.geometry.symmetry import matrices
from hsray.problems.waveguide.description import Device, Port
from hsray.problems.waveguide.fibre_settings import Fibre
from hsray.problems.waveguide.model import Model
from hsray.problems.waveguide.windows import ideal_amplitudes, power_bounds

AnyPort = Port | Fibre
#: An entry of S: the port by which the light leaves, and the one by which it enters.
Entry = tuple[AnyPort, AnyPort]
#: A function that gives where a matrix takes a port, and the sign that its mode gets.
SignedImage = Callable[[AnyPort, np.ndarray], tuple[AnyPort, int]]

# By this much, a sum of powers may pass its limit through rounding alone.
_ROUNDING = 1e-9


class _WantedPhase(NamedTuple):
    """The phase by which one port should lead another, for one input."""

    degrees: float
    tolerance_deg: float
    #: The lower bounds on the powers in the two ports, shaped (2,).
    least_powers: np.ndarray


def forbidden_targets(model: Model) -> Iterator[str]:
    """Yield an error for the first target that no passive, reciprocal device can meet, if any.

    Args:
        model: The model of a device that has no `window_errors`.
    """
    device = model.device
    ports = model.all_ports
    lowest, highest = power_bounds(device)
    group = [matrix for matrix in model.matrices if _keeps_the_guides(device, matrix)]
    # Wavelengths with the same bounds stand or fall together.
    _, distinct_rows = np.unique(np.hstack([lowest, highest]), axis=0, return_index=True)
    for row in distinct_rows:
        nm = device.wavelengths_nm[row]
        parities = {port: model.mode_parity(port, nm) for port in model.ports}
        signed_image = partial(_signed_image, parities)

        conflict = _phase_conflict(model, lowest[row], group, signed_image)
        if conflict:
            yield conflict
            return

        bounds = {}
        for entry, (index, column) in _places_of_entries(model).items():
            bounds[entry] = (lowest[row, index, column], highest[row, index, column])
        # The symmetry is blamed only for what the identity alone allows.
        conflict = _power_conflict(ports, bounds, group[:1], signed_image)
        if conflict:
            yield f"windows: at {nm:g} nm, {conflict}"
            return
        conflict = _power_conflict(ports, bounds, group, signed_image)
        if conflict:
            yield f"symmetry: '{device.symmetry}' forbids the target: at {nm:g} nm, {conflict}"
            return


def symmetry_warnings(device: Device) -> Iterator[str]:
    """Warn of a mirror that keeps one end of a main path, and sends the other where no guide is."""
    lowest, _ = power_bounds(device)
    main_paths = np.argwhere(lowest.max(axis=0) > 0.5)
    guides = {port.guide for port in device.ports}
    fibre_index = len(device.ports)
    for matrix in matrices(device.symmetry):
        for index, column in main_paths:
            source = device.inputs[column]
            if fibre_index in (index, source):
                continue
            ends = [device.ports[source].guide, device.ports[index].guide]
            keeps_an_end = any(end.image(matrix) == end for end in ends)
            loses_an_end = any(end.image(matrix) not in guides for end in ends)
            if keeps_an_end and loses_an_end:
                yield (
                    f"symmetry '{device.symmetry}' mirrors the path to port {index + 1} onto one "
                    "with no guide, which takes about half of the light."
                )
                return


def suits_its_symmetry(model: Model) -> bool:
    """Return whether the device's symmetry can be imposed on its design at no cost to its targets.

    The materials and the fibre must have that symmetry too. It must take each port to a port, and
    each target to one that asks the same.
    """
    device = model.device
    ports = model.all_ports
    if len(model.matrices) < len(matrices(device.symmetry)):
        return False
    amplitudes = ideal_amplitudes(device).amplitudes
    ideals = {
        entry: amplitudes[:, index, column]
        for entry, (index, column) in _places_of_entries(model).items()
    }
    for matrix in model.matrices:
        if not _keeps_the_guides(device, matrix):
            return False
        if {_image(port, matrix) for port in ports} != set(ports):
            return False
        for (output, source), ideal in ideals.items():
            image = (_image(output, matrix), _image(source, matrix))
            for tied in (image, image[::-1]):
                if not np.allclose(ideals.get(tied, ideal), ideal):
                    return False
    return True


def _places_of_entries(model: Model) -> dict[Entry, tuple[int, int]]:
    """Return where each solved entry of S lies along the axes of the ports and of the inputs."""
    ports = model.all_ports
    places = {}
    for index, port in enumerate(ports):
        for column, source in enumerate(model.device.inputs):
            places[port, ports[source]] = (index, column)
    return places


def _power_conflict(
    ports: list[AnyPort],
    bounds: dict[Entry, tuple[float, float]],
    group: list[np.ndarray],
    signed_image: SignedImage,
) -> str | None:
    """Say why no S with the group's symmetry has powers within these bounds, or return None."""

    def name(port: AnyPort) -> str:
        return f"port {ports.index(port) + 1}"

    if len(group) > 1:
        law = "symmetry"
    else:
        law = "reciprocity"

    # For each input, the least power that must leave by each port.
    least_powers: dict[AnyPort, dict[AnyPort, float]] = {}
    for (output, source), (low, _) in bounds.items():
        if not low:
            continue
        tied_entries = _tied_entries((output, source), group, signed_image)
        if tied_entries is None:
            return f"the modes of {name(source)} and {name(output)} have opposite parity."
        for tied_output, tied_source in tied_entries:
            _, tied_high = bounds.get((tied_output, tied_source), (0, 1))
            if low > tied_high:
                return (
                    f"by {law}, the power from {name(source)} to {name(output)} equals that from "
                    f"{name(tied_source)} to {name(tied_output)}, but their windows do not overlap."
                )
            by_output = least_powers.setdefault(tied_source, {})
            by_output[tied_output] = max(low, by_output.get(tied_output, 0))

    for port, by_output in least_powers.items():
        total = sum(by_output.values())
        if total > 1 + _ROUNDING and port in ports:
            asked = sum(low for (_, source), (low, _) in bounds.items() if source == port)
            reason = ""
            if total > asked + _ROUNDING:
                reason = f"by {law}, "
            return (
                f"{reason}the light from {name(port)} would leave with {total:.3g} times its "
                "power, but energy is conserved."
            )
    return None


def _tied_entries(
    entry: Entry, group: list[np.ndarray], signed_image: SignedImage
) -> list[Entry] | None:
    """Return the entries of S that equal ± this one, or None if it equals minus itself."""
    output, source = entry
    signs: dict[Entry, int] = {}
    for matrix in group:
        output_image, output_sign = signed_image(output, matrix)
        source_image, source_sign = signed_image(source, matrix)
        sign = output_sign * source_sign
        for tied in ((output_image, source_image), (source_image, output_image)):
            if signs.setdefault(tied, sign) != sign:
                return None
    return list(signs)


def _phase_conflict(
    model: Model, lowest: np.ndarray, group: list[np.ndarray], signed_image: SignedImage
) -> str | None:
    """Return an error if the phase targets cannot all be met at one wavelength, or else None.

    `lowest` is shaped (ports, inputs). A mirror that swaps two inputs also swaps their phase
    targets.
    """
    device = model.device
    ports = model.all_ports
    # By the input, the port that lags and the port that leads.
    wanted: dict[tuple[AnyPort, AnyPort, AnyPort], _WantedPhase] = {}
    for index, phase in enumerate(device.phases):
        least_powers = lowest[np.subtract(phase.ports, 1), device.inputs.index(phase.input - 1)]
        for matrix in group:
            source, _ = signed_image(ports[phase.input - 1], matrix)
            first, first_sign = signed_image(ports[phase.ports[0] - 1], matrix)
            second, second_sign = signed_image(ports[phase.ports[1] - 1], matrix)
            degrees = phase.degrees
            if first_sign != second_sign:
                degrees += 180
            forwards = _WantedPhase(degrees, phase.tolerance_deg, least_powers)
            backwards = _WantedPhase(-degrees, phase.tolerance_deg, least_powers[::-1])
            both_ways = [((source, first, second), forwards), ((source, second, first), backwards)]
            for key, new in both_ways:
                known = wanted.setdefault(key, new)
                if _apart_deg(known.degrees, new.degrees) > known.tolerance_deg + new.tolerance_deg:
                    return f"phases.{index}: another phase, or the symmetry, contradicts it."

    for (one_key, one), (other_key, other) in itertools.combinations(wanted.items(), 2):
        have_the_same_outputs = one_key[1:] == other_key[1:]
        if have_the_same_outputs and _would_gain_power(one, other):
            return (
                "phases: light from two inputs at once would leave with more power than it "
                "brought. Their phase differences must lie about 180 degrees apart."
            )
    return None


def _would_gain_power(one: _WantedPhase, other: _WantedPhase) -> bool:
    """Return whether what two inputs ask of the same two ports is more than a passive S gives.

    Two columns a and b of a passive S obey |a* b|^2 <= (1 - |a|^2)(1 - |b|^2). The overlap a* b
    has one term from each port, and is least where the tolerances turn those furthest apart.
    """
    apart_deg = _apart_deg(one.degrees, other.degrees) + one.tolerance_deg + other.tolerance_deg
    angle_rad = math.radians(min(180, apart_deg))
    first_term, second_term = np.sqrt(one.least_powers * other.least_powers)
    if angle_rad < math.pi / 2:
        least_overlap = abs(first_term + second_term * np.exp(1j * angle_rad)) ** 2
    else:
        # The powers are only lower bounds, so the smaller term may grow to cancel more.
        least_overlap = (max(first_term, second_term) * math.sin(angle_rad)) ** 2
    most_overlap = (1 - one.least_powers.sum()) * (1 - other.least_powers.sum())
    return bool(least_overlap > most_overlap + _ROUNDING)


def _apart_deg(first_deg: float, second_deg: float) -> float:
    """Return the angle between two phases, from 0 to 180."""
    return abs((first_deg - second_deg + 180) % 360 - 180)


def _keeps_the_guides(device: Device, matrix: np.ndarray) -> bool:
    """Return whether the matrix takes each guide to a guide, on every mask."""
    strips = {strip for port in device.ports for strip in device.strips_of(port)}
    return {strip.image(matrix) for strip in strips} == strips


def _image(port: AnyPort, matrix: np.ndarray) -> AnyPort:
    """Return where one of a model's matrices takes a port. None of them moves a fibre."""
    if isinstance(port, Fibre):
        return port
    guide = port.guide.image(matrix)
    return port.model_copy(update={"side": guide.side, "offset_nm": guide.offset_nm})


def _signed_image(
    parities: dict[Port, int], port: AnyPort, matrix: np.ndarray
) -> tuple[AnyPort, int]:
    """Return where a matrix takes a port, and the sign that its mode gets on the way.

    `parities` has +1 for each port whose Hz (TE) or Ez (TM) is even across its guide, and else -1.
    """
    if isinstance(port, Fibre):
        # A fibre's E lies along y for TE light, and along x for TM.
        if port.polarization == "te":
            return port, int(matrix[1, 1])
        return port, int(matrix[0, 0])
    sign = 1
    if port.polarization == "te":
        # Hz changes its sign in a mirror, but not in a turn.
        sign = round(np.linalg.det(matrix))
    is_turned_over = matrix[:, 1 - port.guide.axis].sum() < 0
    if is_turned_over:
        sign *= parities[port]
    return _image(port, matrix), sign
