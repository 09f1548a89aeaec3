"""Runs that optimize the worst corner, and sweeps that score a design at many."""

import numpy as np
import pytest

import hsray
from hsray.optimization.run import Run
from hsray.optimization.run_settings import run_settings
from tests.stacks import STRIP
from tests.sweep.helpers import assert_mirrored, run_without_ray

PROCESS = STRIP | {
    "corners": {"width_nm": 40, "thickness_nm": 10},
    "variation": {"width_nm": 10, "thickness_nm": 3},
}
PROBLEM = {
    "process": PROCESS,
    "size_nm": [1000, 1000],
    "ports": [{"side": side, "width_nm": 500} for side in ("left", "bottom")],
    "wavelengths_nm": [1550],
    "windows": [{"port": 2, "min": 0.6}],
    "symmetry": "diagonal",
    "grid_nm": 25,
    "cell_nm": 70,
    "rescore": False,
}
ROBUST = {"beta": 10, "sigma": 3, "robust": "corners"}


def finished(run):
    while not run.done:
        run.step()
    return run.finish()


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("more", "most_solves"),
    [
        ({}, 13),
        pytest.param(
            {"min_feature_nm": 100, "outline": True, "steps": 24}, 100, marks=pytest.mark.slow
        ),
        ({"optimizer": "lbfgs"}, 90),
    ],
)
def test_a_robust_run_lifts_its_worst_corner_and_resumes_to_the_bit(more, most_solves):
    problem = hsray.make_problem("waveguide", **PROBLEM)
    settings = run_settings(problem.settings, ROBUST | {"steps": 12} | more)
    run, resumed = Run(problem, settings), Run(problem, settings)
    for _ in range(9):
        run.step()
    resumed.restore(run.state())
    result = finished(run)
    assert finished(resumed).metrics == result.metrics
    assert result.metrics["solves"] <= most_solves
    drawn = result.outline or result.binary_design
    corners = [dict(corner.changes) for corner in problem.settings.process.corner_set]
    powers = [abs(problem.s_matrix(drawn, corner=each)[0, 1, 0]) ** 2 for each in corners]
    assert result.metrics["binary_worst_corner_transmission"] == pytest.approx(
        min(powers), abs=1e-3
    )
    assert result.metrics["worst_corner_width_nm"] == corners[np.argmin(powers)].get("width_nm", 0)
    assert min(powers) > 2 * result.history[0]["transmission"]


def test_the_best_design_is_that_of_the_best_worst_corner(tmp_path):
    job = {"problem": {"name": "waveguide", **PROBLEM}, **ROBUST, "steps": 6, "seeds": 3}
    results = run_without_ray(job, tmp_path)
    trials = results.trials.set_index("trial_id")
    assert results.best() == trials["binary_worst_corner_transmission"].idxmax()
    assert trials["yield"].between(0, 1).all()


def test_corners_need_a_process_that_states_them():
    with pytest.raises(hsray.InputError, match="robust: 'corners' needs"):
        hsray.optimize(hsray.make_problem("waveguide", **PROBLEM | {"process": STRIP}), **ROBUST)


@pytest.mark.slow
def test_a_design_is_swept_over_corners_on_ray(tmp_path):
    problem = hsray.make_problem("waveguide", **PROBLEM)
    design = abs(np.hypot(*np.indices(problem.shape) + 0.5) - 20) < 10
    np.save(tmp_path / "arc.npy", design)
    job = {"problem": {"name": "waveguide", **PROBLEM}, "start": str(tmp_path / "arc.npy")}
    job["grid"] = [{"corner.width_nm": [-20, 20]}, {"corner": "random"}]
    results = hsray.run(job | {"seeds": 2}, tmp_path / "out")
    assert results.trials["corner_thickness_nm"].nunique() == 2
    for row in results.trials.fillna({"corner_thickness_nm": 0}).itertuples():
        corner = {"width_nm": row.corner_width_nm, "thickness_nm": row.corner_thickness_nm}
        power = abs(problem.s_matrix(design, corner=corner)[0, 1, 0]) ** 2
        assert row.transmission == pytest.approx(power, abs=1e-3)
    assert_mirrored(results)
