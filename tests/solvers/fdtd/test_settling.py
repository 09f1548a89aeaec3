"""A 3D run ends when its light has left, and not when its ports are quiet."""

import re

import numpy as np
import pytest

import hsray
from hsray.job import load_job
from tests.wires import SILICON, wire

# Meep, at 20 nm cells, for the notch below in a region 1 um long. The notch is one default cell
# deep, and so hsray needs finer cells to agree.
NOTCH_BY_MEEP_DB = -33.1
NOTCH_AT_DEFAULT_CELLS_DB = -28.0


def notch_reflection_db(length_nm, depth_px=4, **settings):
    problem, design = wire(length_nm, symmetry="mirror_y", **settings)
    notch = slice(length_nm // 10 - 108, length_nm // 10 - 92)
    design[notch, 20 : 20 + depth_px] = design[notch, -20 - depth_px : -20] = 0
    return 10 * np.log10(problem.evaluate(design).metrics["reflection_1550"])


@pytest.mark.parametrize("length_nm", [4000, 12_000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_the_echo_of_a_far_notch_is_awaited(length_nm):
    assert notch_reflection_db(length_nm) == pytest.approx(NOTCH_AT_DEFAULT_CELLS_DB, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("length_nm", [4000, 12_000, 20_000])
def test_at_fine_cells_the_echo_is_that_of_meep(length_nm):
    assert notch_reflection_db(length_nm, cell_nm=10) == pytest.approx(NOTCH_BY_MEEP_DB, abs=1)


def test_a_faint_echo_in_tm_is_awaited_too():
    near, far = (notch_reflection_db(nm, 2, polarization="tm", cell_nm=50) for nm in (2000, 9000))
    assert near < -40 and far == pytest.approx(near, abs=2)


def ring(radius_nm, gap_nm, **settings):
    """Between two guides. Light enters at the lower left, and is dropped at the upper left."""
    bus_nm = radius_nm + 500 + gap_nm
    places = [("left", -1), ("right", -1), ("left", 1), ("right", 1)]
    problem = hsray.make_problem(
        "waveguide",
        size_nm=[2 * radius_nm + 1000, 2 * bus_nm + 700],
        ports=[{"side": side, "width_nm": 500, "offset_nm": y * bus_nm} for side, y in places],
        windows=[{"port": 2, "min": 0.1}],
        rescore=False,
        **SILICON | settings,
    )
    x, y = np.meshgrid(*((np.arange(n) + 0.5 - n / 2) * 10 for n in problem.shape), indexing="ij")
    return problem, (abs(np.hypot(x, y) - radius_nm) < 250) | (abs(abs(y) - bus_nm) < 250)


@pytest.mark.parametrize(
    ("radius_nm", "gap_nm", "settings"),
    [
        (1300, 350, {"cell_nm": 70, "max_periods": 600}),
        pytest.param(5000, 350, {}, marks=pytest.mark.slow),
    ],
)
def test_a_sharp_resonator_is_refused_with_its_cause(radius_nm, gap_nm, settings):
    band = {"from": 1500 if radius_nm < 2000 else 1540, "to": 1560, "count": 41}
    problem, design = ring(radius_nm, gap_nm, wavelengths_nm=band, **settings)
    with pytest.raises(hsray.SolverError, match=r"resonance.*raise max_periods from"):
        problem.evaluate(design)


def test_the_time_that_a_refusal_names_gives_the_resonance():
    settings = {"cell_nm": 70, "wavelengths_nm": {"from": 1500, "to": 1600, "count": 401}}
    problem, design = ring(1000, 100, max_periods=60, **settings)
    with pytest.raises(hsray.SolverError) as refusal:
        problem.evaluate(design)
    enough = int(re.search(r"to about (\d+)", str(refusal.value))[1])
    problem, design = ring(1000, 100, max_periods=enough, **settings)
    powers = abs(problem.solve(problem.checked(design)).numpy()[:, :, 0]) ** 2
    # So tight a ring radiates most of what it takes, but its drop port shows the resonance.
    assert powers[:, 2].max() > 50 * powers[:, 2].min()
    assert powers.sum(axis=1).max() < 1.005


def test_raising_the_time_limit_keeps_a_trials_id():
    job = {"problem": {"name": "bend", "thickness_nm": 220}}
    ids = {load_job(job, sets).cells[0].cell_id for sets in ([], ["problem.max_periods=9000"])}
    assert len(ids) == 1
