"""The solver's own description of a straight guide, for the tests of its parts."""

from hsray.problems.waveguide.slab_model import SlabModel
from hsray.solvers.fdtd.mesh import make_mesh
from hsray.solvers.fdtd.slab import Media
from tests.wires import wire

NO_SLAB = dict.fromkeys(["thickness_nm", "core_index", "cladding_index"])


def parts_of(stack=None, **settings):
    """The problem, its slab, and the media and the mesh at 1550 nm."""
    problem, _ = wire(**settings | (NO_SLAB | {"process": stack} if stack else {}))
    slab = SlabModel(problem.settings).slab
    return problem, slab, Media.of(slab.stack, 1550), make_mesh(slab, (1550, 1550))
