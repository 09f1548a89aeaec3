"""A band is solved as each of its wavelengths would be alone, on cells that resolve it."""

import numpy as np
import pytest
import torch

import hsray
from tests.solvers.test_conformance import SLAB, blobs, device
from tests.wires import through, wire

NAMED = {"core_index": "Si", "cladding_index": "SiO2"}
GREEN = {"width_nm": 400, "thickness_nm": 200, "core_index": 2.05, "cladding_index": 1.46}
GREEN |= {"wavelengths_nm": [532], "symmetry": "mirror_xy"}


def group_indices(s, wavelengths_nm, length_nm):
    return -np.diff(np.unwrap(np.angle(s))) / np.diff(2 * np.pi / wavelengths_nm) / length_nm


def test_a_silicon_wire_has_its_group_index():
    band_nm = np.array([1545, 1555])
    problem, design = wire(500, wavelengths_nm=band_nm.tolist(), cell_nm=20, **NAMED)
    assert group_indices(through(problem, design), band_nm, 500) == pytest.approx(4.19, abs=0.02)


@pytest.mark.parametrize(
    ("settings", "ends_nm"),
    [
        (NAMED, (1260, 1625)),
        (GREEN | {"core_index": "Si3N4", "cladding_index": "SiO2"}, (700, 990)),
    ],
)
def test_the_phase_does_not_jump_between_pulses(settings, ends_nm):
    band_nm = np.linspace(*ends_nm, 40).round()
    settings = settings | {"wavelengths_nm": band_nm.tolist(), "symmetry": "mirror_xy"}
    indices = group_indices(through(*wire(2000, **settings)), band_nm, 2000)
    assert abs(np.diff(indices, 2)).max() < 0.01


def test_a_scatterer_of_a_dispersive_material_has_the_s_of_single_solves():
    problem = device(SLAB, ("left", "right"), **NAMED)
    design, band_nm = blobs(problem), np.linspace(1450, 1650, 200).round(1)
    dense = problem.s_matrix(design, band_nm.tolist())
    for at in (0, 77, 199):
        np.testing.assert_allclose(dense[at], problem.s_matrix(design, [band_nm[at]])[0], atol=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"polarization": "tm", "wavelengths_nm": {"from": 1530, "to": 1565, "count": 8}},
        {"mode": 2, "wavelengths_nm": {"from": 1480, "to": 1560, "count": 6}},
    ],
)
def test_no_mode_is_interpolated_across_a_crossing(settings):
    problem, design = wire(400, 660, top_index="air", symmetry="mirror_xy", **settings)
    assert abs(through(problem, design)) ** 2 == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(
    ("width_nm", "more"), [(400, {}), (400, {"top_index": "air"}), (600, {"mode": 3})]
)
def test_a_modes_parity_is_that_of_the_solved_mode(width_nm, more):
    settings = {"thickness_nm": 800, "mode": 2} | more
    folded = through(*wire(400, width_nm, symmetry="mirror_y", **settings))
    assert abs(folded) ** 2 == pytest.approx(1, abs=0.005)
    assert folded == pytest.approx(through(*wire(400, width_nm, **settings)), abs=1e-3)


def test_a_mirror_does_not_forbid_a_higher_mode_that_is_even():
    ports = [{"side": "left", "width_nm": 400}, {"side": "right", "width_nm": 400, "mode": 2}]
    assert wire(400, 400, thickness_nm=800, symmetry="mirror_y", ports=ports)
    with pytest.raises(hsray.InputError, match="opposite parity"):
        wire(400, 800, symmetry="mirror_y", ports=[p | {"width_nm": 800} for p in ports])


def test_the_default_cell_follows_the_wavelength_in_the_core():
    problem, design = wire(200, **GREEN)
    index = -np.angle(through(problem, design)) % (2 * np.pi) * 532 / (2 * np.pi * 200)
    assert index == pytest.approx(1.792, rel=0.007)
    assert wire(**GREEN | {"wavelengths_nm": [635]})[0].settings.cell_nm == 20
    for wavelength_nm in (1260, 1550):
        assert wire(wavelengths_nm=[wavelength_nm], **NAMED)[0].settings.cell_nm == 40


def test_cells_that_spoil_the_phase_give_warnings():
    problem, design = wire(1000, **GREEN | {"cell_nm": 40, "rescore": True})
    doubts = " ".join(problem.score_by_both_models(design).warnings)
    assert "cell_nm = 40 gives" in doubts and "16 would do" in doubts
    assert "the phase from port 1 to 2 at 532 nm moves by" in doubts
    problem, design = wire(1000, symmetry="mirror_xy", rescore=True)
    assert problem.score_by_both_models(design).warnings == []


def random_guide(seed):
    draw = np.random.default_rng(seed)
    core = str(draw.choice(["Si", "Si3N4"]))
    first_nm = draw.uniform(1200 if core == "Si" else 500, 1640)
    last_nm = min(1650, first_nm * draw.uniform(1.01, 1.3))
    return {
        "wavelengths_nm": np.linspace(first_nm, last_nm, draw.integers(1, 11)).round(1).tolist(),
        "width_nm": 20 * int(draw.integers(15, 70)),
        "thickness_nm": 10 * int(draw.integers(15, 81)),
        "core_index": core,
        "cladding_index": "SiO2",
        "top_index": [None, "air"][draw.integers(2)],
        "polarization": ["te", "tm"][draw.integers(2)],
        "mode": int(draw.choice([1, 1, 2, 3])),
        "symmetry": str(draw.choice(["none", "mirror_x", "mirror_y", "mirror_xy"])),
    }


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 12)) for seed in range(100)]
)
def test_any_straight_guide_transmits_all_with_the_phase_of_single_solves(seed):
    settings = random_guide(seed)
    try:
        problem, design = wire(400, **settings)
    except hsray.InputError as error:
        assert "cannot carry mode" in str(error) or "barely guided" in str(error)
        return
    band = problem.solve(torch.from_numpy(design)).numpy()[:, 1, 0]
    assert abs(band) ** 2 == pytest.approx(1, abs=0.005)
    for at in {0, len(band) - 1} if len(band) > 1 else ():
        alone = problem.at([settings["wavelengths_nm"][at]]).solve(torch.from_numpy(design))
        assert abs(np.angle(band[at] / alone[0, 1, 0].item())) < 0.005
