"""Any period, angle, absorption and stack: against fmmax, closed forms and finite differences."""

import numpy as np
import pytest
import torch

import hsray
from benchmarks.grating_peers import fmmax_solver
from hsray.errors import InputError
from hsray.solvers.rcwa import Film, Grating, diffract
from tests.solvers.rcwa.patterns import FORMULATIONS, blobs
from tests.sweep.helpers import job_file, run_without_ray

SMALL = {"period_nm": [1500, 1100], "wavelength_nm": 1000, "pixels": [30, 22], "terms": 21}
LINES = {"period_nm": 1500, "wavelength_nm": 1000, "pixels": [120, 1], "target_orders": [[1, 0]]}


def random_case(seed, formulation="laurent"):
    """The bits of `seed` choose what is on, so that the seeds cover the real and complex paths."""
    rng = np.random.default_rng(seed)
    is_tilted, absorbs, has_films = (bool(seed & bit) for bit in (1, 2, 4))

    def films():
        permittivities = rng.uniform(1, 6, 2) + 1j * rng.uniform(0, 0.5, 2) * [0, 1]
        return tuple(map(Film, rng.uniform(30, 400, 2), permittivities))[: 2 * has_films]

    grating = Grating(
        tuple(rng.uniform(900, 1800, 2)),
        1000,
        rng.uniform(200, 900),
        *rng.uniform(1, 1.8, 2),
        "sp"[rng.integers(2)],
        25,
        formulation,
        polar_deg=rng.uniform(5, 60) * is_tilted,
        azimuth_deg=rng.uniform(-180, 180),
        films_before=films(),
        films_after=films(),
    )
    contrast = rng.uniform(1, 8) + (1j * rng.uniform(0.1, 2) if absorbs else 0)
    return grating, contrast, blobs(seed=seed, sharpness=4)[:, :24]


def powers(grating, permittivity, thickness_nm=None, symmetry="none"):
    result = diffract(permittivity, grating, symmetry, thickness_nm)
    return torch.stack([result.reflected, result.transmitted])


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", [7, 4, 0, 1, 2, 3, 5, 6, 15, 23])
def test_each_order_and_the_gradients_match_fmmax(seed):
    import jax

    grating, contrast, x = random_case(seed)
    weights = np.random.default_rng(seed).normal(size=(2, len(grating.orders)))
    solve = fmmax_solver(grating, with_reflection=True)

    def weighted(x, thickness_nm):
        theirs = solve(1 + contrast * x, thickness_nm)
        return (theirs * weights).sum(), theirs

    both = jax.jit(jax.grad(weighted, argnums=(0, 1), has_aux=True))
    slopes, expected = both(x.numpy(), grating.thickness_nm)
    inputs = x.requires_grad_(), torch.tensor(grating.thickness_nm, requires_grad=True)
    ours = powers(grating, 1 + contrast * x, inputs[1])
    assert abs(ours.detach().numpy() - expected).max() < 1e-6
    found = torch.autograd.grad((ours * torch.from_numpy(weights)).sum(), inputs)
    for mine, theirs in zip(found, slopes, strict=True):
        assert np.linalg.norm(mine.numpy() - theirs) < 1e-5 * np.linalg.norm(theirs)


@pytest.mark.parametrize("seed", range(8))
def test_the_vector_gradient_matches_finite_differences(seed):
    grating, contrast, x = random_case(seed, "vector")
    direction = blobs(seed=99, sharpness=1)[:, :24]

    def loss(x):
        return powers(grating, 1 + contrast * x).square().sum()

    (gradient,) = torch.autograd.grad(loss(x.requires_grad_()), x)
    difference = (loss(x + 1e-5 * direction) - loss(x - 1e-5 * direction)).item() / 2e-5
    assert (gradient * direction).sum().item() == pytest.approx(difference, rel=1e-5)


