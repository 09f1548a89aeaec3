"""TM light on coarse cells, against the closed form of a slab."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.wires import through, wire

LENGTH_NM, WIDTH_NM = 400, 5000


def slab_tm_index(thickness_nm, top_index):
    def mismatch(index):
        inside, sides = np.sqrt(3.476**2 - index**2), np.array([1.444, top_index])
        turns = np.arctan((3.476 / sides) ** 2 * np.sqrt(index**2 - sides**2) / inside)
        return 2 * np.pi * thickness_nm / 1550 * inside - turns.sum()

    return brentq(mismatch, 1.445, 3.475)


@pytest.mark.parametrize(("thickness_nm", "top_index"), [(220, 1.444), (220, 1.0), (300, 1.0)])
def test_a_wide_guide_delays_tm_light_as_its_slab_does(thickness_nm, top_index):
    settings = {"thickness_nm": thickness_nm, "top_index": top_index, "symmetry": "mirror_xy"}
    problem, design = wire(LENGTH_NM, WIDTH_NM, polarization="tm", **settings)
    (radians,) = -np.angle(through(problem, design)) % (2 * np.pi)
    # Along the guide, a cell d delays a wave of wavenumber k by 2 arcsin(k d / 2).
    cell_nm = problem.settings.cell_nm
    index = np.sin(radians / LENGTH_NM * cell_nm / 2) / cell_nm * 1550 / np.pi
    expected = np.sqrt(slab_tm_index(thickness_nm, top_index) ** 2 - (1550 / 2 / WIDTH_NM) ** 2)
    assert index == pytest.approx(expected, abs=0.003)
