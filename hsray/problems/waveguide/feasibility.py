"""Targets that no device can meet, by conservation of energy, reciprocity or its own symmetry.

A symmetry g of the guides gives S[p, q] = ± S[g p, g q], with a minus for each odd mode that g
turns over, and reciprocity gives S[p, q] = S[q, p]. Entries so tied must share one power.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from hsray.geometry.symmetry import matrices
from hsray.problems.waveguide.description import Device, Port
from hsray.problems.waveguide.fibre_settings import Fibre
from hsray.problems.waveguide.model import Model
from hsray.problems.waveguide.windows import ideal_amplitudes, power_bounds

AnyPort = Port | Fibre
Entry = tuple[AnyPort, AnyPort]
#: Where a matrix takes a port, and the sign that its mode gets.
Image = Callable[[AnyPort, np.ndarray], tuple[AnyPort, int]]


def forbidden_targets(model: Model) -> Iterator[str]:
    device = model.device
    lowest, highest = power_bounds(device)
    group = [g for g in model.matrices if _keeps_the_guides(device, g)]
    ports = model.all_ports
    # Wavelengths with the same bounds stand or fall together.
    for at in np.unique(np.hstack([lowest, highest]), axis=0, return_index=True)[1]:
        nm = device.wavelengths_nm[at]
        bounds = {
            (port, ports[source]): (lowest[at, index, entry], highest[at, index, entry])
            for index, port in enumerate(ports)
            for entry, source in enumerate(device.inputs)
        }
        parities = {port: model.mode_parity(port, nm) for port in model.ports}
        image = partial(_signed_image, parities)
        yield from (errors := list(_phase_conflicts(model, lowest[at], group, image)))
        if errors:
            return
        for cause, ties in (("windows", group[:1]), ("symmetry", group)):
            if error := next(_conflicts(ports, bounds, ties, image), None):
                blame = f"'{device.symmetry}' forbids the target: " if cause == "symmetry" else ""
                yield f"{cause}: {blame}at {nm:g} nm, {error}"
                return


def symmetry_warnings(device: Device) -> Iterator[str]:
    """A mirror that keeps one end of a path, and sends the other where no guide is."""
    lowest, guides = power_bounds(device)[0].max(axis=0), {port.guide for port in device.ports}
    for g in matrices(device.symmetry):
        for index, entry in np.argwhere(lowest > 0.5):
            if len(device.ports) in (index, device.inputs[entry]):
                continue  # That is the fibre.
            ends = device.ports[device.inputs[entry]], device.ports[index]
            images = [end.guide.image(g) for end in ends]
            is_kept = any(end.guide == image for end, image in zip(ends, images, strict=True))
            if is_kept and not guides.issuperset(images):
                yield (
                    f"symmetry '{device.symmetry}' mirrors the path to port {index + 1} onto one "
                    "with no guide, which takes about half of the light."
                )
                return


def suits_its_symmetry(model: Model) -> bool:
    """Whether the symmetry takes each port to a port, and each target to one that asks the same."""
    device, ports = model.device, model.all_ports
    if len(model.matrices) < len(matrices(device.symmetry)):
        return False
    ideal = ideal_amplitudes(device)[0]
    wanted = {
        (port, ports[source]): ideal[:, index, entry]
        for index, port in enumerate(ports)
        for entry, source in enumerate(device.inputs)
    }
    for g in model.matrices:
        if not (_keeps_the_guides(device, g) and {_image(port, g) for port in ports} == {*ports}):
            return False
        for (out, source), own in wanted.items():
            entry = _image(out, g), _image(source, g)
            if not all(np.allclose(wanted.get(each, own), own) for each in (entry, entry[::-1])):
                return False
    return True


def _conflicts(
    ports: list[AnyPort],
    bounds: dict[Entry, tuple[float, float]],
    group: list[np.ndarray],
    image: Image,
) -> Iterator[str]:
    def name(port: AnyPort) -> str:
        return f"port {ports.index(port) + 1}"

    law = "symmetry" if len(group) > 1 else "reciprocity"
    least: dict[AnyPort, dict[AnyPort, float]] = {}
    for (out, source), (low, _) in bounds.items():
        if not low:
            continue
        signs: dict[Entry, int] = {}
        for g in group:
            (p, p_sign), (q, q_sign) = image(out, g), image(source, g)
            for entry in ((p, q), (q, p)):
                if signs.setdefault(entry, p_sign * q_sign) != p_sign * q_sign:
                    yield f"the modes of {name(source)} and {name(out)} have opposite parity."
        for p, q in signs:
            if low > bounds.get((p, q), (0, 1))[1]:
                yield (
                    f"by {law}, the power from {name(source)} to {name(out)} equals that from "
                    f"{name(q)} to {name(p)}, but their windows do not overlap."
                )
            column = least.setdefault(q, {})
            column[p] = max(low, column.get(p, 0))
    for port, column in least.items():
        if (total := sum(column.values())) > 1 + 1e-9 and port in ports:
            own = sum(low for (_, source), (low, _) in bounds.items() if source == port)
            reason = f"by {law}, " if total > own + 1e-9 else ""
            yield (
                f"{reason}the light from {name(port)} would leave with {total:.3g} times its "
                "power, but energy is conserved."
            )


def _phase_conflicts(
    model: Model, lowest: np.ndarray, group: list[np.ndarray], image: Image
) -> Iterator[str]:
    """Two columns a and b of a passive S obey |a* b|^2 <= (1 - |a|^2)(1 - |b|^2).

    `lowest` is (ports, inputs). A mirror that swaps two inputs also swaps their phase targets.
    """
    device, ports = model.device, model.all_ports
    wanted: dict[tuple[AnyPort, ...], tuple[float, float, np.ndarray]] = {}
    for index, phase in enumerate(device.phases):
        floors = lowest[np.subtract(phase.ports, 1), device.inputs.index(phase.input - 1)]
        for g in group:
            (source, _), (a, a_sign), (b, b_sign) = (
                image(ports[number - 1], g) for number in (phase.input, *phase.ports)
            )
            degrees = phase.degrees + (180 if a_sign != b_sign else 0)
            for key, turn in (((source, a, b), 1), ((source, b, a), -1)):
                own = turn * degrees, phase.tolerance_deg, floors[::turn]
                if _apart_deg(wanted.setdefault(key, own)[0], own[0]) > wanted[key][1] + own[1]:
                    yield f"phases.{index}: another phase, or the symmetry, contradicts it."
                    return
    for (first, x), (second, y) in itertools.combinations(wanted.items(), 2):
        if first[1:] == second[1:]:
            angle = math.radians(min(180, _apart_deg(x[0], y[0]) + x[1] + y[1]))
            one, other = np.sqrt(x[2] * y[2])
            overlap = (
                abs(one + other * np.exp(1j * angle)) ** 2
                if angle < math.pi / 2
                else (max(one, other) * math.sin(angle)) ** 2
            )
            if overlap > (1 - x[2].sum()) * (1 - y[2].sum()) + 1e-9:
                yield (
                    "phases: light from two inputs at once would leave with more power than it "
                    "brought. Their phase differences must lie about 180 degrees apart."
                )
                return


def _apart_deg(first: float, second: float) -> float:
    return abs((first - second + 180) % 360 - 180)


def _keeps_the_guides(device: Device, g: np.ndarray) -> bool:
    strips = {strip for port in device.ports for strip in device.strips_of(port)}
    return {strip.image(g) for strip in strips} == strips


def _image(port: AnyPort, g: np.ndarray) -> AnyPort:
    """Where one of a model's matrices takes a port. None of them moves a fibre."""
    if isinstance(port, Fibre):
        return port
    guide = port.guide.image(g)
    return port.model_copy(update={"side": guide.side, "offset_nm": guide.offset_nm})


def _signed_image(parities: dict[Port, int], port: AnyPort, g: np.ndarray) -> tuple[AnyPort, int]:
    if isinstance(port, Fibre):
        return port, int(np.diag(g)[1 if port.polarization == "te" else 0])
    is_turned_over = g[:, 1 - port.guide.axis].sum() < 0
    handedness = round(np.linalg.det(g)) if port.polarization == "te" else 1
    return _image(port, g), handedness * (parities[port] if is_turned_over else 1)
