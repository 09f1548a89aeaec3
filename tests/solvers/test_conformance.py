"""What every waveguide solver must get right. A new solver adds a line to SOLVERS."""

import numpy as np
import pytest
import torch
from scipy.optimize import brentq

import hsray
from hsray.geometry.blur import gaussian_blur
from hsray.geometry.symmetry import symmetrize

CORE, CLADDING, WIDTH_NM, LENGTH_NM = 3.476, 1.444, 500, 1000
SLAB = {"thickness_nm": 220, "grid_nm": 25, "cell_nm": 50, "wavelengths_nm": [1500, 1550, 1600]}
SOLVERS = {
    "fast Ez": {},
    "fast Hz": {"polarization": "te"},
    "ceviche Ez": {"solver": "ceviche"},
    "ceviche Hz": {"solver": "ceviche", "polarization": "te"},
    "3D TE": SLAB,
    "3D TM": SLAB | {"polarization": "tm"},
}
# A fibre is a further port. It breaks the mirror in z, and all in the plane but that in y.
UNDER_A_FIBRE = {
    f"3D {polarization.upper()} with a fibre": SLAB
    | {"polarization": polarization, "cell_nm": 62.5, "fibre": {"diameter_nm": 2000}}
    for polarization in ("te", "tm")
}
SIDES = ("left", "right", "top", "bottom")


@pytest.fixture(
    params=[
        *SOLVERS,
        "3D TE with a fibre",
        pytest.param("3D TM with a fibre", marks=pytest.mark.slow),
    ]
)
def solver(request):
    return (SOLVERS | UNDER_A_FIBRE)[request.param]


def device(solver, sides=SIDES, **settings):
    base = {
        "size_nm": [LENGTH_NM] * 2,
        "core_index": CORE,
        "cladding_index": CLADDING,
        "wavelengths_nm": [1550],
        "grid_nm": 50,
        "ports": [{"side": side, "width_nm": WIDTH_NM} for side in sides],
        "windows": [{"port": 2, "min": 0.1}],
        "rescore": False,
    }
    return hsray.make_problem("waveguide", **base | solver | settings)


def smooth_noise(problem, seed):
    noise = torch.from_numpy(np.random.default_rng(seed).normal(size=problem.shape))
    smooth = symmetrize(gaussian_blur(noise, 80 / problem.pixel_nm), problem.region.symmetry)
    return smooth / smooth.std()


def blobs(problem):
    return 0.5 + 0.48 * smooth_noise(problem, 0).mul(2).tanh()


def fine(solver):
    """Stock ceviche takes seconds for each input at 10 nm, and equals the fast solver there."""
    return {} if "cell_nm" in solver else {"grid_nm": 25 if "solver" in solver else 10}


def test_s_is_reciprocal_and_passive(solver):
    ports = [{"side": "left", "width_nm": 500}, {"side": "top", "width_nm": 400, "offset_nm": 100}]
    problem = device(solver, ports=ports, **fine(solver))
    s = problem.s_matrix(blobs(problem))
    count = 2 + ("fibre" in solver)
    assert s.shape == (len(problem.settings.wavelengths_nm), count, count)
    assert abs(s[:, 1:, 0]).min() > 0.01
    # The 2D monitors' error falls with the square of the grid.
    scale = 1 if "cell_nm" in solver else (problem.pixel_nm / 10) ** 2
    assert abs(s - s.swapaxes(1, 2)).max() < 1e-3 * scale
    assert np.linalg.svd(s, compute_uv=False).max() < 1


def slab_index(wavelength_nm, is_hz):
    """Of a 2D guide's first mode, from its dispersion relation."""

    def mismatch(index):
        inside, outside = np.sqrt(CORE**2 - index**2), np.sqrt(index**2 - CLADDING**2)
        ratio = outside / inside * (CORE / CLADDING) ** (2 * is_hz)
        return np.pi * WIDTH_NM / wavelength_nm * inside - np.arctan(ratio)

    return brentq(mismatch, CLADDING + 1e-9, CORE - 1e-9)


