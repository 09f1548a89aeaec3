import numpy as np
import pytest
import torch

import hsray
from hsray.problems.waveguide.target_scores import TargetScores

LEFT, RIGHT = {"side": "left"}, {"side": "right"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid_mn": 10}, "grid_mn: unknown key. Did you mean 'grid_nm'"),
        ({"grid_nm": 30}, "size_nm: 1600 nm is off the grid.*multiple of grid_nm = 30"),
        ({"grid_nm": 0.1}, "grid_nm: the domain would be"),
        ({"grid_nm": True}, "grid_nm: should be a number"),
        ({"wavelengths_nm": []}, "wavelengths_nm"),
        ({"wavelengths_nm": [1.27]}, "1.27 nm is too short"),
        ({"wavelengths_nm": [1270, 1270]}, "each should stand once"),
        ({"ports": [LEFT, RIGHT | {"mode": 3}]}, "ports.1.mode: .*Allowed: 1 to 2"),
        ({"ports": [LEFT, RIGHT | {"offset_nm": 700}]}, "ports.1: the guide passes the end"),
        ({"ports": [LEFT, RIGHT | {"offset_nm": 5}]}, "ports.1.offset_nm.*off the grid"),
        ({"ports": [LEFT, LEFT | {"offset_nm": 500}]}, "offset_nm 0 and 500 .* 100 nm apart"),
        ({"ports": [LEFT, RIGHT | {"widht_nm": 1}]}, "Did you mean 'width_nm'"),
        ({"ports": [LEFT, RIGHT, {"side": "top"}]}, "windows: is required"),
        ({"windows": [{"port": 3, "min": 0.5}]}, "windows.0.port: there is no port 3"),
        ({"windows": [{"port": 2, "min": 0.5, "max": 0.4}]}, "windows.0: leaves port 2 no power"),
        ({"windows": [{"port": 1}]}, "one should have a min above 0"),
        ({"guide_length_nm": 80}, "guide_length_nm: should be more than 80"),
        ({"core_permittivity": 2}, "greater than cladding_permittivity"),
        ({"size_nm": [1600, 800], "symmetry": "diagonal"}, "needs a square"),
        ({"fixed_border": True, "symmetry": "mirror_x"}, "fixed pixels do not have the symmetry"),
        ({"fixed": [{"x_nm": [0, 1700], "y_nm": [0, 10], "value": 1}]}, "fixed.0.x_nm"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(hsray.InputError, match=message):
        hsray.make_problem("bend", **settings)


@pytest.mark.parametrize(
    ("design", "message"),
    [(np.zeros((40, 41)), r"shape \(40, 41\).*\(40, 40\)"), (np.full((40, 40), np.nan), "NaN")],
)
def test_bad_designs_are_refused(design, message):
    with pytest.raises(hsray.InputError, match=message):
        hsray.make_problem("bend", grid_nm=40).evaluate(design)


def test_fixed_pixels_match_the_guides_and_hold_through_a_run():
    hole = {"x_nm": [400, 800], "y_nm": [400, 480], "value": 0}
    problem = hsray.make_problem("bend", grid_nm=40, fixed_border=True, fixed=[hole])
    design = hsray.optimize(problem, beta=25, sigma=1.25, steps=3).design
    guide = [0] * 15 + [1] * 10 + [0] * 15
    assert design[0].tolist() == design[:, 0].tolist() == guide
    assert not design[-1].any() and not design[:, -1].any() and not design[10:20, 10:12].any()


def scored(name, powers, **settings):
    objective = TargetScores(
        hsray.make_problem(name, wavelengths_nm=[1270, 1290], **settings).settings
    )
    return objective(torch.tensor(powers, dtype=torch.complex128).sqrt()[..., None])


def test_objectives_on_two_ports():
    powers = [[0.001, 0.99], [0.004, 0.97]]
    loss, metrics = scored("bend", powers)
    assert float(loss) == pytest.approx(0.02)
    assert metrics["margin"] == pytest.approx(0.6)
    assert float(scored("bend", powers, objective="worst")[0]) == pytest.approx(0.03)
    better = scored("bend", [[0.001, 0.99], [0.002, 0.97]], objective="windows")[0]
    assert better < scored("bend", powers, objective="windows")[0]


def test_margin_counts_both_bounds_of_a_window():
    low = 10**-0.35
    metrics = scored("beam_splitter", [[0, 0.45, 0.552, 0], [0, 0.5, 0.5, 0]])[1]
    assert metrics["margin"] == pytest.approx((1 - low - 0.552) / (1 - 2 * low))
    assert metrics["port3_1270"] == pytest.approx(0.552)


def test_wdm_wants_each_band_in_its_own_port():
    right = scored("wdm", [[0, 0.9, 0], [0, 0, 0.8]])[1]
    assert right["transmission"] == pytest.approx(0.85)
    assert right["margin"] == pytest.approx((0.8 - 10**-0.3) / (1 - 10**-0.3))
    assert scored("wdm", [[0, 0, 0.9], [0, 0.8, 0]])[1]["margin"] == pytest.approx(-89)
