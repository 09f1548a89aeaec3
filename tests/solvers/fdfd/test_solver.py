import csv

import numpy as np
import pytest
import scipy.linalg
import torch

import hsray
from hsray.geometry.blur import gaussian_blur
from hsray.geometry.symmetry import symmetrize
from hsray.problems.waveguide.flat_model import FlatModel
from hsray.solvers.fdfd import condensed, fast
from hsray.solvers.fdfd.direct import solve_directly
from hsray.solvers.fdfd.equations import guided_mode, phase_per_cell
from hsray.solvers.fdfd.stock import StockSolver
from tests.solvers.fdfd.challenges import challenge_model, challenge_powers

POWER_TOLERANCE, GRADIENT_TOLERANCE = 1e-8, 1e-6


@pytest.fixture(autouse=True)
def fallbacks(monkeypatch):
    """The slow path is right too, so it would hide a broken fast path. Count its uses."""
    calls = []

    def counted(*arguments):
        calls.append(arguments)
        return solve_directly(*arguments)

    monkeypatch.setattr(fast, "solve_directly", counted)
    yield calls
    assert not calls


def make_design(shape, kind="gray", symmetry="none", seed=0):
    noise = torch.from_numpy(np.random.default_rng(seed).uniform(-1, 1, shape))
    smooth = symmetrize(gaussian_blur(noise, shape[0] / 25), symmetry)
    wave = np.tanh((smooth / smooth.std()).numpy())
    return {"gray": 0.5 + wave / 2, "binary": 1.0 * (wave > 0), "beyond": 0.5 + wave}[kind]


def powers_of(problem, x):
    """Shaped (wavelengths, ports), for light from the first port."""
    return problem._solver.scattering(x, problem.settings.wavelengths_nm, [0])[..., 0].abs() ** 2


def powers_and_gradient(problem, design, weights):
    x = torch.tensor(design, requires_grad=True)
    powers = powers_of(problem, x)
    powers.backward(torch.from_numpy(weights))
    return powers.detach().numpy(), x.grad.numpy()


def assert_same_answer(ours, theirs):
    np.testing.assert_allclose(ours[0], theirs[0], rtol=0, atol=POWER_TOLERANCE)
    assert np.linalg.norm(ours[1] - theirs[1]) < GRADIENT_TOLERANCE * np.linalg.norm(theirs[1])


def assert_matches_challenge(problem, design):
    expected, pull_back = challenge_powers(problem, design)
    weights = np.random.default_rng(1).normal(size=expected.shape)
    ours = powers_and_gradient(problem, design, weights)
    assert_same_answer(ours, (expected, pull_back(weights)))


@pytest.mark.parametrize("kind", ["gray", "binary", "beyond"])
@pytest.mark.parametrize("name", ["bend", "mode_converter"])
def test_paper_devices_match_ceviche(name, kind):
    problem = hsray.make_problem(name, grid_nm=40)
    assert_matches_challenge(problem, make_design(problem.shape, kind))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gray", "binary", "beyond"])
@pytest.mark.parametrize("name", ["bend", "mode_converter"])
def test_paper_devices_match_ceviche_at_10_nm(name, kind):
    problem = hsray.make_problem(name, wavelengths_nm=[1270])
    assert_matches_challenge(problem, make_design(problem.shape, kind))


@pytest.mark.parametrize(
    ("name", "symmetry"),
    [
        ("beam_splitter", "none"),
        ("beam_splitter", "mirror_xy"),
        ("power_splitter", "none"),
        ("power_splitter", "mirror_y"),
        ("wdm", "none"),
        ("bend", "diagonal"),
        ("bend", "mirror_x"),
        ("mode_converter", "mirror_x"),
    ],
)
def test_other_devices_and_mirrors_match_ceviche(name, symmetry):
    problem = hsray.make_problem(name, grid_nm=40, symmetry=symmetry, wavelengths_nm=[1275])
    assert_matches_challenge(problem, make_design(problem.shape, symmetry=symmetry))


