"""A coupler's layout, as other programs read it and as hsray reads it back."""

import json
import math

import klayout.db as db
import numpy as np
import pytest

from hsray.errors import InputError
from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.layouts.kit_cell import kit_cell
from hsray.geometry.teeth import Teeth
from hsray.optimization.edges.teeth_rule import within_the_rule
from hsray.problems.design_files import design_in_file, drawing_in
from hsray.problems.layout_file import export_layout
from tests.couplers import OXIDE, SMALL, TWO_DEPTHS, coupler, even_trenches_nm, process_of, teeth_of
from tests.sweep.helpers import job_file

ENCLOSED = TWO_DEPTHS | {
    "masks": {
        "deep": {"width_nm": 100},
        "shallow": {"width_nm": 100, "enclosed_by_nm": {"deep": 30}},
    }
}
ETCHED = TWO_DEPTHS | {"masks": {m: {"width_nm": 100, "etched": True} for m in ("deep", "shallow")}}


def polygons_on(path, *layers):
    layout = db.Layout()
    layout.read(str(path))
    cell = layout.top_cell()
    return [db.Region(cell.shapes(layout.layer(*layer))).merged().dup() for layer in layers]


@pytest.mark.parametrize("teeth", ["arcs", "lines"])
@pytest.mark.parametrize("process", [TWO_DEPTHS, ENCLOSED], ids=["flush", "enclosed"])
def test_teeth_at_the_limit_of_the_rule_pass_it_as_written(tmp_path, teeth, process):
    problem = coupler(process=process, layout={"teeth": teeth}, fibre={})
    tight = teeth_of(
        problem, deep=even_trenches_nm(330, 90, 12), shallow=even_trenches_nm(330, 240, 12)
    )
    design = within_the_rule(tight, problem.settings.process.rules).design()
    export_layout(path := tmp_path / "coupler.gds", problem, design)
    deep, shallow = polygons_on(path, (1, 0), (2, 0))
    assert deep.count() == shallow.count() == 13 and (shallow - deep).is_empty()
    for polygons in (deep, shallow):
        options = {"ignore_angle": 80, "metrics": db.Region.Euclidian}
        assert polygons.width_check(100, **options).is_empty()
        assert polygons.space_check(100, **options).is_empty()
    assert not deep.space_check(110, **options).is_empty()
    if process is ENCLOSED:
        # The two masks end together where the guide leaves the cell.
        assert all(e.bbox().left <= -1000 for e in deep.enclosing_check(shallow, 30).each())
    np.testing.assert_allclose(design_in_file(problem, path).pixels(), design.pixels(), atol=0.11)


def test_the_arcs_are_in_phase_with_the_fibre_and_the_pin_is_a_kits(tmp_path):
    problem = coupler(fibre={"tilt_deg": 20}, layout={"guide_width_nm": 450})
    design = teeth_of(problem, shallow=even_trenches_nm()).design()
    export_layout(path := tmp_path / "coupler.gds", problem, design)
    teeth, target = polygons_on(path, (1, 0), (81, 0))
    assert target.bbox().width() == 10400
    tooth = sorted(teeth.each(), key=lambda each: each.bbox().right)[3]
    x, y = np.array([(p.x, p.y - target.bbox().center().y) for p in tooth.each_point_hull()]).T
    # 2.848 is the effective index of 220 nm of silicon in oxide.
    paths_nm = np.sort(2.848 * np.hypot(x, y) - OXIDE * math.sin(math.radians(20)) * x)
    near, far = np.split(paths_nm, 2)
    assert np.ptp(y) > 10000 and max(np.ptp(near), np.ptp(far)) < 10
    cell = kit_cell(drawing_in(path.read_bytes(), LayerChoice(), problem.settings.process), 10)
    assert [(guide.side, guide.width_nm) for (guide,) in cell.ports] == [("left", 450)]


@pytest.mark.parametrize("process", [TWO_DEPTHS, ETCHED], ids=["kept", "etched"])
def test_a_layout_is_scored_with_the_fibre_where_it_is_marked(cli, tmp_path, process):
    keys = SMALL | {"process": process, "fibre": {"diameter_nm": 4000, "x_range_nm": [1000, 3000]}}
    moved = coupler(**keys).with_free({"fibre_x_nm": 2750})
    trenches_nm = {"deep": even_trenches_nm(700, 120, 6), "shallow": even_trenches_nm(700, 300, 6)}
    design = teeth_of(moved, **trenches_nm).design()
    export_layout(tmp_path / "moved.gds", moved, design)
    job = job_file(tmp_path, {"problem": {"name": "grating_coupler", **keys}})
    found = json.loads(cli("score", job, "moved.gds", "--json").out)
    assert found["fibre_x_nm"] == 2750 and found["feasible"] == 1
    assert found["transmission"] == pytest.approx(moved.score(design.pixels())["transmission"])
    unplaced = cli("score", job, "moved.gds", "--set=fibre.x_range_nm=null", "--json")
    # Without a range, the domain need not hold the beam at any other place.
    placed = coupler(**keys | {"fibre": {"diameter_nm": 4000, "x_nm": 2750}})
    expected = placed.score(design.pixels())["transmission"]
    assert json.loads(unplaced.out)["transmission"] == pytest.approx(expected)
    fixed = cli("score", job, "moved.gds", "--set=fibre={x_range_nm: null, x_nm: 2000}")
    assert "marked at x_nm = 2750" in fixed.err and "1 dB bandwidth" in fixed.err


def test_a_kits_coupler_is_read_from_its_guide_on(reference_dir):
    case = json.loads((reference_dir / "couplers/full_etch_tm.json").read_text())
    path, process = reference_dir / "couplers/ebeam_gc_tm1550.gds", process_of((220, "core"))
    design = design_in_file(coupler(process=process, length_nm=19000), path)
    edges_nm = Teeth.of_design(design).edges_nm["core"]
    np.testing.assert_array_equal(edges_nm, np.ravel(case["trenches_nm"]))
    with pytest.raises(InputError, match="teeth from 0 to 18625 nm"):
        design_in_file(coupler(process=process), path)


def test_a_taper_too_short_for_the_spot_is_refused():
    with pytest.raises(InputError, match=r"layout.taper_nm.*Give \d+ or more"):
        coupler(layout={"taper_nm": 3000}, fibre={})
