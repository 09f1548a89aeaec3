"""The 2D model: its surroundings hold its modes, and a finer grid checks it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hsray
from hsray.problems.waveguide.flat_model import FlatModel
from hsray.solvers.fdfd.direct import solve_directly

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
    verdict = problem.score_by_both_models(design)
    assert verdict.metrics["transmission"] == pytest.approx(1, abs=1e-3)
    assert not verdict.warnings


@pytest.mark.lengthy
@settings(max_examples=10)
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
            abs(
                solve_directly(
                    FlatModel(problem.settings).domain, 1550, design, [0], False
                ).scattering[0, 1]
            )
            ** 2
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
    assert not [name for name in run.metrics if "rescored" in name]
    assert not [line for line in run.warnings if "re-scored" in line]


@pytest.mark.parametrize("pml_cells", [2, 1])
def test_powers_that_sum_past_one_are_warned_of(pml_cells):
    problem = hsray.make_problem("bend", grid_nm=40, pml_cells=pml_cells, rescore=False)
    warnings = "\n".join(hsray.optimize(problem, sigma=1.5, beta=30, steps=40).warnings)
    assert "no passive device" in warnings and f"pml_cells = {pml_cells}" in warnings