def airy(indices, thicknesses_nm, polar_deg, polarization):
    """R, T and A of uniform layers at 1000 nm: Fresnel's coefficients, summed from the far side.

    A is the integral of Im(eps) |E|^2 over the layers, and so owes nothing to R and T.
    """
    eps, k0 = np.square(indices).astype(complex), 2 * np.pi / 1000
    kx = indices[0] * np.sin(np.radians(polar_deg))
    kz = np.sqrt(eps - kx**2)
    y = kz if polarization == "s" else eps / kz
    fresnel, trips = (
        (y[:-1] - y[1:]) / (y[:-1] + y[1:]),
        np.exp(1j * k0 * kz[1:-1] * thicknesses_nm),
    )
    echoes = [fresnel[-1]]
    for r, trip in zip(fresnel[-2::-1], trips[::-1], strict=True):
        echoes.insert(0, (r + echoes[0] * trip**2) / (1 + r * echoes[0] * trip**2))
    field, absorbed = 1 + echoes[0], 0
    for layer, (trip, echo) in enumerate(zip(trips, echoes[1:], strict=True), start=1):
        z = np.linspace(0, k0 * thicknesses_nm[layer - 1], 4001)
        ahead = field / (1 + echo * trip**2) * np.exp(1j * kz[layer] * z)
        back = ahead[-1] * echo * np.exp(1j * kz[layer] * z[::-1])
        normal = (polarization == "p") * kx / kz[layer] * (ahead - back)
        absorbed += eps[layer].imag * np.trapezoid(abs(ahead + back) ** 2 + abs(normal) ** 2, z)
        field = ahead[-1] + back[-1]
    return abs(echoes[0]) ** 2, abs(field) ** 2 * y[-1].real / y[0].real, absorbed / y[0].real


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("polarization", "sp")
@pytest.mark.parametrize(("n", "k"), [(2.1, 0.15), (0.3, 3.0)])
def test_absorbing_layers_at_an_angle_follow_airy(formulation, polarization, n, k):
    problem = hsray.make_problem(
        "grating",
        **SMALL | {"n_material": n, "k_material": k, "thickness_nm": 40, "n_incident": 1.2},
        layers_before=[{"thickness_nm": 130, "n": 1.7, "k": 0.05}, {"thickness_nm": 60, "n": 2.4}],
        layers_after=[{"thickness_nm": 90, "n": 3.0, "k": 0.2}, {"thickness_nm": 200, "n": 1.3}],
        n_exit=1.5,
        polar_deg=48,
        azimuth_deg=25,
        polarization=polarization,
        target_orders=[[0, 0]],
        formulation=formulation,
    )
    metrics = problem.evaluate(np.ones(problem.shape)).metrics
    indices = [1.2, 1.7 + 0.05j, 2.4, n + 1j * k, 3 + 0.2j, 1.3, 1.5]
    expected = airy(indices, np.array([130, 60, 40, 90, 200]), 48, polarization)
    found = [metrics[name] for name in ("reflection", "efficiency", "absorption")]
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("seed", [0, 1, 9])
def test_a_lossless_grating_absorbs_nothing(seed, formulation):
    grating, contrast, x = random_case(seed, formulation)
    assert powers(grating, 1 + contrast * x).sum().item() == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("polarization", "sp")
def test_a_mirror_that_the_light_shares_changes_no_order(polarization):
    grating = Grating((1500, 1100), 1000, 500, 1.4, 1, polarization, 25, "vector", polar_deg=20)
    pattern = 1 + (3 + 0.4j) * blobs(symmetry="mirror_xy")
    assert torch.allclose(powers(grating, pattern, symmetry="mirror_xy"), powers(grating, pattern))


def test_a_line_grating_is_the_same_as_its_stripes_and_keeps_only_their_orders():
    shared = LINES | {"polar_deg": -12, "azimuth_deg": 30}
    lines = hsray.make_problem("grating", **shared, terms=9)
    stripes = hsray.make_problem("grating", **shared | {"pixels": 120}, terms=49)
    design = (np.arange(120) % 50 < 20)[:, None] * 1.0
    expected = stripes.evaluate(np.tile(design, 120)).metrics["efficiency"]
    assert lines.evaluate(design).metrics["efficiency"] == pytest.approx(expected, abs=1e-9)
    assert len(lines.gratings[0].orders) == 9


@pytest.mark.parametrize("combine", ["mean", "worst"])
def test_several_lights_are_scored_by_their_mean_or_their_worst(combine):
    shared = SMALL | {"target_orders": [[0, 0], [-1, 0]], "n_material": "Si3N4"}
    shared["rescore_terms"] = 45
    design = blobs()[:30, :22]
    lights = {"wavelength_nm": [950, 1050], "polar_deg": [5, 15], "polarization": "both"}
    metrics = hsray.make_problem("grating", **shared | lights, combine=combine).score(design)
    alone = {
        f"efficiency_{nm}nm_{deg}deg_{wave}": hsray.make_problem(
            "grating", **shared | {"wavelength_nm": nm}, polar_deg=deg, polarization=wave
        )
        .evaluate(design)
        .metrics["efficiency"]
        for nm in (950, 1050)
        for deg in (5, 15)
        for wave in "sp"
    }
    assert {name: metrics[name] for name in alone} == pytest.approx(alone)
    combined = {"mean": np.mean, "worst": min}[combine]([*alone.values()])
    assert metrics["efficiency"] == pytest.approx(combined)


