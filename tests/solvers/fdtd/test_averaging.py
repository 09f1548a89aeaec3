"""The inverse permittivity of the cells that an edge cuts."""

import numpy as np
import pytest
import torch

from hsray.solvers.fdtd.averaging import Averager
from tests.solvers.fdtd.slabs import parts_of

CORE, CLADDING = 3.476**2, 1.444**2


def averaged(solid):
    """xx, yy, zz and xy in the slab's middle, within the region. `solid` takes x and y in nm."""
    problem, slab, media, mesh = parts_of(length_nm=800, width_nm=400)
    averager = Averager(slab, media, mesh, problem.region)
    design = solid(*(np.indices(problem.shape) + 0.5) * 10 - 400)
    level = mesh.z.origin - averager.levels.start
    inside = tuple(slice(axis.origin - 4, axis.origin + 5) for axis in mesh.axes[:2])
    return [part[*inside, level].numpy() for part in averager(torch.tensor(design * 1.0))]


def test_a_gray_material_has_its_own_permittivity():
    *diagonal, xy = averaged(lambda x, y: np.full(x.shape, 0.3))
    np.testing.assert_allclose(diagonal, 1 / (0.3 * CORE + 0.7 * CLADDING))
    assert not xy.any()


def test_e_along_an_edge_meets_the_mean_and_e_across_it_the_harmonic_mean():
    xx, yy, zz, xy = averaged(lambda x, y: x < 10)
    # Ex has the cell from 0 to 40 nm, and Ey and Ez that from -20 to 20 nm.
    assert xx[4, 4] == pytest.approx(0.25 / CORE + 0.75 / CLADDING, rel=0.02)
    assert [yy[4, 4], zz[4, 4]] == pytest.approx([1 / (0.75 * CORE + 0.25 * CLADDING)] * 2)
    assert abs(xy).max() < 1e-12


@pytest.mark.parametrize("slope", [1, -1])
def test_a_slanted_edge_couples_x_and_y(slope):
    *_, xy = averaged(lambda x, y: 0.5 - np.sign(x + slope * y) / 2)
    difference = (1 / CORE + 1 / CLADDING) / 2 - 2 / (CORE + CLADDING)
    assert xy[4, 4] == pytest.approx(slope * difference / 2, rel=0.05)
