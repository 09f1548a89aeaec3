"""The committed designs do what docs/results-gratings.md says."""

from pathlib import Path

import imageruler
import numpy as np
import pytest

from benchmarks.grating_peers import fmmax_scores
from hsray.job.named_problem import load_problem
from hsray.problems.design_files import design_in_file
from hsray.process.drc import RuleCheck
from tools.publish_gratings import outline_pixels

DESIGNS = Path(__file__).parents[2] / "docs/results/designs"
# The narrowest feature in pixels, and a score to beat: the public record, or more.
RECORDS = {
    "metagrating/5px": (5, 0.996),
    "metagrating/7px": (7, 0.982),
    "metagrating/9px": (9, 0.964),
    "metagrating/11px": (11, 0.960),
    "metagrating/15px": (15, 0.939),
    "splitter_7x7/400nm": (10, 0.63),
    "splitter_7x7/480nm": (12, 0.583),
    "splitter_7x7/600nm": (15, 0.574),
    "splitter_7x7/680nm": (17, 0.539),
}


def committed(name, suffix=".csv"):
    problem, terms = load_problem(str(DESIGNS / f"{name}.yaml"), ())
    return problem, terms.rules.get("core"), design_in_file(problem, DESIGNS / f"{name}{suffix}")


def by_hsray(problem, x):
    return problem.evaluate(x).metrics


def by_fmmax(problem, x):
    scores = fmmax_scores(problem, x, problem.settings.terms)
    print(f"fmmax: {scores}")
    return scores


each_solver = pytest.mark.parametrize(
    "scored", [by_hsray, pytest.param(by_fmmax, marks=pytest.mark.slow)]
)


@each_solver
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * ("7x7" in n)) for n in RECORDS]
)
def test_a_design_obeys_its_rule_and_beats_the_record(name, scored):
    (problem, _, design), (feature_px, record) = committed(name), RECORDS[name]
    x = design.masks["core"]
    assert set(np.unique(x)) == {0, 1}
    assert min(imageruler.minimum_length_scale(x == 1, periodic=(True, True))) >= feature_px
    low_nm, high_nm = (325, 325) if "metagrating" in name else (500, 1500)
    assert low_nm <= problem.settings.thickness_nm <= high_nm
    assert scored(problem, x)["score"] > record


@each_solver
def test_the_doe_passes_its_rule_and_is_even_and_efficient(scored):
    problem, rule, design = committed("doe/outline", ".gds")
    settings, outline = problem.settings, design.masks["core"]
    assert (settings.n_material, settings.n_gap, len(problem.targets)) == (1.55, 1, 89)
    assert rule.width_nm == rule.spacing_nm == 100
    assert not any(RuleCheck.of_design(problem.region, outline).violations(rule).values())
    pixels = outline_pixels(problem, design) if scored is by_fmmax else design.pixels()
    scores = scored(problem, pixels)
    assert scores["uniformity_error"] <= (0.035 if scored is by_fmmax else 0.02)
    assert scores["efficiency"] >= 0.8


@pytest.mark.slow
@each_solver
def test_the_pixel_doe_is_even_at_its_own_truncation(scored):
    problem, _, design = committed("doe/best")
    settings, x = problem.settings, design.masks["core"]
    assert (settings.n_material, settings.n_gap, len(problem.targets)) == (1.55, 1, 89)
    assert settings.thickness_nm <= 2000
    assert set(np.unique(x)) == {0, 1}
    feature_px = min(imageruler.minimum_length_scale(x == 1, periodic=(True, True)))
    assert feature_px * problem.pixel_nm >= 125
    scores = scored(problem, x)
    assert scores["uniformity_error"] <= 0.1
    assert scores["efficiency"] >= 0.75
