import imageruler
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import hsray
from hsray.geometry.symmetry import symmetrize
from hsray.optimization.edges.feature_rule import FeatureRule
from hsray.optimization.edges.level_set import LevelSet
from hsray.problems.waveguide.flat_model import FlatModel
from hsray.process.drc import DesignRule
from hsray.process.rule_checks import feature_sizes_px

PROBLEMS = {
    "bend": hsray.make_problem("bend", grid_nm=20, symmetry="diagonal", fixed_border=True),
    "converter": hsray.make_problem("mode_converter", grid_nm=20),
    "splitter": hsray.make_problem("power_splitter", grid_nm=20),
    "grating": hsray.make_problem("doe", terms=97, pixels=50, rescore_terms=121),
}


def smallest_feature_px(problem, solid):
    """By imageruler alone, over the whole simulated domain or across the period."""
    if not problem.region.periodic:
        solid = FlatModel(problem.settings).domain.density(solid) > 0.5
    return min(imageruler.minimum_length_scale(solid, periodic=(problem.region.periodic,) * 2))


@given(name=st.sampled_from(list(PROBLEMS)), size_px=st.integers(2, 8), seed=st.integers(0, 999))
def test_the_nearest_design_obeys_the_rule_the_symmetry_and_the_fixed_pixels(name, size_px, seed):
    problem, random = PROBLEMS[name], np.random.default_rng(seed)
    rough, gradient = (
        symmetrize(torch.from_numpy(field), problem.region.symmetry)
        for field in ndimage.gaussian_filter(random.normal(size=(2, *problem.shape)), (0, 1.5, 1.5))
    )
    design = problem.region.with_fixed_pixels(hsray.hypercube(rough, 20)).numpy()
    rule = FeatureRule(problem.region, size_px * problem.pixel_nm)
    solid = rule.nearest(design, gradient.numpy())
    assert smallest_feature_px(problem, solid) >= size_px
    assert (solid == (design > 0.5)).mean() > 0.55
    binary = problem.checked(solid)
    assert torch.equal(
        binary, problem.region.with_fixed_pixels(symmetrize(binary, problem.region.symmetry))
    )
    np.testing.assert_array_equal(rule.nearest(solid * 1.0, gradient.numpy()), solid)


@pytest.mark.parametrize(("sensitive", "line_survives"), [("line", True), ("beside", False)])
def test_the_gradient_decides_whether_a_thin_line_grows_or_goes(sensitive, line_survives):
    problem = PROBLEMS["grating"]
    line = np.zeros(problem.shape)
    line[23:27] = 1
    gradient = line if sensitive == "line" else 1 - line
    solid = FeatureRule(problem.region, 8 * problem.pixel_nm).nearest(line, gradient)
    assert solid[24].all() == line_survives == solid.any()


def test_a_gap_at_a_joint_or_across_the_period_counts():
    converter, grating = PROBLEMS["converter"], PROBLEMS["grating"]
    for problem in (converter, grating):
        solid = np.ones(problem.shape, dtype=bool)
        solid[:2] = False
        assert imageruler.minimum_length_scale(solid)[1] > 10
        assert feature_sizes_px(problem.region, solid)[1] == 2
        assert FeatureRule(problem.region, 4 * problem.pixel_nm).violations(solid).any()


@pytest.mark.parametrize(("width_px", "crowded"), [(12, False), (6, True), (3, True)])
def test_crowding_widens_only_a_line_that_is_too_narrow(width_px, crowded):
    problem = PROBLEMS["grating"]
    solid = np.zeros(problem.shape, dtype=bool)
    solid[6 : 6 + width_px] = solid[-6 - width_px : -6] = True
    shapes = LevelSet(problem.region, DesignRule(*[8 * problem.pixel_nm] * 2))
    nodes = shapes.of_design(solid.astype(float))
    shift = torch.zeros(problem.shape, dtype=torch.float64, requires_grad=True)
    nodes = shapes.moved(nodes, shift)
    crowding = shapes.brush_penalty(nodes, shapes.contour(nodes))
    crowding.backward()
    assert (crowding > 0) == crowded == (shift.grad.sum() < 0)


@pytest.mark.parametrize("name", list(PROBLEMS))
def test_a_run_under_the_rule_ends_binary_feasible_and_better(name):
    settings = PROBLEMS[name].settings.model_dump(exclude={"name"})
    if name != "grating":
        settings["wavelengths_nm"] = [1280]
    problem = hsray.make_problem(PROBLEMS[name].settings.name, **settings)
    run = hsray.optimize(problem, min_feature_nm=4 * problem.pixel_nm, beta=50, sigma=2.5, steps=50)
    assert set(np.unique(run.design)) == {0, 1}
    assert smallest_feature_px(problem, run.design > 0.5) >= 4
    assert run.metrics["feasible"] == 1
    nearest, first_of_flips = run.history[15]["loss"], run.history[42]["loss"]
    assert run.metrics["loss"] < first_of_flips < nearest


def test_a_rule_that_the_fixed_pixels_break_is_reported():
    wire = {"x_nm": [400, 1200], "y_nm": [800, 880], "value": 1}
    moats = [wire | {"y_nm": span, "value": 0} for span in ([400, 800], [880, 1280])]
    problem = hsray.make_problem("bend", grid_nm=40, fixed=[wire, *moats])
    run = hsray.optimize(problem, min_feature_nm=200, steps=14)
    assert run.metrics["feasible"] == 0
    assert "below min_feature_nm = 200" in run.verdict.rule.failures[-1]
    assert run.verdict.word == "missed"


def test_a_feasible_start_with_no_noise_is_only_refined():
    problem = hsray.make_problem("bend", grid_nm=40)
    first = hsray.optimize(problem, min_feature_nm=160, beta=25, sigma=1.25, steps=20)
    start = {"design": first.design, "noise": 0}
    again = hsray.optimize(problem, min_feature_nm=160, start=start, steps=10)
    blurred = hsray.optimize(problem, min_feature_nm=160, start=first.design, steps=10)
    assert (again.frames[0] != first.design).sum() < (blurred.frames[0] != first.design).sum() / 5
    assert again.metrics["loss"] < first.metrics["loss"]


@pytest.mark.parametrize("seed", [1, 3])
def test_refining_a_feasible_design_never_harms_it(seed):
    problem = hsray.make_problem("metagrating", terms=40, rescore=False)
    first = hsray.optimize(problem, min_feature_nm=127, steps=30, seed=seed)
    start = {"design": first.design, "noise": 0}
    again = hsray.optimize(problem, min_feature_nm=127, start=start, steps=4)
    assert again.metrics["loss"] <= first.metrics["loss"]
