"""The names under which a device's powers, phases and targets are stored and shown."""

from typing import NamedTuple

from hsray.problems.outcomes import Unit
from hsray.problems.waveguide.description import Phase, Window

_FIGURES = ("insertion_loss_db", "excess_loss_db", "return_loss_db", "crosstalk_db", "imbalance_db")


class Wording(NamedTuple):
    """How the verdict presents a window."""

    #: What is measured, like "insertion loss, port 1 to 2".
    name: str
    unit: Unit
    #: The datasheet's figure that it counts towards, if any.
    figure: str = ""


def power_name(port: int, source: int, nm: str) -> str:
    """Return the name of the metric for the power of one path, like "port3_from2_1550".

    Args:
        port: The port by which the light leaves. Ports count from 0 here, and from 1 in the name.
        source: The port by which it enters. The name leaves out the first port.
        nm: The wavelength in nm, as the name writes it.
    """
    if port == source:
        name = "reflection"
    else:
        name = f"port{port + 1}"
    if source == 0:
        return f"{name}_{nm}"
    return f"{name}_from{source + 1}_{nm}"


def phase_name(phase: Phase, nm: str) -> str:
    """Return the name of the metric for a phase target, like "phase4_minus3_from1_1550"."""
    return f"phase{phase.ports[1]}_minus{phase.ports[0]}_from{phase.input}_{nm}"


def path_label(port: int, source: int) -> str:
    """Describe the path from `source` to `port` in words. Both are given from 0."""
    if port == source:
        return f"reflection in port {port + 1}"
    return f"port {source + 1} to {port + 1}"


def phase_label(phase: Phase) -> str:
    """Describe in words the difference that a phase target is about."""
    return f"phase of port {phase.ports[1]} over {phase.ports[0]}, from {phase.input}"


def wording_of(window: Window) -> Wording:
    """Return the name and the unit under which the verdict shows a window."""
    path = path_label(window.port - 1, window.input - 1)
    for port in window.plus:
        path += f" + {port}"
    if window.out_of:
        path += f" out of {' + '.join(map(str, window.out_of))}"

    figure = _figure_of(window)
    if figure == "insertion_loss_db":
        return Wording(f"insertion loss, {path}", "loss", figure)
    if figure == "excess_loss_db":
        return Wording(f"excess loss, {path}", "loss", figure)
    if figure == "return_loss_db":
        return Wording(f"return loss in port {window.input}", "loss", figure)
    if figure == "crosstalk_db":
        return Wording(f"crosstalk, {path}", "share", figure)
    if figure == "imbalance_db":
        first, second = window.out_of
        name = f"imbalance of ports {first} and {second}, from {window.input}"
        return Wording(name, "imbalance", figure)
    if not window.out_of:
        return Wording(path, "share")
    if window.term:
        return Wording(f"split, {path}", "percent")
    return Wording(path, "percent")


def _figure_of(window: Window) -> str:
    """Return the datasheet's figure that a window bounds, or "" if it bounds none.

    A window that stands for a key of `targets` names its figure. For one that the user wrote
    directly, the figure follows from the bounds.
    """
    key = window.term.rpartition(".")[2]
    if key in _FIGURES:
        return key
    if window.out_of:
        return ""
    low, high = window.bounds
    if low and not high:
        if window.plus:
            return "excess_loss_db"
        return "insertion_loss_db"
    if high and not low and not window.plus:
        if window.port == window.input:
            return "return_loss_db"
        return "crosstalk_db"
    return ""
