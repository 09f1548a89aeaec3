"""Outlines, judged by a rule check that is set up here, on the exported file."""

import json

import gdstk
import klayout.db as db
import numpy as np
import pytest

import hsray
from hsray.cli import main
from hsray.errors import InputError
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.optimization.objective import Objective
from hsray.optimization.run import Run
from hsray.optimization.run_settings import run_settings
from hsray.optimization.shorthands import Robustness
from hsray.problems.design_files import design_in_file
from hsray.process.drc import DesignRule, RuleCheck
from tests.designs import write_gds
from tests.sweep.helpers import job_file, run_without_ray

SPLITTER = {
    "name": "waveguide",
    "size_nm": [1600, 1600],
    "grid_nm": 40,
    "wavelengths_nm": [1300],
    "symmetry": "mirror_y",
    "ports": [{"side": "left"}, *({"side": "right", "offset_nm": y} for y in (-440, 440))],
    "windows": [{"port": port, "min": 0.45} for port in (2, 3)],
    "objective": "targets",
}
GRATING = {"name": "grating", "period_nm": [2400, 2000], "pixels": [48, 40], "terms": 45}
GRATING |= {"target_orders": "3x3", "rescore_terms": 150, "loss": "balanced"}


def build(values):
    return hsray.make_problem(values["name"], **{k: v for k, v in values.items() if k != "name"})


def violations(path, width_nm, spacing_nm, within_um=None):
    layout = db.Layout()
    layout.read(str(path))
    region = db.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0))).merged()
    pairs = [
        pair
        for check, nm in ((region.width_check, width_nm), (region.space_check, spacing_nm))
        for pair in check(round((nm - 1) / 1000 / layout.dbu), False, db.Metrics.Euclidian, 80)
    ]
    return sum(not within_um or within_um.contains(p.bbox().center() * layout.dbu) for p in pairs)


