from pathlib import Path

import numpy as np
import pytest

import hsray
from tests.designs import read_pixels

GRAY = np.random.default_rng(0).uniform(-0.1, 1.1, (40, 40))


@pytest.fixture
def export(cli):
    np.save("gray.npy", GRAY)
    return lambda *more: cli("export", "gray.npy", "--problem", "bend", "--set=grid_nm=40", *more)


@pytest.mark.parametrize("name", ["a.gds", "A.GDS", "a.csv", "a.npy", "new folder/é.png"])
def test_a_gray_design_is_binarized_with_a_notice(export, name):
    code, out, err = export("--out", name)
    assert (code, out) == (0, f"{name}\n")
    assert "binarized" in err
    problem = hsray.make_problem("bend", grid_nm=40)
    assert np.array_equal(read_pixels(problem, Path(name)), GRAY > 0.5)


def test_gray_values_are_kept_on_request(export):
    assert export("--gray") == (0, "gray.csv\n", "")
    assert np.array_equal(hsray.read_design("gray.csv"), GRAY)


def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_one(export):
    Path("gray.gds").write_text("mine")
    assert "--force" in export().err
    assert export("--force", "--tiles", "2x2").code == 2
    assert Path("gray.gds").read_text() == "mine"
    assert export("--force").code == 0
    assert Path("gray.gds").read_bytes() != b"mine"
    assert {path.name for path in Path().iterdir()} == {"gray.npy", "gray.gds"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "a.dxf"], "should end in .gds, .gds.gz"),
        (["--out", "a.gds", "--gray"], "--gray is only for the other formats"),
        (["--out", "a.png", "--gray"], "cannot hold values outside 0 to 1"),
        (["--out", "gray.npy/a.gds"], "cannot be written"),
        (["--layer", "metal"], "--layer: should be like"),
        (["--tiles", "2x2"], "not periodic"),
        (["--stub-nm", "-1"], "stubs cannot be negative"),
        (["--trial", "t0"], "--trial is for a results folder"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(export, arguments, message):
    code, _, err = export(*arguments)
    assert (code, list(Path().iterdir())) == (2, [Path("gray.npy")])
    assert message in err


def test_a_source_that_is_no_sweep_is_named(cli):
    np.save("gray.npy", GRAY)
    assert "needs --problem" in cli("export", "gray.npy").err
    assert "not a results folder" in cli("export", ".").err
