import json

import klayout.db as db
import numpy as np
import pytest
import torch

import hsray
from hsray.geometry.bias import biased
from hsray.geometry.outline import Outline
from hsray.optimization.objective import Objective
from hsray.optimization.run_settings import RunSettings
from hsray.optimization.shorthands import Robustness, etch_corner_set
from hsray.process.corners import Corner
from hsray.process.rule_checks import feature_sizes_px
from tests.designs import as_design, scores_of
from tests.solvers.test_conformance import blobs
from tests.sweep.helpers import job_file, run_without_ray
from tests.wires import SILICON, wire


def straight_guide():
    problem = hsray.make_problem(
        "waveguide", grid_nm=40, ports=[{"side": "left"}, {"side": "right"}]
    )
    design = np.zeros(problem.shape)
    design[:, 15:25] = 1
    return problem, design


@pytest.mark.parametrize("growth_nm", [-100, -40, -10, 10, 40, 100])
@pytest.mark.parametrize("covered", [0, 0.3, 0.8])
def test_an_etch_moves_an_edge_wherever_it_lies_in_its_pixel(growth_nm, covered):
    problem, design = straight_guide()
    design[:, 25] = covered
    etched = biased(problem.region, torch.from_numpy(design), growth_nm)
    assert 40 * float(etched[20].sum()) == pytest.approx(400 + 40 * covered + 2 * growth_nm)


@pytest.mark.parametrize("growth_nm", [-70, -10, 10, 70])
def test_an_etched_disc_is_klayouts_across_the_period(growth_nm):
    problem = hsray.make_problem("doe")
    disc = db.Region(db.Polygon.ellipse(db.Box(-1300, 900, 1100, 3300), 400))
    disc += disc.moved(5000, 0)
    drawn, sized = (
        Outline(region, 1).covered(problem.region) for region in (disc, disc.sized(growth_nm))
    )
    etched = biased(problem.region, problem.checked(drawn), growth_nm).numpy()
    assert (etched - drawn).sum() == pytest.approx((sized - drawn).sum(), rel=0.04)
    assert abs(etched - sized).max() < 0.25


# A step in a 500 nm guide reflects too little TM light to be seen.
@pytest.mark.parametrize(
    "settings", [{}, {"polarization": "tm", "width_nm": 900}, {"thickness_nm": None}]
)
def test_the_guides_are_etched_too(settings):
    """A wire that is etched along all its length is still a wire, and reflects nothing."""
    problem, design = wire(600, symmetry="mirror_xy", **settings)
    for growth_nm in (-10, 10):
        made, etched = problem.at_corner(
            Corner.of({"width_nm": 2 * growth_nm}), problem.checked(design)
        )
        reflection, with_a_step = (
            each.evaluate(etched).metrics["reflection_1550"] for each in (made, problem)
        )
        assert reflection < 1e-5 and reflection < with_a_step / 3
    metrics = scores_of(problem, design, etch_nm=10).metrics
    assert metrics["min_width_nm"] == settings.get("width_nm", 500)
    assert metrics["binary_worst_etch_margin"] > 0.98


def test_a_design_with_no_pixel_size_is_not_etched():
    assert "min_width_nm" not in scores_of(hsray.make_problem("toy"), np.zeros(1024), 10).metrics


def test_a_guide_that_an_etch_removes_gives_a_warning_and_no_score():
    problem, design = straight_guide()
    found = scores_of(problem, design, etch_nm=200)
    assert "over_etch_loss" not in found.metrics and "under_etch_loss" in found.metrics
    assert "no score when 400 nm narrower: nothing is left" in found.warnings[-1]


TAP = {
    "name": "waveguide",
    "size_nm": [3000, 2000],
    "wavelengths_nm": [1550],
    "ports": [
        {"side": side, "width_nm": 500, "offset_nm": y}
        for side, y in [("left", -550), ("right", -550), ("right", 550)]
    ],
    "windows": [{"port": 2, "min": 0.85}, {"port": 3, "min": 0.09, "max": 0.11}],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "steps"),
    [
        ({"name": "bend", "grid_nm": 40, "wavelengths_nm": [1280], "objective": "targets"}, 12),
        pytest.param(TAP | SILICON | {"cell_nm": 50, "grid_nm": 25}, 30, marks=pytest.mark.slow),
    ],
)
def test_a_robust_outline_has_one_worst_figure_which_is_that_of_its_file(
    cli,
    tmp_path,
    problem,
    steps,
):
    job = {"problem": problem, "robust": "smooth", "etch_nm": 12, "min_feature_nm": 150}
    job = job_file(tmp_path, job | {"outline": True, "steps": steps, "beta": 10, "sigma": 2})
    results = run_without_ray(job, "out")
    (row,) = results.trials.to_dict("records")
    assert cli("export", "out", "--out", "best.gds").code == 0
    scored = json.loads(cli("score", job, "best.gds", "--json").out)
    worst = row["worst_etch_margin"]
    assert worst == row["binary_worst_etch_margin"] == results.ranked()["after"][0]
    assert worst == pytest.approx(scored["binary_worst_etch_margin"], abs=1e-3)
    assert worst < 0 and "-etched by 12 nm" in scored["warnings"][0]
    assert scored["warnings"][0] == row["warnings"].splitlines()[0]


def test_each_etch_has_a_correction_of_its_own():
    problem = hsray.make_problem("bend", grid_nm=40, wavelengths_nm=[1280], polarization="te")
    design = blobs(problem).round()
    objective = Objective(
        problem, RunSettings(robust=True), Robustness(etch_corner_set(20, True)), {}
    )
    objective.correct(as_design(problem, design), design.numpy(), at_every_corner=True)
    rescored = scores_of(problem, design.numpy(), 20, is_robust=True).metrics["worst_etch_margin"]
    assert objective(design).metrics["worst_etch_margin"] == pytest.approx(rescored, abs=1e-8)


@pytest.mark.parametrize("size_px", [6, 10, 20])
def test_published_feature_sizes(reference_dir, size_px):
    (path,) = (reference_dir / "mode_converter").glob(f"converter_generator_circle_{size_px}_*")
    solid = np.loadtxt(path, delimiter=",") > 0.5
    assert min(feature_sizes_px(hsray.make_problem("mode_converter").region, solid)) == size_px


@pytest.mark.slow
def test_a_robust_run_has_the_better_worst_case():
    problem = hsray.make_problem("bend", grid_nm=40, wavelengths_nm=[1280])

    def worst_case(**settings):
        metrics = hsray.optimize(
            problem, etch_nm=20, min_feature_nm=120, beta=25, sigma=1.25, steps=60, **settings
        ).metrics
        return min(
            metrics[f"{name}_transmission"] for name in ("over_etch", "binary", "under_etch")
        )

    assert worst_case(robust=True) > worst_case() + 0.02
