"""A fibre over a 3D device. The conformance suite has its gradient and its reciprocity."""

import math

import numpy as np
import pytest

import hsray
from hsray.errors import InputError
from tests.couplers import OXIDE, SILICON, coupler, even_trenches_nm, process_of, teeth_of

FULL_ETCH = process_of((220, "core"), box_nm=1000)


def device(**keys):
    base = {
        "process": FULL_ETCH,
        "size_nm": [2000, 2000],
        "ports": [{"side": "left", "width_nm": 500}],
        "fibre": {"diameter_nm": 2000},
        "wavelengths_nm": [1550],
        "grid_nm": 50,
        "cell_nm": 62.5,
        "symmetry": "mirror_y",
        "rescore": False,
    }
    return hsray.make_problem("waveguide", **base | keys)


@pytest.mark.parametrize("polarization", ["te", "tm"])
def test_a_bare_substrate_sends_back_what_fresnel_and_the_beams_spread_allow(polarization):
    fibre = {"diameter_nm": 3000, "tilt_deg": 0, "x_nm": 3000, "polarization": polarization}
    problem = device(
        size_nm=[6000, 1000], fibre=fibre, windows=[{"input": 2, "port": 2, "min": 0.1}]
    )
    echo = problem.solve(problem.checked(np.zeros(problem.shape)))[0, 1, 0]
    rayleigh_nm = math.pi * OXIDE * 1500**2 / 1550
    expected = (SILICON - OXIDE) / (SILICON + OXIDE) / math.hypot(1, 1220 / rayleigh_nm)
    assert float(abs(echo)) == pytest.approx(expected, abs=0.015)


@pytest.mark.slow
def test_wide_lines_couple_as_their_cross_section_times_the_overlap_across():
    process, fibre = process_of((150, "slab"), (70, "shallow"), box_nm=1000), {"diameter_nm": 4000}
    line = coupler(process=process, fibre=fibre, cell_nm=40)
    pixels = teeth_of(line, slab=[], shallow=even_trenches_nm()).pixels()
    ports = [{"side": side, "width_nm": 5600} for side in ("left", "right")]
    problem = device(
        process=process,
        size_nm=[5000, 5600],
        ports=ports,
        fibre=fibre,
        windows=[{"port": 3, "min": 0.1}],
        grid_nm=10,
        cell_nm=40,
    )
    across_nm = np.linspace(-6000, 6000, 1201)
    mode, beam = (
        np.cos(np.pi * (across_nm / 5600).clip(-0.5, 0.5)),
        np.exp(-((across_nm / 2000) ** 2)),
    )
    overlap = (mode @ beam) ** 2 / (mode @ mode) / (beam @ beam)
    expected = overlap * line.score(pixels)["transmission"]
    assert problem.score(pixels.repeat(560, -1))["transmission"] == pytest.approx(
        expected, abs=0.02
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"fibre": {"diameter_nm": 2000, "y_nm": 9000}, "symmetry": "none"},
            "y_nm: the beam misses",
        ),
        ({"fibre": {"diameter_nm": 5000}, "padding_nm": 600}, "cuts off the fibre's beam"),
        ({"fibre": {"diameter_nm": 2000, "height_nm": -100}}, "inside a layer"),
        ({"process": None, "cell_nm": 40}, "needs a 3D device"),
    ],
)
def test_bad_input_names_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        device(**keys)