def test_a_run_shares_the_light_by_weight_among_transmitted_and_reflected_orders():
    orders = {"target_orders": [[1, 0, 2]], "reflected_orders": [[-1, 0]]}
    problem = hsray.make_problem("grating", **LINES | orders, n_material=3, terms=31)
    result = hsray.optimize(problem, steps=80, sigma=3, projection="hypercube")
    through, back = problem.details(result.design)["orders"]
    assert (back["m"], back["reflected"]) == (-1, True)
    assert through["efficiency"] / back["efficiency"] == pytest.approx(2, rel=0.05)
    assert result.metrics["efficiency"] > 0.5


@pytest.mark.parametrize(
    ("optimizer", "steps"), [("lbfgs", 20), ({"name": "adam", "lr": 0.1}, 150)]
)
def test_a_run_finds_the_thickness_of_an_antireflection_coat(optimizer, steps):
    coat = {"n_incident": 1, "n_exit": 2.25, "n_material": 1.5001, "n_gap": 1.5, "terms": 1}
    coat |= {"target_orders": [[0, 0]], "thickness_nm": 100, "thickness_range_nm": [50, 300]}
    problem = hsray.make_problem("grating", **LINES | coat)
    result = hsray.optimize(problem, steps=steps, optimizer=optimizer)
    assert result.metrics["thickness_nm"] == pytest.approx(1000 / 4 / 1.5, abs=2)
    assert result.metrics["binary_rescored_efficiency"] > 0.9999


def test_the_chosen_thickness_passes_to_the_next_stage_and_to_the_export(tmp_path):
    from hsray.job.stored_trial import read_stored_trial

    problem = {"name": "grating", **LINES, "terms": 21, "thickness_range_nm": [500, 1500]}
    job = {"problem": problem, "seeds": 1, "stages": [{"steps": 15}, {"keep": 1, "steps": 3}]}
    results = run_without_ray(job_file(tmp_path, job), tmp_path / "out")
    first, second = (results.trials.query(f"stage == {n}").iloc[0] for n in (0, 1))
    curve = results.steps[results.steps["trial_id"] == second["trial_id"]]["thickness_nm"]
    assert abs(first["thickness_nm"] - 900) > 1
    assert curve.iloc[0] == pytest.approx(first["thickness_nm"])
    trial = read_stored_trial(results.location, None)
    assert trial.problem.evaluate(trial.design.pixels()).metrics["score"] == pytest.approx(
        second["score"]
    )
    assert any("chose thickness_nm" in line for line in trial.warnings())


def test_a_line_grating_obeys_a_feature_rule():
    problem = hsray.make_problem("grating", **LINES, n_material=2.4, terms=21)
    result = hsray.optimize(problem, steps=30, min_feature_nm=100)
    edges = np.flatnonzero(result.design[:, 0] != np.roll(result.design[:, 0], 1))
    assert np.diff(edges, append=edges[0] + 120).min() * 12.5 >= 100
    assert result.metrics["feasible"] == 1


def test_a_list_of_periods_in_a_grid_fans_out_and_a_list_of_pairs_does_too(tmp_path):
    from hsray.job import load_job

    grid = [{"problem.period_nm": [4000, 4500]}, {"problem.period_nm": [[4000, 3000]]}]
    job = load_job(job_file(tmp_path, {"problem": "doe", "grid": grid}))
    assert [cell.problem.period_nm for cell in job.cells] == [4000, 4500, (4000, 3000)]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"polar_deg": 10, "polarization": "x"}, "with polar_deg it is s, p or both"),
        ({"polar_deg": 90}, "polar_deg: should be less than 90"),
        ({"polar_deg": [0, 40], "target_orders": [[1, 0]]}, "does not propagate.*40 degrees"),
        ({"reflected_orders": [[3, 0]]}, r"reflected_orders: order \(3, 0\) does not propagate"),
        ({"period_nm": [1, 2, 3]}, r"period_nm: should be one number, or \[x, y\]"),
        ({"period_nm": [1500, 1.1]}, "did you mean 1100"),
        ({"k_material": -0.1}, "k_material: should be greater than or equal to 0"),
        ({"n_material": "Si"}, "the formula for Si holds from 1200"),
        ({"layers_after": [{"thickness_nm": 0.2, "n": 2}]}, "layers_after.0.thickness_nm: 0.2 nm"),
        ({"pixels": [60, 1], "target_orders": [[0, 1]]}, "a line grating has orders only along"),
        ({"thickness_range_nm": [100, 200]}, "round the start of thickness_nm = 900"),
        ({"target_orders": [[0, 0, -1]]}, "positive weight"),
        ({"target_orders": "none"}, "no order is a target"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        hsray.make_problem("grating", **SMALL | settings)
