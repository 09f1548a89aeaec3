"""Inputs that could give a wrong number: each gives the right one, or a warning."""

import gdstk
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hsray
from hsray.fabrication.reading import read_design_for
from hsray.solvers.fdfd.direct import solve_directly
from tests.export.test_gds import covered, drawn, open_in_klayout
from tests.sweep.helpers import run_without_ray

POLYMER = {"core_permittivity": 2.25, "cladding_permittivity": 2.085, "wavelengths_nm": [1550]}
OPPOSITE = {"left": "right", "right": "left", "bottom": "top", "top": "bottom"}


def straight_guide(width_nm, grid_nm, mode=1, side="left", **more):
    ports = [{"side": s, "width_nm": width_nm, "mode": mode} for s in (side, OPPOSITE[side])]
    turn = -1 if side in ("bottom", "top") else 1
    size_nm = [8 * grid_nm, width_nm + 4 * grid_nm][::turn]
    problem = hsray.make_problem("waveguide", grid_nm=grid_nm, ports=ports, size_nm=size_nm, **more)
    design = np.zeros(problem.shape[::turn])
    design[:, 2:-2] = 1
    return problem, design if turn == 1 else design.T


@pytest.mark.parametrize(
    ("guide", "more"),
    [((800, 40), POLYMER), ((280, 20, 2), {}), ((6000, 50, 3, "top"), POLYMER)],
)
def test_a_wide_mode_gets_the_cladding_that_it_needs(guide, more):
    problem, design = straight_guide(*guide, **more, rescore=False)
    verdict = problem.judge(design)
    assert verdict.metrics["transmission"] == pytest.approx(1, abs=1e-3)
    assert not verdict.doubts


@settings(max_examples=20)
@given(
    contrast=st.floats(1.02, 2.5),
    cells=st.integers(8, 60),
    grid_nm=st.sampled_from([10, 20, 25, 40, 50]),
    mode=st.integers(1, 3),
    side=st.sampled_from(list(OPPOSITE)),
)
def test_a_straight_guide_transmits_or_is_refused_with_the_cause(
    contrast, cells, grid_nm, mode, side
):
    materials = {"cladding_permittivity": 2.085, "core_permittivity": 2.085 * contrast**2}
    try:
        problem, design = straight_guide(
            mode * cells * grid_nm, grid_nm, mode, side, wavelengths_nm=[1550], **materials
        )
    except hsray.InputError as error:
        assert "cannot carry mode" in str(error) or "barely guided" in str(error)
    else:
        # One solve does not repay the fast solver's set-up.
        transmission = (
            abs(solve_directly(problem.layout, 1550, design, [0], False).scattering[0, 1]) ** 2
        )
        assert 0.995 <= transmission <= 1.001


def test_the_presets_keep_their_surroundings():
    for name in ("bend", "mode_converter", "power_splitter", "beam_splitter", "wdm"):
        assert hsray.make_problem(name).settings.mode_padding_nm == 520


def test_a_window_that_the_user_made_too_small_is_kept_and_warned_of():
    problem, design = straight_guide(800, 40, **POLYMER, mode_padding_nm=520)
    with pytest.warns(UserWarning, match="cuts off the mode of port 1"):
        metrics = problem.score(design)
    assert metrics["transmission"] < 0.85
    assert metrics["rescored_transmission"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "objective", "metric", "steps"),
    [("mode_converter", "windows", "margin", 150), ("bend", "mean", "transmission", 2)],
)
def test_a_design_is_rescored_on_a_finer_grid(name, objective, metric, steps):
    coarse = hsray.make_problem(name, grid_nm=40, objective=objective)
    run = hsray.optimize(coarse, sigma=1.5, beta=30, ramp=True, steps=steps)
    fine = hsray.make_problem(name, objective=objective)
    truth = fine.evaluate(np.kron(run.binary_design, np.ones((4, 4)))).metrics[metric]
    assert run.metrics[f"binary_rescored_{metric}"] == pytest.approx(truth, abs=0.01)
    assert any(f"{metric} is" in line and "re-scored" in line for line in run.warnings)


def test_the_rescore_can_be_turned_off():
    run = hsray.optimize(hsray.make_problem("bend", grid_nm=40, rescore=False), steps=1)
    assert not [name for name in run.metrics if "rescored" in name] and not run.warnings


@pytest.mark.parametrize("pml_cells", [2, 1])
def test_powers_that_sum_past_one_are_warned_of(pml_cells):
    problem = hsray.make_problem("bend", grid_nm=40, pml_cells=pml_cells, rescore=False)
    warnings = "\n".join(hsray.optimize(problem, sigma=1.5, beta=30, steps=40).warnings)
    assert "no passive device" in warnings and f"pml_cells = {pml_cells}" in warnings


DEFLECTOR = {"name": "doe", "period_nm": 1500, "pixels": 40, "terms": 60, "rescore_terms": 121}


