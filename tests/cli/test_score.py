import json
from pathlib import Path

import gdstk
import numpy as np
import pandas as pd
import pytest

import hsray
from hsray.job import load_job
from tests.formats.layouts.test_gds import drawn

COARSE = ("--set", "grid_nm=40")
GRAY = np.random.default_rng(0).uniform(-0.1, 1.1, (40, 40))


def scores(cli, *arguments):
    outcome = cli("score", *arguments, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def test_a_design_is_scored_as_given_and_binarized(cli):
    np.savetxt("my design.csv", GRAY, delimiter=",")
    found = scores(cli, "Bend", "my design.csv", *COARSE)
    problem = hsray.make_problem("bend", grid_nm=40)
    assert problem.score(GRAY).items() <= found.items()
    assert found["binary_transmission_1270"] == problem.score(GRAY > 0.5)["transmission_1270"]
    assert found["min_width_nm"] == 40
    table = cli("score", "bend", "my design.csv", *COARSE, "--no-fabrication").out
    rows = {line.split()[0]: line.split()[1:] for line in table.splitlines()}
    assert rows["loss"] == [f"{found['loss']:.6g}", f"{found['binary_loss']:.6g}"]
    assert "min_width_nm" not in rows


@pytest.mark.slow
def test_a_published_design_gets_its_published_margin(cli, reference_dir):
    design = reference_dir / "mode_converter/converter_generator_circle_10_x47530832_w43_s590.csv"
    wavelengths = "wavelengths_nm=[1265, 1270, 1275, 1285, 1290, 1295]"
    found = scores(cli, "mode_converter", design, "--set", wavelengths)
    assert found["margin"] == pytest.approx(0.761659, abs=1e-6)
    assert min(found["min_width_nm"], found["min_spacing_nm"]) == 100


def test_a_grating_lists_its_orders(cli):
    np.save("flat.npy", np.ones((32, 32)))
    Path("doe.yaml").write_text("{name: doe, terms: 97, pixels: 32, rescore_terms: 121}")
    orders = scores(cli, "doe.yaml", "flat.npy")["orders"]
    lit = [order for order in orders if order["efficiency"] > 1e-12]
    fresnel = pytest.approx(4 * 1.55 / 2.55**2)
    assert (len(orders), lit) == (89, [{"m": 0, "n": 0, "efficiency": fresnel}])


def test_a_job_file_names_the_problem(cli):
    pd.Series([1, 1, 0, 0]).to_csv("x.csv")
    Path("job.yaml").write_text("problem: {name: toy, size: 4}\ngrid: {problem.target: [0, 0.1]}")
    assert "choose with --set target=VALUE" in cli("score", "job.yaml", "x.csv").err
    assert scores(cli, "job.yaml", "x.csv", "--set", "target=0.1")["loss"] == pytest.approx(0.4)


def test_the_json_stays_valid_whatever_a_users_code_prints_or_returns(cli):
    Path("mine.py").write_text("print('hi')\ndef f(x): return x.sum(), {'ratio': x[0] / x[1]}")
    Path("x.txt").write_text("1 0 1")
    found = scores(cli, "mine.py:f", "x.txt", "--set", "shape=3")
    assert (found["loss"], found["ratio"]) == (2, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bend", "gray.npy"], "gray.npy: has shape (40, 40), but the problem needs (160, 160)"),
        (["bend", "nan.npy", *COARSE], "nan.npy: has NaN or infinity at [0, 0]"),
        (["bend", "grey.npy"], "Did you mean 'gray.npy'"),
        (["bend", "."], "is a folder"),
        (["bnd", "gray.npy"], "Did you mean 'bend'"),
        (["bend", "gray.npy", "--set", "grid=40"], "Did you mean 'grid_nm'"),
        (["bend", "gray.npy", "--set", "grid_nm"], "should be KEY=VALUE"),
        (["bend", "gray.npy", "--set", "ports.1.mode=7"], "cannot carry mode 7"),
        (["bend", "gray.npy", *COARSE, "--etch-nm", "nan"], "--etch-nm: should be"),
        (["bend", "gray.npy", *COARSE, "--etch-nm", "1e9"], "etch"),
        (["bend", "\x1b[2J"], r"\x1b[2J: no such file"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(cli, arguments, message):
    np.save("gray.npy", GRAY)
    np.save("nan.npy", GRAY * np.nan)
    code, out, err = cli("score", *arguments, "--json")
    assert (code, out) == (2, "")
    assert message in err


def device(**keys):
    return {"problem": {"name": "bend", "grid_nm": 40} | keys}


@pytest.mark.parametrize("etch_nm", [1000, 1e9, -1])
def test_an_etch_has_a_limit(cli, etch_nm):
    np.save("a.npy", np.ones((160, 160)))
    outcome = cli("score", "bend", "a.npy", f"--etch-nm={etch_nm}")
    assert outcome.code == 2 and "--etch-nm: should be at most 320" in outcome.err


def test_a_layer_can_be_chosen_wherever_a_layout_is_read(cli, tmp_path):
    boxes = [gdstk.rectangle((0, 0), (0.04 * n, 0.04), layer=n) for n in (1, 2)]
    path = drawn(tmp_path / "a.gds", *boxes)
    with pytest.raises(hsray.InputError, match="Choose one of them with start.layer"):
        load_job(device() | {"start": str(path)})
    for layer in (2, "2/0"):
        job = load_job(device() | {"start": {"design": str(path), "layer": layer}})
        assert job.cells[0].start_design.pixels().sum() == 2
    export = ["export", path, "--problem", "bend", "--set", "grid_nm=40", "--out", "a.csv"]
    assert "--layer" in cli(*export).err
    assert cli(*export, "--layer", "2/0").code == 0
    assert hsray.read_design("a.csv").sum() == 2