def says(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    out, err = capsys.readouterr()
    assert stop.value.code == 0, err
    return out, err


@pytest.fixture(scope="module")
def splitter(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outline")
    rule = {"min_feature_nm": 100, "outline": {"spacing_nm": 140, "area_nm2": 50_000}}
    path = job_file(folder, {"problem": SPLITTER, "sigma": 2, "steps": 60, "seeds": 1} | rule)
    return path, run_without_ray(path, folder / "out")


@pytest.mark.slow
def test_the_exported_outline_passes_its_rule_and_keeps_its_mirror(splitter, tmp_path, capsys):
    _, results = splitter
    (row,) = results.trials.to_dict("records")
    _, err = says(capsys, "export", results.location, "--out", tmp_path / "a.gds")
    assert (row["feasible"], violations(tmp_path / "a.gds", 100, 140)) == (1, 0)
    assert violations(tmp_path / "a.gds", 400, 400) > 0
    assert "KLayout" not in err
    assert row["binary_rescored_worst_transmission"] > 0.75
    assert not row["drc_area_nm2"] < 49_000
    region = results.outline(row["trial_id"]).region
    height = round(1600 / results.outline(row["trial_id"]).unit_nm)
    assert (region ^ region.transformed(db.Trans(db.Trans.M0, 0, height))).is_empty()


@pytest.mark.parametrize("name", ["a.gds", pytest.param("a.oas", marks=pytest.mark.slow)])
def test_the_exported_file_scores_as_the_trial_did(splitter, tmp_path, capsys, name):
    job, results = splitter
    says(capsys, "export", results.location, "--out", tmp_path / name)
    scores = json.loads(says(capsys, "score", job, tmp_path / name, "--json")[0])
    for column in ("binary_margin", "binary_rescored_margin", "over_etch_margin", "feasible"):
        assert scores[column] == pytest.approx(results.trials[column].iloc[0], abs=1e-7)


def test_a_gratings_outline_passes_across_the_periods_edge(tmp_path):
    problem = build(GRATING)
    result = hsray.optimize(
        problem, projection="hypersphere", steps=50, min_feature_nm=200, outline=True
    )
    write_gds(tmp_path / "a.gds", problem, result.drawn, tiles=(3, 3))
    assert result.metrics["feasible"] == 1
    assert violations(tmp_path / "a.gds", 200, 200, db.DBox(1, 1, 6.2, 5)) == 0
    assert result.metrics["binary_rescored_uniformity_error"] < 0.3


def test_correction_brings_the_finer_solve_to_the_target():
    problem = build(GRATING | {"loss": "log_variance"})
    plain, corrected = (
        hsray.optimize(problem, steps=80, projection="hypercube", correction=correction).metrics
        for correction in (False, {"rounds": 4, "fraction": 0.6})
    )
    assert corrected["rescored_uniformity_error"] < plain["rescored_uniformity_error"] / 2


def test_a_device_cannot_escape_its_correction_by_turning_its_phase():
    sides = [{"side": side, "width_nm": 400} for side in ("left", "right")]
    problem = hsray.make_problem(
        "waveguide", size_nm=[2000, 800], grid_nm=40, ports=sides, wavelengths_nm=[1550]
    )
    guide = np.zeros(problem.shape)
    guide[:, 5:15] = 1
    waisted = guide.copy()
    waisted[:, [5, 6, 13, 14]] = 1 - np.hanning(len(guide))[:, None]
    before, after = (problem.solve(problem.checked(x)) for x in (guide, waisted))
    assert abs((after / before)[0, 1, 0].angle()) > 0.5
    # As if a finer solve had found a tenth less amplitude.
    objective = Objective(problem, run_settings(problem.settings, {}), Robustness(), {})
    objective.residuals, objective.measured_at = [problem.residual(before, 0.9 * before)], [before]
    found = objective(problem.checked(waisted)).metrics["transmission"]
    assert found == pytest.approx(0.81 * abs(after[0, 1, 0].item()) ** 2, abs=0.002)


@pytest.mark.slow
def test_a_run_continues_from_any_step_to_the_same_outline():
    problem = build(GRATING | {"thickness_range_nm": [600, 1200]})
    settings = run_settings(problem.settings, {"steps": 14, "min_feature_nm": 200, "outline": True})
    whole, states = Run(problem, settings), []
    while not whole.done:
        whole.step()
        states.append(whole.state())
    for step in (2, 6, 12):
        run = Run(problem, settings)
        run.restore(states[step])
        while not run.done:
            run.step()
        assert run.history == whole.history
        assert (run.finish().outline.polygons ^ whole.finish().outline.polygons).is_empty()


def test_the_check_counts_each_kind_and_sees_across_the_periods_edge():
    boxes = [(100, 100, 180, 900), (600, 100, 750, 250), (20, 1200, 500, 1700)]
    boxes.append((2000, 1200, 2350, 1700))
    check = RuleCheck.of_design(
        build(GRATING).region, Outline(db.Region([db.Box(*box) for box in boxes]), 1)
    )
    assert check.smallest() == {"drc_width_nm": 80, "drc_spacing_nm": 70, "drc_area_nm2": 22_500}
    assert check.violations(DesignRule(100, 100, 30_000)) == {"width": 1, "spacing": 1, "area": 1}
    assert not any(check.violations(DesignRule(80, 70, 22_500)).values())


def test_edges_off_the_grid_are_solved_by_covered_area(tmp_path):
    library = gdstk.Library()
    library.new_cell("top").add(gdstk.rectangle((0.51, 0.5), (1.015, 1)))
    library.write_gds(tmp_path / "a.gds")
    problem = build(GRATING)
    shares = design_in_file(problem, tmp_path / "a.gds").pixels()
    assert shares[9:22, 15] == pytest.approx([0, 0.8, *[1] * 9, 0.3, 0])


def test_a_polygon_with_many_corners_and_holes_is_written_as_it_is(tmp_path):
    problem = build(GRATING | {"period_nm": 9600, "wavelength_nm": 4000, "pixels": 48})
    corners = np.indices((9, 9)).reshape(2, -1).T * 1000 + 400
    holes = [db.Polygon.ellipse(db.Box(x, y, x + 700, y + 500), 64) for x, y in corners.tolist()]
    outline = Outline((db.Region(db.Box(0, 0, 9600, 9600)) - db.Region(holes)).merged(), 1)
    write_gds(tmp_path / "a.gds", problem, Design(problem.region, {"core": outline}))
    (cell,) = gdstk.read_gds(tmp_path / "a.gds").top_level()
    assert max(len(polygon.points) for polygon in cell.polygons) <= 4000
    assert (
        design_in_file(problem, tmp_path / "a.gds").masks["core"].polygons ^ outline.polygons
    ).is_empty()


def test_export_says_that_a_staircase_fails_the_rule(tmp_path, cli):
    np.save(tmp_path / "a.npy", abs(np.subtract(*np.indices((40, 40)))) < 2)
    problem = ["--problem", "bend", "--set", "grid_nm=40", "--set", "min_feature_nm=100"]
    code, _, err = cli("export", "a.npy", *problem, "--out", "a.gds")
    assert code == 2
    assert "fails KLayout's check of 100 nm lines" in err and "outline: true" in err


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"outline": True}, "outline: needs min_feature_nm"),
        ({"outline": {"area_nm2": 0.05}, "min_feature_nm": 200}, "did you mean 50000"),
        ({"outline": {"spacing_nm": 0.2}, "min_feature_nm": 200}, "did you mean 200"),
    ],
)
def test_a_rule_that_cannot_be_meant_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        hsray.optimize(build(GRATING), **settings)
