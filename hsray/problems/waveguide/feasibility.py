"""Targets that no device can meet, by conservation of energy or by its own symmetry.

A symmetry g of the guides gives S[p, q] = ± S[g p, g q], with a minus for each odd mode that g
turns over, and reciprocity gives S[p, q] = S[q, p]. Entries so tied must share one power.
"""

from collections.abc import Iterator

import numpy as np

from hsray.problems.waveguide.description import SIDES, Device, Port
from hsray.problems.waveguide.targets import power_bounds
from hsray.projection.symmetry import matrices

Entry = tuple[Port, Port]


def forbidden_targets(device: Device) -> Iterator[str]:
    lowest, highest = power_bounds(device)
    group = [g for g in matrices(device.symmetry) if _keeps_the_guides(device, g)]
    for at, nm in enumerate(device.wavelengths_nm):
        bounds = {
            (port, device.ports[0]): (lowest[at, index], highest[at, index])
            for index, port in enumerate(device.ports)
        }
        for cause, ties in (("windows", group[:1]), ("symmetry", group)):
            if fault := next(_conflicts(device, bounds, ties), None):
                blame = f"'{device.symmetry}' forbids the target: " * (cause == "symmetry")
                yield f"{cause}: {blame}at {nm:g} nm, {fault}"
                return


def symmetry_cautions(device: Device) -> Iterator[str]:
    """A mirror that keeps one end of a path, and sends the other where no guide is."""
    lowest, guides = power_bounds(device)[0].max(axis=0), {port.guide for port in device.ports}
    for g in matrices(device.symmetry):
        for index in np.flatnonzero(lowest > 0.5):
            ends = device.ports[0], device.ports[index]
            images = [_image(end, g)[0].guide for end in ends]
            is_kept = any(end.guide == image for end, image in zip(ends, images, strict=True))
            if is_kept and not guides.issuperset(images):
                yield (
                    f"symmetry '{device.symmetry}' mirrors the path to port {index + 1} onto one "
                    "with no guide, which takes about half of the light."
                )
                return


def _conflicts(
    device: Device, bounds: dict[Entry, tuple[float, float]], group: list[np.ndarray]
) -> Iterator[str]:
    def name(port: Port) -> str:
        return f"port {device.ports.index(port) + 1}"

    least: dict[Port, dict[Port, float]] = {}
    for (out, source), (low, _) in bounds.items():
        if not low:
            continue
        signs: dict[Entry, int] = {}
        for g in group:
            (p, p_sign), (q, q_sign) = _image(out, g), _image(source, g)
            for entry in ((p, q), (q, p)):
                if signs.setdefault(entry, p_sign * q_sign) != p_sign * q_sign:
                    yield f"the modes of {name(source)} and {name(out)} have opposite parity."
        for p, q in signs:
            if low > bounds.get((p, q), (0, 1))[1]:
                yield (
                    f"the power from {name(source)} to {name(out)} equals that from {name(q)} to "
                    f"{name(p)}, but their windows do not overlap."
                )
            column = least.setdefault(q, {})
            column[p] = max(low, column.get(p, 0))
    for port, column in least.items():
        if (total := sum(column.values())) > 1 + 1e-9 and port in device.ports:
            yield f"the light from {name(port)} would leave with {total:.3g} times its power."


def _keeps_the_guides(device: Device, g: np.ndarray) -> bool:
    return {_image(port, g)[0].guide for port in device.ports} == {p.guide for p in device.ports}


def _image(port: Port, g: np.ndarray) -> tuple[Port, int]:
    """Where the matrix `g` takes a port, and the sign that its mode gets."""
    axis, end = SIDES[port.side]
    new_axis = int(np.flatnonzero(g[:, axis])[0])
    new_end = end if g[new_axis, axis] > 0 else 1 - end
    side = next(side for side, place in SIDES.items() if place == (new_axis, new_end))
    turn = int(g[1 - new_axis, 1 - axis])
    moved = port.model_copy(update={"side": side, "offset_nm": turn * port.offset_nm + 0.0})
    return moved, turn ** (port.mode - 1)
