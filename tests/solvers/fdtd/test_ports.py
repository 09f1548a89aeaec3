"""A port's vector reads the wave that leaves, at the region's edge."""

import numpy as np
import pytest

from hsray.solvers.fdtd.ports import port_mode, port_vectors
from hsray.solvers.fdtd.sections import cross_section, section_place
from tests.solvers.fdtd.slabs import parts_of


@pytest.mark.parametrize("number", [0, 1])
def test_a_port_reads_its_outgoing_mode_alone(number):
    _, slab, media, mesh = parts_of(width_nm=1000, polarization="tm")
    port, place = slab.ports[number], section_place(slab, mesh, number)
    section = cross_section(slab, media, mesh, place, [port])
    vector = port_vectors(slab, media, mesh, np.array([1550.0]))[number]
    # Of the two planes, from the region's edge.
    distances_nm = abs(mesh.x.nodes_nm[np.unique(vector.places[1])[:: port.guide.outward]]) - 500

    def read(order, direction):
        mode = port_mode(section, type(port)(port.strips, order, "tm"), 1550)
        per_cell = 2 * np.arcsin(np.pi * mode.effective_index / 1550 * slab.cell_nm)
        phases = np.exp(-1j * direction * per_cell * distances_nm / slab.cell_nm)
        field = np.outer(phases, mode.electric).ravel() / np.sqrt(np.cos(per_cell / 2))
        return vector.spectra[0] @ vector.profiles @ field

    assert read(1, 1) == pytest.approx(1, abs=1e-6)
    assert abs(read(1, -1)) < 1e-6 and abs(read(2, 1)) < 1e-6
