import io
from functools import cache

import numpy as np
import pytest

import hsray
from hsray.optimization.ramps import beta_at
from hsray.optimization.run import Run
from hsray.optimization.run_settings import RunSettings, run_settings
from hsray.problems.toy import ToyProblem, ToySettings


@pytest.fixture(scope="module")
def bend():
    return hsray.make_problem("bend", grid_nm=40, wavelengths_nm=[1280])


@cache
def toy(projection, beta):
    """The lowest DOB, and the first step with a loss below 0.005."""
    run = hsray.optimize("toy", projection=projection, beta=beta, optimizer={"lr": 0.01}, steps=100)
    arrival = next(row["step"] for row in run.history if row["loss"] < 0.005)
    return min(row["dob"] for row in run.history), arrival


def test_toy_stays_binary_on_the_sphere_and_not_on_the_cube():
    assert 0.95 < toy("hypersphere", 5)[0] < toy("hypersphere", 10)[0] < toy("hypersphere", 20)[0]
    assert toy("hypercube", 5)[0] < 0.75 < 0.9 < toy("hypercube", 20)[0]


def test_toy_is_slower_on_the_sphere_at_a_larger_beta():
    assert toy("hypersphere", 5)[1] < toy("hypersphere", 10)[1] < toy("hypersphere", 20)[1]


@pytest.mark.parametrize("optimizer", ["adam", "SGD", "L-BFGS"])
@pytest.mark.parametrize("projection", ["hypersphere", "hypercube", "filter_project"])
def test_every_optimizer_descends_with_its_default_step(bend, projection, optimizer):
    run = hsray.optimize(
        bend, projection=projection, optimizer=optimizer, beta=10, sigma=1, steps=30
    )
    assert run.history[0]["transmission"] < 0.3 < 0.7 < run.metrics["transmission"]
    assert run.metrics["binary_loss"] == bend.score(run.design > 0.5)["loss"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"optimizer": "lbfgs", "ramp": True},
        {"projection": "filter_project", "ramp": True, "robust": True},
        {"min_feature_nm": 160},
    ],
)
def test_a_run_restored_at_every_step_gives_the_same_numbers(bend, settings):
    resolved = RunSettings(beta=25, sigma=1.25, steps=20, **settings)
    whole, pieces = Run(bend, resolved), Run(bend, resolved)
    while not whole.done:
        saved = io.BytesIO()
        np.savez(saved, **pieces.state())
        saved.seek(0)
        pieces = Run(bend, resolved)
        pieces.restore(np.load(saved, allow_pickle=False))
        assert pieces.step() == whole.step()
    first, second = whole.finish(), pieces.finish()
    assert first.metrics == second.metrics
    np.testing.assert_array_equal(first.design, second.design)
    np.testing.assert_array_equal(first.frames, second.frames)


def test_solves_counts_every_simulation():
    class Counting(ToyProblem):
        calls = 0

        def score_response(self, x, response):
            self.calls += x.requires_grad
            return super().score_response(x, response)

    problem = Counting(ToySettings(name="toy"))
    assert (
        hsray.optimize(problem, optimizer="lbfgs", steps=8).metrics["solves"] == problem.calls > 9
    )
    assert hsray.optimize("toy", steps=8, ramp=True).metrics["solves"] == 9


def test_a_seed_gives_the_same_start_in_every_cell():
    first, second, other = (
        hsray.optimize("toy", steps=0, beta=beta, seed=seed).latent
        for beta, seed in [(5, 3), (50, 3), (5, 4)]
    )
    assert np.array_equal(first, second) and not np.array_equal(first, other)


def test_the_ramp_is_geometric_over_the_end():
    settings = RunSettings(beta=10, steps=100, ramp={"factor": 9, "fraction": 0.4})
    assert [beta_at(settings, step) for step in (0, 60, 80, 100)] == pytest.approx([10, 10, 30, 90])


def test_a_nan_loss_is_an_error_that_names_the_step():
    class Failing(ToyProblem):
        def score_response(self, x, response):
            return (x.mean() - 0.4).log(), {}

    with pytest.raises(hsray.SolverError, match=r"at step \d+, the loss became NaN"):
        hsray.optimize(Failing(ToySettings(name="toy")))


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        ("toy", {"min_feature_nm": 80}, "min_feature_nm: 'toy' has no pixel size"),
        ("toy", {"device": "cuda:99"}, "device: .*cuda:99"),
        ("bend", {"min_feature_nm": 5000}, "min_feature_nm: should be at most 640"),
        ("bend", {"etch_nm": 500}, "etch_nm: should be at most 160"),
        ("bend", {"sigma": -1}, "sigma: should be greater than or equal to 0"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(problem, settings, message):
    with pytest.raises(hsray.InputError, match=message):
        hsray.optimize(problem, **settings)


def test_lbfgs_does_not_mind_the_units_of_the_loss():
    def final_loss(unit):
        class Bowl(ToyProblem):
            def score_response(self, x, response):
                return unit * (x.cumsum(0) - 10).square().mean(), {}

        problem = Bowl(ToySettings(name="toy", size=32))
        return hsray.optimize(problem, optimizer="lbfgs", steps=15).metrics["loss"] / unit

    assert final_loss(2.0**-40) == pytest.approx(final_loss(1.0))


def test_a_step_size_alone_keeps_the_problems_optimizer():
    settings = run_settings(hsray.make_problem("doe").settings, {"optimizer": {"lr": 0.5}})
    assert (settings.optimizer.name, settings.optimizer.lr) == ("lbfgs", 0.5)


def test_a_growing_sphere_starts_gray_and_ends_on_the_full_sphere():
    run = hsray.optimize("toy", grow={"start": 0.1, "fraction": 0.5}, beta=50, steps=10)
    dob = [row["dob"] for row in run.history]
    assert dob[:6] == pytest.approx(np.linspace(0.1, 1, 6), rel=0.03)
    assert np.sqrt(np.square(2 * run.design - 1).mean()) == pytest.approx(1)
    assert abs(run.latent).max() <= 1


@pytest.mark.parametrize(
    ("fill", "keys"), [(1, {}), (0, {"projection": "hypercube", "sigma": 1.5})]
)
def test_a_start_that_saturates_the_projection_can_move(fill, keys):
    problem = hsray.make_problem("bend", grid_nm=40, rescore=False)
    run = hsray.optimize(problem, start=np.full(problem.shape, fill), steps=100, **keys)
    assert run.metrics["transmission"] > 0.8


def test_a_run_that_never_moved_says_so():
    run = hsray.optimize("toy", optimizer={"lr": 1e-12}, steps=20)
    assert "no pixel changed sides" in run.warnings[0]
    assert not hsray.optimize("toy", steps=20).warnings
