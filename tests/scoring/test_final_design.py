"""A final design is judged over all of a range."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import torch

import hsray
from hsray.cli.summary import describe_results
from tests.sweep.helpers import job_file, run_without_ray

STRAIGHT = {"grid_nm": 40, "ports": [{"side": "left"}, {"side": "right"}], "size_nm": [1600, 800]}
BAND = {"from": 1260, "to": 1620, "count": 2}


def with_a_stop_band(wavelengths_nm, **settings):
    """A guide with teeth, which reflects near 1440 nm and passes both ends of the band."""
    windows = [{"port": 2, "min": 0.7}]
    settings = STRAIGHT | {"windows": windows, "size_nm": [4800, 800]} | settings
    problem = hsray.make_problem("waveguide", wavelengths_nm=wavelengths_nm, **settings)
    design = np.zeros(problem.shape)
    design[:, 5:15] = 1
    design[np.arange(120) % 11 % 6 < 3, 5::9] = 0
    return problem, design


@pytest.mark.parametrize("rescore", [pytest.param(True, marks=pytest.mark.slow), False])
def test_a_range_is_checked_between_its_wavelengths_and_a_list_is_not(rescore):
    problem, design = with_a_stop_band([1260, 1620], rescore=rescore)
    assert all(each.is_met for each in problem.score_by_both_models(design).final.outcomes)
    problem, design = with_a_stop_band(BAND, rescore=rescore)
    verdict, prefix = problem.score_by_both_models(design), "rescored_" if rescore else ""
    (outcome,) = verdict.final.outcomes
    worst_nm = float(re.search(r"at ([\d.]+) nm", outcome.sentence)[1])
    finest = problem.fine or problem
    alone = finest.s_matrix(
        np.kron(design, np.ones(np.floor_divide(finest.shape, design.shape))), [worst_nm]
    )
    assert 1300 < worst_nm < 1580 and verdict.metrics[prefix + "margin"] < 0
    assert verdict.metrics[prefix + "worst_transmission"] == pytest.approx(outcome.value)
    assert outcome.value == pytest.approx(abs(alone[0, 1, 0]) ** 2, abs=2e-3)


@pytest.mark.slow
def test_a_converter_tuned_at_three_wavelengths_is_judged_between_them():
    band = {"from": 1260, "to": 1620, "count": 3}
    settings = {"size_nm": [2000, 2000], "grid_nm": 20, "objective": "targets"}
    problem = hsray.make_problem("mode_converter", wavelengths_nm=band, **settings)
    run = hsray.optimize(problem, seed=1, sigma=2.5, beta=30, ramp=True, steps=120)
    assert run.metrics["binary_margin"] > 0 > run.metrics["binary_rescored_margin"]
    assert run.metrics["binary_rescored_worst_transmission"] < 0.85
    assert run.verdict.word == "missed"


def test_a_range_is_not_judged_where_its_windows_switch():
    windows = [{"port": 2, "min": 0.7, "below_nm": 1300}, {"port": 2, "max": 0.6, "from_nm": 1300}]
    band = {"from": 1260, "to": 1440, "count": 2}
    problem, design = with_a_stop_band(band, windows=windows, rescore=False)
    assert [each.place for each in problem.score_by_both_models(design).final.outcomes] == [
        "at 1260 nm",
        "at 1440 nm",
    ]


@pytest.mark.parametrize("thickness", [{}, {"thickness_nm": 220, "cell_nm": 55, "grid_nm": 20}])
def test_a_terminator_needs_only_a_bound_on_its_reflection(tmp_path, thickness):
    problem = {"name": "waveguide", "grid_nm": 40, "size_nm": [800, 800], "rescore": False}
    problem |= {"ports": [{"side": "left"}], "windows": [{"port": 1, "max_db": -40}]} | thickness
    results = run_without_ray({"problem": problem, "steps": 25, "beta": 5, "sigma": 2}, tmp_path)
    reflections = results.steps["reflection_1270"]
    assert reflections.iloc[-1] < 10**-2.5 < reflections.iloc[0]
    assert hsray.analysis.figures(results)["spectrum"].axes
    with pytest.raises(hsray.InputError, match="objective: 'mean'.*Use 'targets'"):
        hsray.make_problem(problem.pop("name"), objective="mean", **problem)


@pytest.mark.parametrize(
    ("window", "warning"),
    [
        ({"below_nm": 1565}, "windows.0.below_nm = 1565 leaves out 1565 nm"),
        ({"from_nm": 1540}, "none holds at 1530 nm"),
    ],
)
def test_a_wavelength_with_no_window_is_said(cli, tmp_path, window, warning):
    problem = {"name": "bend", "wavelengths_nm": [1530, 1565]}
    problem["windows"] = [{"port": 2, "min": 0.9} | window]
    planned = cli("plan", job_file(tmp_path, {"problem": problem}))
    assert planned.code == 0 and warning in planned.out


@pytest.mark.parametrize(
    "problem",
    [
        {"name": "bend", "top_index": "air"},
        {"name": "bend", "cell_nm": 40},
        {"name": "bend", "cladding_nm": 800},
        {"name": "bend", "thickness_nm": 220, "source_offset_nm": 80},
        {"name": "doe", "efficiency_weight": 2},
    ],
)
def test_a_key_that_does_nothing_is_named(cli, tmp_path, problem):
    name, *_, key = problem
    assert (
        f"problem.{key} does nothing" in cli("plan", job_file(tmp_path, {"problem": problem})).out
    )
    with pytest.warns(UserWarning, match=f"{key} does nothing"):
        hsray.make_problem(problem[name], **{k: v for k, v in problem.items() if k != name})


def test_a_key_for_a_later_stage_is_not_idle(cli, tmp_path):
    job = {
        "problem": {"name": "bend", "cell_nm": 30},
        "stages": [{}, {"problem.thickness_nm": 220}],
    }
    assert "does nothing" not in cli("plan", job_file(tmp_path, job)).out


def test_the_readmes_example_job_is_one_that_aims_at_its_targets(cli, tmp_path):
    readme = (Path(__file__).parents[2] / "README.md").read_text()
    Path("job.yaml").write_text(re.search(r"```yaml\n(.*?)```", readme, re.DOTALL)[1])
    planned = cli("plan", "job.yaml")
    assert planned.code == 0 and "warning" not in planned.out


@pytest.mark.slow
def test_the_readmes_example_job_meets_its_targets(cli, tmp_path):
    readme = (Path(__file__).parents[2] / "README.md").read_text()
    Path("job.yaml").write_text(re.search(r"```yaml\n(.*?)```", readme, re.DOTALL)[1])
    torch.set_num_threads(1)
    assert "Met: it meets both targets" in describe_results(run_without_ray("job.yaml", "out"))
    assert "warning" not in cli("export", "out", "--out", "best.gds").err
    assert json.loads(cli("score", "job.yaml", "best.gds", "--json").out)["feasible"] == 1
