"""Slips that are named before a job starts, and jobs that need not be refused."""

import gdstk
import numpy as np
import pytest

import hsray
from hsray.spec import load_job
from hsray.spec.document import parse
from tests.export.test_gds import drawn

LEFT = {"side": "left"}
FAN_OUT = [LEFT, *({"side": "right", "offset_nm": nm} for nm in (-480, 480))]


def device(**keys):
    return {"problem": {"name": "bend", "grid_nm": 40} | keys}


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (device() | {"min_feature_nm": 0.16}, "min_feature_nm: .*micrometres: did you mean 160"),
        (device() | {"etch_nm": 0.01}, "etch_nm: .*micrometres"),
        (device(windows=[{"port": 2, "min": 0.5, "below_nm": 1.4}]), "below_nm: .*micrometres"),
        (device(size_nm=[2, 2]), "size_nm: .*micrometres"),
        (device(ports=[LEFT, {"side": "top", "width_nm": 0.5}]), "width_nm: .*micrometres"),
        (device(name="doe", thickness_nm=0.9, grid_nm=None), "thickness_nm: .*micrometres"),
        (device(name="doe", period_nm=5, grid_nm=None), "period_nm: .*micrometres"),
        (device(name="wdm", wavelengths_nm=[1310, 1550]), "below_nm: 1280 it holds at none"),
        (
            device(windows=[{"port": 2, "min": 0.5}, {"port": 1, "max": 0.1, "from_nm": 1500}]),
            "windows.1: with from_nm: 1500 it holds at none",
        ),
        (device(name="mode_converter", symmetry="mirror_y"), "'mirror_y' forbids .* parity"),
        (
            device(ports=[{"side": "top"}, {"side": "bottom", "mode": 2}], symmetry="mirror_xy"),
            "'mirror_xy' forbids .* parity",
        ),
        (device(name="wdm", symmetry="mirror_y"), "'mirror_y' forbids .* do not overlap"),
        (
            device(ports=FAN_OUT, windows=[{"port": 2, "min": 0.8}], symmetry="mirror_y"),
            "'mirror_y' forbids .* 1.6 times its power",
        ),
        (
            device(ports=FAN_OUT, windows=[{"port": n, "min": 0.6} for n in (2, 3)]),
            "windows: .* 1.2 times its power",
        ),
        (device(ports=FAN_OUT, windows=[{"port": 2, "min": 0.5}], core_permittivity=2.6), "couple"),
    ],
)
def test_a_job_that_cannot_succeed_is_refused_with_the_cause(job, message):
    with pytest.raises(hsray.InputError, match=message):
        load_job(job)


def test_a_demultiplexer_can_still_be_scored_in_one_band():
    for wavelengths_nm in ([1550], [1265, 1270]):
        assert hsray.make_problem("wdm", wavelengths_nm=wavelengths_nm).shape == (640, 640)


def test_a_mirror_that_sends_light_where_no_guide_is_gets_a_warning():
    assert "about half of the light" in load_job(device(symmetry="mirror_y")).notices()[0]
    assert not load_job(device(symmetry="diagonal")).notices()


@pytest.mark.parametrize("etch_nm", [1000, 1e9, -1])
def test_an_etch_has_a_limit(cli, etch_nm):
    np.save("a.npy", np.ones((160, 160)))
    outcome = cli("score", "bend", "a.npy", f"--etch-nm={etch_nm}")
    assert outcome.code == 2 and "--etch-nm: should be at most 320" in outcome.err


@pytest.mark.parametrize(
    "windows",
    [
        [{"port": 2, "min": 0.27, "max": 0.33}, {"port": 3, "min": 0.65, "max": 0.73}],
        [{"port": 2, "min": 0.3}, {"port": 3, "min": 0.6}],
    ],
)
def test_windows_that_ask_for_a_split_are_aimed_at_or_said_to_be_missed(windows):
    keys = {"grid_nm": 40, "ports": FAN_OUT, "windows": windows, "rescore": False}
    aimed, summed = (
        hsray.optimize(hsray.make_problem("waveguide", **keys | more), sigma=1, beta=10, steps=150)
        for more in ({}, {"objective": "mean"})
    )
    assert aimed.metrics["margin"] > 0 > summed.metrics["binary_margin"]
    assert "misses its windows" in summed.warnings[0]


