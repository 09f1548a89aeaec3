"""A search's space is checked as a whole, and every point of it is a new and valid one."""

import numpy as np
import pytest

import hsray
from hsray.analysis.lineage import SearchView
from hsray.analysis.report.answer import answer
from hsray.analysis.view import SweepView
from hsray.job import load_job
from hsray.sweep.planning.estimate import needs_of
from tests.analysis.sweeps import write_losses
from tests.sweep.helpers import TOY, run_without_ray

PORTS = [{"side": "left", "width_nm": 400}, {"side": "bottom", "width_nm": 400}]
BEND = {"name": "waveguide", "grid_nm": 40, "ports": PORTS, "size_nm": [1600, 1600]}


def searching(space, problem=BEND, **more):
    return {"problem": problem, "search": {"space": space, **more}}


@pytest.mark.parametrize(
    ("key", "ends", "step"),
    [("problem.ports.0.width_nm", (320, 480), 80), ("problem.padding_nm", (400, 800), 40)],
)
def test_a_range_that_needs_a_step_is_refused_with_one_that_works(key, ends, step):
    ends = {"min": ends[0], "max": ends[1]}
    with pytest.raises(hsray.InputError, match=f"{key}: .*`step: {step}`"):
        load_job(searching({key: ends}))
    assert not load_job(searching({key: ends | {"step": step}})).warnings()


def test_the_estimate_covers_the_costliest_corner():
    slab = BEND | {"thickness_nm": 220, "rescore": False}
    space = {"problem.cell_nm": {"min": 10, "max": 40}, "problem.size_nm.0": [1600, 16_000]}
    corner = {"problem": slab | {"cell_nm": 10, "size_nm": [16_000, 1600]}}
    needed = needs_of(load_job(searching(space, slab))).memory_bytes
    assert needed >= needs_of(load_job(corner)).memory_bytes


@pytest.mark.parametrize("ends", [(1549.6, 1550.4), (100_000, 100_001)])
def test_a_narrow_range_gives_many_values(ends):
    space = load_job(searching({"beta": {"min": ends[0], "max": ends[1]}}, sampler="random")).space
    points = []
    for _ in range(6):
        points.append(space.next_point(points, []))
    assert len({point["beta"] for point in points}) == 6


@pytest.mark.parametrize("step", [0.5, 2.5])
def test_a_whole_setting_needs_a_whole_step(step):
    with pytest.raises(hsray.InputError, match="steps.step: should be a whole number"):
        load_job(searching({"steps": {"min": 10, "max": 20, "step": step}}))


@pytest.mark.parametrize("sampler", ["gp", "random"])
def test_no_point_is_used_up_by_a_repeat_or_by_an_invalid_one(tmp_path, sampler):
    space = {"beta": [2, 4, 8], "projection": ["hypersphere", "hypercube"], "grow": [False, True]}
    job = TOY | {"seeds": 1, "search": {"space": space | {"grow": [True, False]}, "points": 7}}
    job["search"]["sampler"] = sampler
    assert "a part" not in " ".join(load_job(job).warnings())
    assert run_without_ray(job, tmp_path).trials["cell"].nunique() == 7


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("idle", [{"min": 1, "max": 20}, [1, 2]])
def test_a_setting_that_does_nothing_has_little_importance(tmp_path, seed, idle):
    space = {"optimizer.lr": {"min": 1e-3, "max": 0.1, "log": True}, "etch_nm": idle}
    job = TOY | {
        "problem": "toy",
        "seeds": 1,
        "beta": 3,
        "search": {"space": space, "points": 8, "seed": seed},
    }
    job["search"]["sampler"] = "random"
    assert SearchView(run_without_ray(job, tmp_path)).importances()["optimizer.lr"] > 0.7


def test_scores_that_follow_no_setting_give_no_importances(tmp_path):
    job = TOY | {"seeds": 1, "search": {"space": {"beta": {"min": 1, "max": 9}}, "points": 8}}
    search = SearchView(run_without_ray(job, tmp_path))
    order = np.argsort(np.argsort([point["beta"] for point in search.points]))
    search.merits = np.array([0, 7, 2, 5, 1, 6, 3, 4])[order].tolist()
    assert search.importances() == {}


def test_the_best_design_says_so_if_it_is_not_of_the_winning_settings(tmp_path):
    results = write_losses(tmp_path, {10: [0.2, 0.3, 0.4], 20: [0.1, 0.8, 0.9]})
    found = answer(SweepView(results))
    assert found.headline.startswith("β=10") and "other settings: β=20" in found.facts[0].detail
