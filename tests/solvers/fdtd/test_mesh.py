"""The Yee grid, and the absorber at its ends."""

import numpy as np
import pytest

from hsray.problems.waveguide.slab_model import SlabModel
from hsray.process.corners import Corner
from hsray.solvers.fdtd.mesh import make_mesh
from hsray.solvers.fdtd.pml import difference_coefficients
from tests import stacks
from tests.solvers.fdtd.slabs import parts_of


@pytest.mark.parametrize("stack", ["STRIP", "RIB", "SLOPED", "TWO_FILMS"])
def test_faces_lie_on_nodes_and_cells_grow_gently(stack):
    _, slab, media, mesh = parts_of(getattr(stacks, stack))
    assert all(abs(mesh.z.nodes_nm - nm).min() < 1e-6 for nm in slab.stack.faces_nm)
    for axis, size_nm in zip(mesh.axes, slab.size_nm, strict=False):
        widths_nm = np.diff(axis.nodes_nm)
        assert np.allclose(widths_nm[abs(axis.middles_nm) < size_nm / 2], slab.cell_nm)
        assert abs(np.diff(np.log(widths_nm))).max() < np.log(1.31)
    courant_nm = np.linalg.norm([1 / np.diff(axis.nodes_nm).min() for axis in mesh.axes]) ** -1
    assert 0.9 < mesh.step_nm / (courant_nm * media.gap.min() ** 0.5) < 1


def test_a_thicker_film_stretches_its_cells_and_keeps_their_count():
    problem, _, _, drawn = parts_of(stacks.RIB)
    slab = SlabModel(problem.settings, Corner.of({"thickness_nm": 30})).slab
    thicker = make_mesh(slab, (1550, 1550))
    assert [axis.cells for axis in thicker.axes] == [axis.cells for axis in drawn.axes]
    assert np.diff(slab.stack.faces_nm) == pytest.approx([120, 130])
    assert all(abs(thicker.z.nodes_nm - nm).min() < 1e-6 for nm in slab.stack.faces_nm)


def test_the_absorber_returns_no_plane_wave():
    """A pulse on a line along z, stepped with the solver's own coefficients."""
    _, _, _, mesh = parts_of()
    frequency = 2 * np.pi / 1550
    (h_ratio, h_decay, h_gain), (e_ratio, e_decay, e_gain) = (
        difference_coefficients(mesh, 2, 0, field, 1.444, frequency) for field in "he"
    )
    e, h, e_kept, h_kept = np.zeros((4, mesh.z.cells))
    peaks = []
    for time_nm in np.arange(1600) * mesh.step_nm:
        ahead = np.diff(e, append=0)
        h, h_kept = h - (h_ratio * ahead + h_kept), h_decay * h_kept + h_gain * ahead
        behind = np.diff(h, prepend=0)
        e, e_kept = e - (e_ratio * behind + e_kept) / 1.444**2, e_decay * e_kept + e_gain * behind
        phase = frequency * (time_nm - 8000)
        e[mesh.z.origin] += np.sin(phase) * np.exp(-((phase / 8) ** 2))
        peaks.append(abs(e).max())
    assert max(peaks[-400:]) < 1e-3 * max(peaks)