@pytest.mark.parametrize(
    ("fill", "keys"), [(1, {}), (0, {"projection": "hypercube", "sigma": 1.5})]
)
def test_a_start_that_saturates_the_projection_can_move(fill, keys):
    problem = hsray.make_problem("bend", grid_nm=40, rescore=False)
    run = hsray.optimize(problem, start=np.full(problem.shape, fill), steps=100, **keys)
    assert run.metrics["transmission"] > 0.8


def test_a_run_that_never_moved_says_so():
    run = hsray.optimize("toy", optimizer={"lr": 1e-12}, steps=20)
    assert "no pixel changed sides" in run.warnings[0]
    assert not hsray.optimize("toy", steps=20).warnings


@pytest.mark.parametrize("grid_nm", [25, 50])
@pytest.mark.parametrize("name", ["bend", "power_splitter", "beam_splitter"])
def test_defaults_snap_to_the_grid(name, grid_nm):
    problem = hsray.make_problem(name, grid_nm=grid_nm)
    assert 0 < problem.evaluate(np.full(problem.shape, 0.5)).metrics["transmission"] < 1


def test_one_message_lists_every_fault():
    ports = [LEFT | {"width_nm": 450}, {"side": "right", "offset_nm": 500, "mode": 7}]
    job = device(ports=ports, padding_nm=30, colour=1) | {"beta": -1, "seds": 2, "seeds": 0}
    with pytest.raises(hsray.InputError) as refusal:
        load_job(job | {"grid": [{"sigma": -1}, {"bta": 1}]})
    keys = "ports.0.width_nm ports.1.offset_nm ports.1.mode padding_nm colour beta seds seeds"
    for key in [*keys.split(), "entry 1: sigma", "entry 2: bta"]:
        assert str(refusal.value).count(f"{key}:") == 1, key


@pytest.mark.parametrize("item", ["1", "{a: b}"])
def test_dense_yaml_never_meets_a_parser_in_python(monkeypatch, item):
    monkeypatch.delattr("yaml.scanner.Scanner.fetch_more_tokens")
    assert parse(f"a: [{','.join([item] * 20_000)}]")["a"][-1] in (1, {"a": "b"})


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e-2", 0.01), ("010", 10), ("0x1F", 31), ("1_000", 1000), ("-.5", -0.5), ("no", "no")]
    + [("'1'", "1"), ("!!str 2", "2"), ("1:30", "1:30"), ("~", None), ("TRUE", True), ("2.", 2.0)],
)
def test_scalars_follow_yaml_1_2(text, value):
    found = parse(f"a: {text}")["a"]
    assert (found, type(found)) == (value, type(value))


def test_a_layer_can_be_chosen_wherever_a_layout_is_read(cli, tmp_path):
    boxes = [gdstk.rectangle((0, 0), (0.04 * n, 0.04), layer=n) for n in (1, 2)]
    path = drawn(tmp_path / "a.gds", *boxes)
    with pytest.raises(hsray.InputError, match="Choose one of them with start.layer"):
        load_job(device() | {"start": str(path)})
    for layer in (2, "2/0"):
        job = load_job(device() | {"start": {"design": str(path), "layer": layer}})
        assert job.cells[0].start_design.sum() == 2
    export = ["export", path, "--problem", "bend", "--set", "grid_nm=40", "--out", "a.csv"]
    assert "--layer" in cli(*export).err
    assert cli(*export, "--layer", "2/0").code == 0
    assert hsray.read_design("a.csv").sum() == 2
