"""A coupler's cross-section against Meep's stored answers, closed forms and finite differences."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

import hsray
from hsray.errors import InputError
from hsray.problems.waveguide.coupling import peak_metrics
from tests.couplers import (
    OXIDE,
    SHALLOW,
    SILICON,
    SMALL,
    TWO_DEPTHS,
    coupler,
    even_trenches_nm,
    process_of,
    teeth_of,
)

UNDER_AIR = SHALLOW | {"cover_nm": 600}


@pytest.mark.parametrize("name", ["shallow_te", "full_etch_tm"])
def test_a_reference_coupler_has_meeps_peak(reference_dir, name):
    case = json.loads((reference_dir / f"couplers/{name}.json").read_text())
    meep = pd.read_csv(reference_dir / "couplers/expected.csv").query("case == @name")
    slab_nm = case["thickness_nm"] - case["etch_nm"]
    layers = [(slab_nm, None)] * bool(slab_nm) + [(case["etch_nm"], "core")]
    problem = hsray.make_problem(
        "grating_coupler",
        process=process_of(*layers, box_nm=case["box_nm"]),
        length_nm=19000,
        **{key: case[key] for key in ("fibre", "polarization", "wavelengths_nm")},
    )
    design = teeth_of(problem, core=case["trenches_nm"]).pixels()
    powers = abs(problem.s_matrix(design)[:, 1, 0]) ** 2
    ours, theirs = (
        peak_metrics(meep["wavelength_nm"].to_numpy(), p) for p in (powers, meep["fibre"])
    )
    assert ours["peak_transmission"] == pytest.approx(theirs["peak_transmission"], abs=0.015)
    assert ours["peak_nm"] == pytest.approx(theirs["peak_nm"], abs=4)
    np.testing.assert_allclose(powers, meep["fibre"], atol=0.025)


def echo_of_layers(indices, thicknesses_nm, wavelength_nm):
    """The amplitude that a plane wave's E has after it fell straight on them: Airy's sum."""
    echo = 0
    for above, below, nm in [*zip(indices, indices[1:], [*thicknesses_nm, 0], strict=False)][::-1]:
        face, late = (
            (above - below) / (above + below),
            np.exp(-4j * np.pi * below * nm / wavelength_nm),
        )
        echo = (face + echo * late) / (1 + face * echo * late)
    return echo


@pytest.mark.parametrize("polarization", ["te", "tm"])
@pytest.mark.parametrize("cover_nm", [None, 600])
def test_an_unetched_wafer_sends_a_wide_vertical_beam_back_as_its_layers_do(polarization, cover_nm):
    problem = coupler(
        process=process_of((220, "core"), box_nm=1400, cover_nm=cover_nm),
        fibre={"tilt_deg": 0, "diameter_nm": 16000},
        cell_nm=15,
        polarization=polarization,
    )
    indices, layers_nm = [OXIDE, SILICON, OXIDE, SILICON], [220, 1400]
    if cover_nm:
        indices, layers_nm = [1, *indices], [cover_nm, *layers_nm]
    (s,) = problem.s_matrix(np.ones(500))
    assert abs(s[1, 1]) == pytest.approx(abs(echo_of_layers(indices, layers_nm, 1550)), abs=0.015)
    assert abs(s[0]).max() ** 2 < 10**-3.5


@pytest.mark.parametrize("polarization", ["te", "tm"])
@pytest.mark.parametrize("process", [TWO_DEPTHS, UNDER_AIR], ids=["two depths", "under air"])
def test_the_light_is_all_accounted_for_and_its_gradient_is_right(process, polarization):
    fibre = SMALL["fibre"] | {"x_nm": 2000, "x_range_nm": [1000, 3000]}
    problem = coupler(process=process, polarization=polarization, fibre=fibre)
    period_nm = 620 if polarization == "te" else 900
    trenches_nm = {
        "deep": even_trenches_nm(period_nm, 120, 5),
        "shallow": even_trenches_nm(period_nm, 300, 5),
    }
    # Where two masks are equal, a central difference would have the upper one float.
    levels = np.linspace(0.04, 0.02, len(problem.region.masks))[:, None, None]
    design = (levels + 0.94 * teeth_of(problem, **trenches_nm).pixels()).reshape(problem.shape)
    light = problem.light(design, 1550, problem.beam)
    total = light.reflected + light.passed + light.upwards + light.downwards
    assert 0.93 < total < 1.005 and 0.01 < light.coupled[0] < light.upwards

    def coupled(x, fibre_x_nm):
        return abs(problem.with_free({"fibre_x_nm": fibre_x_nm}).solve(x)[0, 1, 0]) ** 2

    x = torch.tensor(design, requires_grad=True)
    x_nm = torch.tensor(2000.0, dtype=torch.float64, requires_grad=True)
    by_pixels, by_place = torch.autograd.grad(coupled(x, x_nm), (x, x_nm))
    step = 0.005 * by_pixels / by_pixels.abs().max()
    with torch.no_grad():
        of_pixels = (coupled(x + step, x_nm) - coupled(x - step, x_nm)) / 2
        of_place = (coupled(x, x_nm + 10) - coupled(x, x_nm - 10)) / 20
    assert float((by_pixels * step).sum()) == pytest.approx(float(of_pixels), rel=0.01)
    assert float(by_place) == pytest.approx(float(of_place), rel=0.01)


def test_the_figures_at_the_peak_are_those_of_solves_made_for_them():
    problem = coupler(guide_length_nm=3000)
    design = teeth_of(problem, shallow=even_trenches_nm()).pixels()
    found = problem.score_by_both_models(design).metrics

    def coupled(wavelengths_nm, **fibre):
        own = coupler(wavelengths_nm=wavelengths_nm, fibre=SMALL["fibre"] | fibre)
        return abs(own.s_matrix(design)[:, 1, 0]) ** 2

    dense_nm = found["peak_nm"] + np.arange(-90, 91, 6)
    dense = peak_metrics(dense_nm, coupled(dense_nm.tolist()))
    assert found["peak_transmission"] == pytest.approx(dense["peak_transmission"], abs=0.005)
    assert found["bandwidth_nm"] == pytest.approx(dense["bandwidth_nm"], rel=0.05)
    at_the_peak = [found["peak_nm"]]
    moved = min(coupled(at_the_peak, x_nm=nm)[0] for nm in (0, 4000))
    loss_db = 10 * np.log10(found["peak_transmission"] / moved)
    assert found["moved_loss_db"] == pytest.approx(loss_db, abs=0.1)
    assert "figures of the cross-section" in " ".join(problem.remarks(found))


def test_a_deeper_etch_moves_the_peak_to_shorter_wavelengths():
    band_nm = np.arange(1480.0, 1621, 20)
    problem = coupler(wavelengths_nm=band_nm.tolist())
    design = teeth_of(problem, shallow=even_trenches_nm()).pixels()
    deeper = coupler(
        wavelengths_nm=band_nm.tolist(),
        process=process_of((140, None), (80, "shallow"), box_nm=1000),
    )
    drawn, corner, redrawn = (
        peak_metrics(band_nm, abs(s[:, 1, 0]) ** 2)["peak_nm"]
        for s in (
            problem.s_matrix(design),
            problem.s_matrix(design, corner={"etch_depth_nm": 10}),
            deeper.s_matrix(design),
        )
    )
    assert corner < drawn - 8 and corner == pytest.approx(redrawn, abs=3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"fibre": {"x_nm": 30000}}, "misses the design region"),
        ({"fibre": {"height_nm": -50}}, "inside a layer"),
        ({"process": UNDER_AIR, "fibre": {"height_nm": 300}}, "inside a layer"),
        ({"fibre": {"tilt_deg": 80}}, "runs into the absorber"),
        ({"fibre": {"x_nm": 0}, "guide_length_nm": 1000}, "cuts off the fibre's beam"),
        ({"fibre": {"diameter_nm": 10.4}}, "fibre.diameter_nm"),
        ({"fibre": {"polarization": "tm"}}, "between TE and TM"),
        ({"fibre": {"x_nm": 100, "x_range_nm": [1000, 2000]}}, "hold x_nm"),
        ({"size_nm": [1000, 1000]}, "given by length_nm"),
        ({"length_nm": 15}, "length_nm"),
    ],
)
def test_bad_input_names_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        coupler(**keys)
