"""Layouts that other programs drew."""

import gdstk
import numpy as np
import pytest

import hsray
from tests.designs import read_pixels
from tests.formats.layouts.test_gds import covered, drawn, open_in_klayout

DEFLECTOR = {"name": "doe", "period_nm": 1500, "pixels": 40, "terms": 60, "rescore_terms": 121}


def _doe(**changes):
    return hsray.make_problem(
        "doe", **{k: v for k, v in DEFLECTOR.items() if k != "name"} | changes
    )


def array_of_squares(path, count, pitch_um):
    square = gdstk.Cell("square").add(gdstk.rectangle((0.2, 0.2), (0.8, 0.8)))
    array = gdstk.Reference(square, columns=count, rows=count, spacing=(pitch_um, pitch_um))
    return drawn(path, array, cells=[square])


@pytest.mark.parametrize("count", [2, 2000])
def test_an_array_within_the_period_is_read_whole(tmp_path, count):
    problem = _doe(period_nm=2000)
    design = read_pixels(problem, array_of_squares(tmp_path / "a.gds", count, 1))
    assert design.sum() == 4 * 12**2
    assert problem.evaluate(design).metrics["zeroth_order"] == pytest.approx(0.281, abs=1e-3)


@pytest.mark.parametrize(("count", "pitch_um"), [(2, 2.1), (3, 1), (2, 4)])
def test_an_array_at_the_wrong_pitch_is_refused(tmp_path, count, pitch_um):
    with pytest.raises(hsray.InputError, match="whole copies"):
        read_pixels(_doe(period_nm=2000), array_of_squares(tmp_path / "a.gds", count, pitch_um))


BOW_TIE = np.array([(200, 200), (800, 200), (800, 1400), (1400, 1400), (1400, 800), (200, 800)])


@pytest.mark.parametrize(
    ("shape", "least_px"),
    [
        (gdstk.Polygon(BOW_TIE / 1000), 1800),
        (gdstk.FlexPath([(0.2, 0.8), (1.4, 0.8), (0.2, 0.8)], 0.4, simple_path=True), 1200),
        (gdstk.Polygon(np.tile([(0.2, 0.2), (0.6, 0.2), (0.6, 0.6), (0.2, 0.6)], (2, 1))), 400),
    ],
)
def test_a_shape_that_overlaps_itself_is_solid_as_in_klayout(tmp_path, shape, least_px):
    path = drawn(tmp_path / "a.gds", shape)
    design = read_pixels(hsray.make_problem("bend", grid_nm=20), path)
    assert design.sum() >= least_px
    assert np.array_equal(design, covered(open_in_klayout(path), (80, 80), 20, merged=True))
