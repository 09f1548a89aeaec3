"""What a waveguide device refuses, warns of, and chooses for itself."""

import numpy as np
import pytest

import hsray
from hsray.job import load_job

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
    assert "about half of the light" in load_job(device(symmetry="mirror_y")).warnings()[0]
    assert not load_job(device(symmetry="diagonal")).warnings()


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
    assert summed.verdict.word == "missed"


@pytest.mark.parametrize("grid_nm", [25, 50])
@pytest.mark.parametrize("name", ["bend", "power_splitter", "beam_splitter"])
def test_defaults_snap_to_the_grid(name, grid_nm):
    problem = hsray.make_problem(name, grid_nm=grid_nm)
    assert 0 < problem.evaluate(np.full(problem.shape, 0.5)).metrics["transmission"] < 1
