"""The mode solver, against the closed form of a slab."""

import numpy as np
import pytest
from scipy.optimize import brentq

from hsray.solvers.fdtd.modes import guided_modes
from hsray.solvers.fdtd.sections import lone_section
from tests.solvers.fdtd.slabs import parts_of


def modes_of(width_nm, polarization, count):
    _, slab, _, _ = parts_of(width_nm=width_nm, polarization=polarization)
    return guided_modes(
        lone_section(slab.stack, slab.ports[0], 20, 1550), 1550, polarization, count
    )


@pytest.mark.parametrize(("polarization", "ratio"), [("te", 1), ("tm", (3.476 / 1.444) ** 2)])
def test_a_wide_guide_has_the_index_of_its_slab(polarization, ratio):
    def mismatch(index):
        inside, outside = np.sqrt([3.476**2 - index**2, index**2 - 1.444**2])
        return np.pi * 220 / 1550 * inside - np.arctan(ratio * outside / inside)

    expected = np.sqrt(brentq(mismatch, 1.445, 3.475) ** 2 - (1550 / 2 / 6000) ** 2)
    (mode,) = modes_of(6000, polarization, 1)
    assert mode.effective_index == pytest.approx(expected, abs=0.01)


def test_modes_are_orthonormal_and_alternate_in_parity():
    modes = modes_of(1200, "te", 3)
    overlaps = [[np.vdot(a.weights, b.electric) for b in modes] for a in modes]
    np.testing.assert_allclose(overlaps, np.eye(3), atol=1e-6)
    assert [round(mode.profile @ mode.profile[::-1]) for mode in modes] == [1, -1, 1]


def test_a_mode_that_is_cut_off_is_not_given():
    assert len(modes_of(300, "te", 3)) == 1