def test_a_symmetric_problem_still_solves_an_asymmetric_design():
    problem = hsray.make_problem("bend", grid_nm=40, symmetry="diagonal", wavelengths_nm=[1275])
    assert_matches_challenge(problem, make_design(problem.shape))


def test_solver_ceviche_matches_the_challenges():
    problem = hsray.make_problem("mode_converter", grid_nm=40, solver="ceviche")
    assert isinstance(problem._solver, StockSolver)
    assert_matches_challenge(problem, make_design(problem.shape))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("name", ["bend", "mode_converter"])
def test_reference_designs(reference_dir, name):
    with (reference_dir / name / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    problem = hsray.make_problem(name, wavelengths_nm=sorted({r["wavelength_nm"] for r in rows}))
    for row in rows:
        design = np.loadtxt(reference_dir / name / row["design"], delimiter=",")
        metrics = problem.evaluate(design).metrics
        for key in ("transmission", "reflection"):
            found = metrics[f"{key}_{row['wavelength_nm']}"]
            assert found == pytest.approx(float(row[key]), abs=POWER_TOLERANCE)
        if "circle_10" in row["design"]:
            assert metrics["margin"] == pytest.approx(0.761659, abs=1e-6)


def random_device(seed):
    random = np.random.default_rng(seed)
    cells = random.integers(20, 34, 2)
    ports = []
    for side in random.permutation(["left", "right", "bottom", "top"])[: random.integers(2, 5)]:
        length, width = cells[int(side in ("left", "right"))], random.integers(8, 13)
        low = random.integers(0, length - width + 1)
        offset_nm = 40.0 * (low + (width - length) / 2)
        ports.append({"side": str(side), "width_nm": 40.0 * width, "offset_nm": offset_nm})
    return {
        "grid_nm": 40,
        "size_nm": (40.0 * cells).tolist(),
        "ports": ports,
        "wavelengths_nm": [random.uniform(1250, 1600)],
        "core_permittivity": random.uniform(8, 12.25),
        "windows": [{"port": 2, "min": 0.5}],
        "symmetry": ["none", "mirror_x", "mirror_y"][seed % 3],
    }


@pytest.mark.parametrize("polarization", ["tm", "te"])
@pytest.mark.parametrize("seed", range(6))
def test_random_geometries_match_ceviche(seed, polarization):
    device = random_device(seed) | {"polarization": polarization}
    problem = hsray.make_problem("waveguide", **device)
    design = make_design(problem.shape, symmetry=problem.region.symmetry, seed=seed)
    weights = np.random.default_rng(seed).normal(size=(1, len(device["ports"])))
    stock = hsray.make_problem("waveguide", **device, solver="ceviche")
    ours = powers_and_gradient(problem, design, weights)
    assert_same_answer(ours, powers_and_gradient(stock, design, weights))


@pytest.mark.parametrize("seed", range(4))
def test_random_geometries_are_reciprocal_and_conserve_energy(seed):
    # At 40 nm, ceviche's monitors take 3 % of a reflected wave for incoming; see the next test.
    device = random_device(seed) | {"guide_length_nm": 2000, "grid_nm": 20, "rescore": False}
    device["ports"] = device["ports"][:2]
    # Equal guides, as the grid's mode norm misses the power by a factor set by the guide.
    device["ports"] = [port | {"width_nm": 320, "offset_nm": 0} for port in device["ports"]]
    device["size_nm"] = [80 * (length // 80) for length in device["size_nm"]]
    forward = hsray.make_problem("waveguide", **device)
    backward = hsray.make_problem("waveguide", **device | {"ports": device["ports"][::-1]})
    # A random design passes so little that stray radiation would be much of it.
    design = hsray.optimize(forward, beta=5, sigma=2, steps=10, seed=seed).design
    there, back = forward.evaluate(design).metrics, backward.evaluate(design).metrics
    # The ports see a little stray radiation, which is not part of the modes' S-matrix.
    assert there["transmission"] == pytest.approx(back["transmission"], rel=2e-3)

    # No net power leaves a closed, lossless contour, though much enters by the input guide.
    field = forward.field(design)
    x, y = (
        slice(span.start - 3, span.stop + 3)
        for span in FlatModel(forward.settings).domain.design_slices
    )
    faces = [
        (field[x.start, y], field[x.start - 1, y]),
        (field[x.stop - 1, y], field[x.stop, y]),
        (field[x, y.start], field[x, y.start - 1]),
        (field[x, y.stop - 1], field[x, y.stop]),
    ]
    flux = np.concatenate([(inside.conj() * outside).imag for inside, outside in faces])
    assert abs(flux.sum()) < 1e-9 * np.abs(flux).sum()
    assert powers_of(forward, torch.from_numpy(design)).sum() < 1


def test_a_straight_guide_passes_everything():
    problem = hsray.make_problem(
        "waveguide", grid_nm=40, ports=[{"side": "left"}, {"side": "right"}]
    )
    design = np.zeros(problem.shape)
    design[:, 15:25] = 1
    metrics = problem.score(design)
    assert metrics["transmission"] == pytest.approx(1, abs=1e-4)
    # ceviche's monitors average E over two cells, and so see this much reflection in any wave.
    _, wavenumber = guided_mode(
        FlatModel(problem.settings).domain, FlatModel(problem.settings).domain.ports[0], 1270
    )
    floor = np.tan(np.arcsin(wavenumber / 2) / 2) ** 4
    assert metrics["reflection_1270"] ** 0.5 == pytest.approx(floor**0.5, abs=1e-6**0.5)


def test_field_is_ceviches_up_to_the_source_strength():
    problem = hsray.make_problem("bend", grid_nm=40)
    design = make_design(problem.shape)
    expected = challenge_model("bend", 40, [1290]).simulate(design)[1][0, 0]
    field = problem.field(design, 1290)
    scale = np.vdot(field, expected) / np.vdot(field, field)
    assert np.linalg.norm(scale * field - expected) < 1e-9 * np.linalg.norm(expected)


@pytest.mark.parametrize("detuning", [0, 1e-13, 1e-9, 1e-5])
def test_a_resonant_interior_gets_the_right_answer(detuning, fallbacks):
    problem = hsray.make_problem("bend", grid_nm=40, wavelengths_nm=[1270])
    layout, cells = FlatModel(problem.settings).domain, problem.shape[0]
    # The uniform fill at which the whole region, with its edges held at zero, has a mode.
    line = scipy.linalg.eigvalsh_tridiagonal(np.full(cells, 2.0), np.full(cells - 1, -1.0))
    permittivity = (line[4] + line[2]) / phase_per_cell(layout, 1270) ** 2
    fill = (permittivity - layout.cladding_permittivity) / layout.contrast
    assert_matches_challenge(problem, np.full(problem.shape, fill + detuning))
    assert fallbacks or detuning > 1e-12
    fallbacks.clear()


def test_an_answer_depends_neither_on_threads_nor_on_earlier_solves():
    problem = hsray.make_problem("bend", grid_nm=40)
    design, weights = make_design(problem.shape), np.ones((2, 2))
    first = powers_and_gradient(hsray.make_problem("bend", grid_nm=40), design, weights)
    threads = torch.get_num_threads()
    try:
        torch.set_num_threads(1 if threads > 1 else 2)
        problem.score(make_design(problem.shape, seed=5))
        again = powers_and_gradient(problem, design, weights)
    finally:
        torch.set_num_threads(threads)
    np.testing.assert_array_equal(first[0], again[0])
    np.testing.assert_array_equal(first[1], again[1])


def test_solves_that_fall_back_to_lu_are_counted(monkeypatch, fallbacks):
    problem = hsray.make_problem("bend", grid_nm=40, rescore=False)
    monkeypatch.setattr(condensed, "LARGEST_RESIDUAL", 0)
    assert "4 of 4 solves failed" in hsray.optimize(problem, steps=0, beta=1e9).warnings[-1]
    fallbacks.clear()
