"""A Mach-Zehnder interferometer from a handed-over splitter and bend, with no hsray.

Usage: python interferometer.py FOLDER. The splitter has its input on the left, and the bend leads
from the left to the bottom. It writes interferometer.gds, and prints the free spectral range.
"""

import importlib
import sys

import gdsfactory as gf
import numpy as np
import sax
from scipy.signal import argrelmin

# How far each arm swings out to make room for the bends, and how long the detour's legs are.
SWING_UM, LEG_UM = 3.0, 15.0


def lay_out(splitter, bend):
    """The upper arm takes a detour through four bends."""
    circuit, guide = gf.Component(), splitter.cross_section()

    def add(cell, port, to, is_mirrored=False):
        placed = circuit << cell
        placed.connect(port, to, mirror=is_mirrored)
        return placed

    def straight(length_um):
        return gf.components.straight(length=length_um, cross_section=guide)

    swing = gf.components.bend_s(size=(20, SWING_UM), cross_section=guide)
    first = circuit << splitter.component()
    lower, upper = sorted((first.ports["o2"], first.ports["o3"]), key=lambda port: port.y)
    start = end = add(swing, "o1", upper).ports["o2"]
    # Entered by o2 the bend turns left, and by o1 right.
    for entry, way_out, after_um in (("o2", "o1", LEG_UM), ("o1", "o2", 2), ("o1", "o2", LEG_UM)):
        end = add(bend.component(), entry, end).ports[way_out]
        end = add(straight(after_um), "o1", end).ports["o2"]
    end = add(bend.component(), "o2", end).ports["o1"]
    span_um = end.x - start.x
    second = add(splitter.component(), lower.name, add(swing, "o1", end, True).ports["o2"])
    end = add(straight(span_um), "o1", add(swing, "o1", lower, True).ports["o2"]).ports["o2"]
    add(swing, "o1", end)
    circuit.add_port("in", port=first.ports["o1"])
    circuit.add_port("out", port=second.ports["o1"])
    return circuit, 2 * LEG_UM + 2 - span_um


def transmission(circuit, splitter, bend, wavelengths_um, corner="as_drawn"):
    models = bend.models(corner) | splitter.models(corner)
    model, _ = sax.circuit(circuit.get_netlist(), models | {"bend_s": models["straight"]})
    return abs(np.asarray(model(wl=wavelengths_um)["in", "out"])) ** 2


def main(folder):
    sys.path.insert(0, folder)
    splitter, bend = map(importlib.import_module, ("splitter", "bend"))
    circuit, _ = lay_out(splitter, bend)
    circuit.write_gds("interferometer.gds")
    wavelengths_um = np.linspace(1.53, 1.57, 8001)
    dips_um = wavelengths_um[argrelmin(transmission(circuit, splitter, bend, wavelengths_um))]
    print(f"The free spectral range is {1000 * np.diff(dips_um).mean():.2f} nm.")


if __name__ == "__main__":
    main(*sys.argv[1:])