def test_a_straight_guide_passes_all_with_the_phase_of_its_mode(solver):
    is_3d = "cell_nm" in solver
    changes = {"cell_nm": 40} if is_3d else fine(solver)
    problem = device(solver, SIDES[:2], **changes)
    design = np.zeros(problem.shape)
    design[:, problem.shape[1] // 4 : -problem.shape[1] // 4] = 1
    s = problem.s_matrix(design)[problem.settings.wavelengths_nm.index(1550)]
    assert 0.998 < abs(s[1, 0]) ** 2 < 1.001
    assert abs(s[0, 0]) ** 2 < 10**-3.5
    # The 3D indices are those quoted for this guide; the TM one is 1.77 to two decimals.
    is_te = problem.settings.polarization == "te"
    index = (2.445 if is_te else 1.77) if is_3d else slab_index(1550, is_te)
    error = np.angle(s[1, 0] * np.exp(2j * np.pi * index * LENGTH_NM / 1550))
    allowed = 0.04 if is_3d and not is_te else 0.02 if "solver" in solver else 0.01
    assert abs(error) / (2 * np.pi * LENGTH_NM / 1550) < allowed


def test_a_mirrored_design_swaps_its_ports(solver):
    problem = device(solver)
    design, swap = blobs(problem), [0, 1, 3, 2, 4][: problem.settings.port_count]
    s, mirrored = (abs(problem.s_matrix(x)) for x in (design, design.flip(1)))
    assert abs(s[:, 2, 0] - s[:, 3, 0]).max() > 0.01
    # In 2D, ceviche's monitors lie a cell differently on opposite sides.
    np.testing.assert_allclose(mirrored[:, swap][:, :, swap], s, atol=5e-3)


@pytest.mark.parametrize(
    "symmetry", ["none", "mirror_x", "mirror_y", "mirror_xy", "diagonal", "fourfold"]
)
def test_the_gradient_matches_finite_differences(solver, symmetry):
    if "solver" in solver and symmetry != "none":
        pytest.skip("stock ceviche makes no use of a symmetry")
    if "fibre" in solver and symmetry not in ("none", "mirror_y"):
        pytest.skip("a tilted fibre has no other symmetry")
    problem = device(solver, symmetry=symmetry)
    last = problem.settings.port_count - 1
    wavelengths_nm = [1500, 1600]
    parts = np.random.default_rng(2).normal(size=(2, 2, last + 1, 2))
    weights = torch.from_numpy(parts[0] + 1j * parts[1])

    def value(x):
        return (problem._solver.scattering(x, wavelengths_nm, [0, last]) * weights).real.sum()

    design = blobs(problem).requires_grad_()
    (gradient,) = torch.autograd.grad(value(design), design)
    # Along the gradient's own part with this symmetry, the slope cannot vanish by chance.
    direction = symmetrize(gradient, symmetry) + 0.3 * gradient.std() * smooth_noise(problem, 1)
    step = 0.01 * direction / direction.abs().max()
    with torch.no_grad():
        difference = (value(design + step) - value(design - step)) / 2
    assert float((gradient * step).sum()) == pytest.approx(float(difference), rel=0.01)


def test_a_symmetry_changes_no_answer(solver):
    problem = device(solver, symmetry="fourfold")
    design = blobs(problem)
    np.testing.assert_allclose(
        problem.s_matrix(design),
        device(solver).s_matrix(design),
        atol=1e-3 if "cell_nm" in solver else 1e-9,
    )


def test_two_modes_of_one_guide_are_two_ports(solver):
    wide = {"side": "right", "width_nm": 1000}
    ports = [{"side": "left", "width_nm": 500}, wide, wide | {"mode": 2}]
    problem = device(solver, ports=ports, size_nm=[1000, 1500], symmetry="mirror_y")
    s = abs(problem.s_matrix(blobs(problem)))
    # The mirror keeps the even mode from the odd one.
    assert s[:, 1, 0].min() > 0.05 and s[:, 2, :2].max() < 1e-3 < s[:, 2, 2].min()


def test_the_field_has_the_asked_margin_and_runs_in_the_guide(solver):
    problem = device(solver, SIDES[:2])
    side = problem.shape[0]
    design = np.zeros(problem.shape)
    design[:, side // 4 : -side // 4] = 1
    field = abs(problem.field(design, margin_px=3))
    assert field.shape == (side + 6, side + 6)
    assert field[:, side // 2 + 3].min() > 0.9 * field.max() > 2 * field[:, 0].max()
