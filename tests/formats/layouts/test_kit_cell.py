"""A kit's cell is scored from its file as it is."""

import json

import klayout.db as db
import numpy as np
import pytest

from hsray.formats.layouts.drawing import LayerChoice
from hsray.job.named_problem import load_problem
from tests.stacks import layer, process

QUICK = ("--json", "--no-fabrication", "--set=rescore=false")


def kit_file(path, origin_nm, with_pins):
    """A fork whose outputs lie 200 nm apart, beside another cell."""
    layout = db.Layout()
    cell, _ = layout.create_cell("fork"), layout.create_cell("other")
    boxes = [(0, -250, 500, 250), (500, -600, 1500, 600)]
    boxes += [(1500, 100, 2000, 600), (1500, -600, 2000, -100)]
    for box in boxes:
        cell.shapes(layout.layer(1, 0)).insert(db.Box(*box))
    if with_pins:
        cell.shapes(layout.layer(68, 0)).insert(db.Box(0, -1000, 2000, 1000))
        for name, (x, y) in {"opt1": (0, 0), "opt2": (2000, -350), "opt3": (2000, 350)}.items():
            pins = cell.shapes(layout.layer(1, 10))
            pins.insert(db.Path([db.Point(x - 50, y), db.Point(x + 50, y)], 500))
            pins.insert(db.Text(name, x, y))
    cell.transform(db.Trans(*origin_nm))
    layout.write(str(path))
    return path


@pytest.mark.parametrize(
    ("with_pins", "size_nm", "offsets_nm"),
    [(True, (2000, 2000), [0, -350, 350]), (False, (2000, 1200), [0, 350, -350])],
)
def test_ports_come_from_pins_or_from_the_bounding_box(tmp_path, with_pins, size_nm, offsets_nm):
    path = kit_file(tmp_path / "kit.gds", (7003, -911), with_pins)
    problem, _ = load_problem("soi220", (), (path, LayerChoice(cell="fork")))
    assert problem.settings.size_nm == size_nm
    ports = [(port.side, port.offset_nm, port.width_nm) for port in problem.settings.ports]
    assert ports == list(zip(["left", "right", "right"], offsets_nm, [500] * 3, strict=True))


def test_the_origin_changes_no_score_and_a_cell_must_be_named(cli, tmp_path):
    scores = []
    for name, origin_nm in (("a.gds", (0, 0)), ("b.oas", (-1000, 12_345))):
        kit_file(tmp_path / name, origin_nm, with_pins=True)
        scores.append(json.loads(cli("score", "soi220", name, "--cell=fork", *QUICK).out))
    assert scores[0] == scores[1]
    assert scores[0]["port2_1550"] == pytest.approx(scores[0]["port3_1550"], abs=1e-4)
    assert scores[0]["transmission"] > 0.3
    refused = cli("score", "soi220", "a.gds")
    assert refused.code == 2 and "--cell" in refused.err


def scored(cli, *arguments):
    printed = cli("score", *arguments, *QUICK)
    assert printed.code == 0, printed.err
    return json.loads(printed.out)


@pytest.mark.slow
def test_the_escalator_matches_lumerical(cli, tmp_path, reference_dir):
    films = (
        layer(220, "si", wall_deg=5),
        layer(80, None, 1.444),
        layer(400, "sin", 1.997, wall_deg=7),
    )
    stack = process(*films, masks={"si": {"gds": "1/0"}, "sin": {"gds": "4/0"}})
    (tmp_path / "stack.json").write_text(json.dumps(stack))
    band = "--set=wavelengths_nm=[1500,1550,1600]"
    found = scored(cli, "stack.json", reference_dir / "stacks/escalator.gds", band)
    powers = [found[f"transmission_{nm}"] for nm in (1500, 1550, 1600)]
    print(powers)
    np.testing.assert_allclose(powers, [0.998, 0.987, 0.982], atol=0.025)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "file", "nm", "published", "tolerance"),
    [
        ("siepic_si", "soi/y_500.gds", 1550, 0.481, 0.015),
        ("siepic_sin", "soi/ebeam_YBranch_895.gds", 895, 0.441, 0.03),
        # The measured excess loss of 0.46 dB includes the links between the branches.
        ("siepic_si", "chip/y_branch.gds", 1550, 0.450, 0.015),
    ],
)
def test_y_branches_match_their_published_figures(
    cli, reference_dir, preset, file, nm, published, tolerance
):
    found = scored(cli, preset, reference_dir / file, f"--set=wavelengths_nm={nm}")
    arms = [found[f"port{port}_{nm}"] for port in (2, 3)]
    print(arms)
    np.testing.assert_allclose(arms, published, atol=tolerance)