@pytest.mark.parametrize("orders", [[[1, 0]], [[1, 0], [-1, 0]], [[1, 0], [0, 1]]])
def test_light_goes_to_the_orders_that_are_asked_for(tmp_path, orders):
    job = {"problem": DEFLECTOR | {"target_orders": orders}, "steps": 40, "seeds": 2}
    results = run_without_ray(job, tmp_path)
    trials = results.trials.set_index("trial_id")
    assert trials["efficiency"].max() > 0.55
    assert results.best() == trials["binary_rescored_score"].idxmax()


def test_a_symmetry_or_a_loss_that_defeats_the_targets_is_named():
    given = {"target_orders": [[1, 0]], "symmetry": "centro", "loss": "variance"}
    warnings = "\n".join(hsray.optimize(_doe(**given), steps=0).warnings)
    assert "symmetry 'centro'" in warnings and "loss 'variance'" in warnings


def _doe(**changes):
    return hsray.make_problem(
        "doe", **{k: v for k, v in DEFLECTOR.items() if k != "name"} | changes
    )


@pytest.mark.parametrize("kind", ["lines", "checks"])
def test_a_pattern_finer_than_the_truncation_is_warned_of(kind):
    thin = {"wavelength_nm": 633, "thickness_nm": 575, "target_orders": "3x3"}
    x, y = np.indices((200, 200)) // 5
    design = (x + y * (kind == "checks")) % 2.0
    with pytest.warns(UserWarning, match="100% of the pattern's spectrum lies outside"):
        _doe(period_nm=40_000, pixels=200, **thin).score(design)
    if kind == "lines":
        one = _doe(period_nm=2000, pixels=40, rescore_terms=460, **thin)
        verdict = one.judge(np.kron(design[:10, :10], np.ones((4, 4))))
        assert verdict.metrics["rescored_zeroth_order"] == pytest.approx(0.027, abs=0.003)
        assert not any("spectrum" in doubt for doubt in verdict.doubts)


def array_of_squares(path, count, pitch_um):
    square = gdstk.Cell("square").add(gdstk.rectangle((0.2, 0.2), (0.8, 0.8)))
    array = gdstk.Reference(square, columns=count, rows=count, spacing=(pitch_um, pitch_um))
    return drawn(path, array, cells=[square])


@pytest.mark.parametrize("count", [2, 2000])
def test_an_array_within_the_period_is_read_whole(tmp_path, count):
    problem = _doe(period_nm=2000)
    design = read_design_for(problem, array_of_squares(tmp_path / "a.gds", count, 1))
    assert design.sum() == 4 * 12**2
    assert problem.evaluate(design).metrics["zeroth_order"] == pytest.approx(0.281, abs=1e-3)


@pytest.mark.parametrize(("count", "pitch_um"), [(2, 2.1), (3, 1), (2, 4)])
def test_an_array_at_the_wrong_pitch_is_refused(tmp_path, count, pitch_um):
    with pytest.raises(hsray.InputError, match="whole copies"):
        read_design_for(_doe(period_nm=2000), array_of_squares(tmp_path / "a.gds", count, pitch_um))


@pytest.mark.parametrize("shape", [np.s_[:10], np.s_[3:9, 5:16]])
def test_the_rescore_is_of_squares_however_many_pixels_draw_them(shape):
    design = np.zeros((20, 20))
    design[shape] = 1
    few, many = (
        _doe(period_nm=2000, pixels=20 * cuts, rescore_terms=460).judge(
            np.kron(design, np.ones((cuts, cuts)))
        )
        for cuts in (1, 16)
    )
    for name in ("rescored_zeroth_order", "rescored_efficiency"):
        assert few.metrics[name] == pytest.approx(many.metrics[name], abs=2e-4)


@pytest.mark.parametrize("polarization", ["y", "x"])
def test_with_the_field_along_every_edge_the_vector_formulation_is_laurents(polarization):
    turn = -1 if polarization == "x" else 1
    silicon = {"period_nm": 1087, "wavelength_nm": 1050, "thickness_nm": 325, "n_material": 3.45}
    silicon |= {"n_incident": 1.45, "polarization": polarization, "pixels": 100, "terms": 200}
    silicon |= {"target_orders": [[m, 0][::turn] for m in (-1, 0, 1)], "rescore_terms": 600}
    design = np.zeros((100, 100))
    design[:80] = 1
    design = design if turn == 1 else design.T
    metrics = _doe(**silicon).judge(design).metrics
    vector = _doe(**silicon, formulation="vector").evaluate(design).metrics
    assert vector["uniformity_error"] == pytest.approx(metrics["uniformity_error"], abs=1e-8)
    # By fmmax, with orders to ±60. A circle of 600 terms reaches only ±13.
    assert metrics["rescored_uniformity_error"] == pytest.approx(0.514, abs=0.015)
    lines = _doe(**silicon | {"pixels": [100, 1][::turn], "terms": 41, "rescore_terms": 121})
    converged = lines.judge(design[:, :1] if turn == 1 else design[:1]).metrics
    assert converged["rescored_uniformity_error"] == pytest.approx(0.514, abs=0.001)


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
    design = read_design_for(hsray.make_problem("bend", grid_nm=20), path)
    assert design.sum() >= least_px
    assert np.array_equal(design, covered(open_in_klayout(path), (80, 80), 20, merged=True))
