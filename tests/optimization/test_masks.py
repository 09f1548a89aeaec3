"""A design with several masks, from its run to its layout."""

import json

import klayout.db as db
import numpy as np
import pytest

import hsray
from hsray.geometry.design import Design
from hsray.process.rule_checks import check_relations
from tests.designs import write_gds
from tests.stacks import TWO_ETCHES, TWO_FILMS
from tests.sweep.helpers import job_file, run_without_ray

MASKS = {
    "slab": {"gds": "3/0", "width_nm": 200},
    "ridge": {"gds": "1/0", "width_nm": 150, "enclosed_by_nm": {"slab": 50}},
}
STRIPS = {"slab": 700, "ridge": 500}
PROBLEM = {
    "process": TWO_ETCHES | {"masks": MASKS},
    "size_nm": [1000, 1200],
    "ports": [{"side": side, "masks": STRIPS} for side in ("left", "right")],
    "wavelengths_nm": [1550],
    "grid_nm": 25,
    "cell_nm": 62.5,
    "symmetry": "mirror_y",
    "rescore": False,
}


def polygons_on(path, *layers):
    layout = db.Layout()
    layout.read(str(path))
    cell = layout.top_cell()
    return [db.Region(cell.shapes(layout.layer(number, 0))).merged().dup() for number in layers]


@pytest.mark.lengthy
def test_two_etches_are_designed_checked_exported_and_scored_again(cli, tmp_path):
    job = {"problem": {"name": "waveguide", **PROBLEM}, "beta": 10, "sigma": 4, "steps": 20}
    (trial,) = run_without_ray(job, tmp_path / "out").trials.to_dict("records")
    assert trial["feasible"] == 1 and trial["binary_transmission"] > 0.8, trial["warnings"]
    assert cli("export", "out", "--out=both.gds").code == 0
    ridge, slab = polygons_on(tmp_path / "both.gds", 1, 3)
    assert ridge.area() > 0 and (ridge - slab).is_empty()
    for polygons, rule_nm in ((ridge, 150), (slab, 200)):
        options = {"ignore_angle": 80, "metrics": db.Region.Euclidian}
        assert polygons.width_check(rule_nm, **options).is_empty()
        assert polygons.space_check(rule_nm, **options).is_empty()
    found = json.loads(cli("score", job_file(tmp_path, job), "both.gds", "--json").out)
    assert found["transmission"] == pytest.approx(trial["binary_transmission"], abs=1e-4)
    assert found["between_masks_violations"] == 0
    assert cli("report", "out").code == 0


def test_a_ridge_with_no_slab_beneath_is_neither_solved_nor_written(tmp_path):
    problem = hsray.make_problem("waveguide", **PROBLEM)
    design = np.zeros(problem.shape)
    design[:, :, 14:-14] = 1
    floating = design.copy()
    floating[1, 10:30, :6] = floating[1, 10:30, -6:] = 1
    assert np.array_equal(problem.s_matrix(floating), problem.s_matrix(design))
    write_gds(tmp_path / "floating.gds", problem, floating)
    ridge, slab = polygons_on(tmp_path / "floating.gds", 1, 3)
    assert (ridge - slab).is_empty()


@pytest.mark.parametrize(("gap_px", "is_broken"), [(3, True), (4, False)])
def test_a_spacing_between_masks_is_checked(gap_px, is_broken):
    masks = {"sin": {"apart_from_nm": {"si": 100}}}
    ports = [{"side": side, "width_nm": 500} for side in ("left", "right")]
    settings = PROBLEM | {"process": TWO_FILMS | {"masks": masks}, "ports": ports}
    region = hsray.make_problem("waveguide", **settings).region
    design = np.zeros(region.design_shape)
    design[0, :, 14:-14] = design[1, 10:30, : 14 - gap_px] = 1
    count, warnings = check_relations(Design.of_pixels(region, design))
    assert bool(count) == is_broken == any("100 nm away from 'si'" in line for line in warnings)
