"""Targets in dB and in phase, materials, spectra and Touchstone files."""

import numpy as np
import pytest
import skrf
import torch

import hsray
from hsray.optimization.objective import smooth_worst
from hsray.process.materials import permittivity_of
from hsray.solvers.fdfd.stock import StockSolver
from tests.solvers.test_conformance import blobs, device

ARMS = [{"side": s, "offset_nm": nm} for s in ("left", "right") for nm in (-480, 480)]
COUPLER = {"ports": ARMS, "grid_nm": 40, "size_nm": [1600, 1600], "polarization": "hz"}
HALVES = [{"port": port, "min_db": -3.5} for port in (3, 4)]


def test_the_hz_field_is_ceviches():
    ours, stock = (device({"polarization": "te", "solver": name}) for name in ("fast", "ceviche"))
    assert isinstance(stock._solver, StockSolver)
    found, expected = (problem.field(blobs(ours)) for problem in (ours, stock))
    assert np.linalg.norm(found - expected) < 1e-8 * np.linalg.norm(expected)


def test_metrics_are_those_of_the_s_matrix_and_only_named_inputs_are_solved():
    windows = [*HALVES, {"port": 3, "input": 2, "min_db": "-4 dB"}]
    phases = [{"ports": [3, 4], "degrees": 90}]
    problem = hsray.make_problem("waveguide", **COUPLER, windows=windows, phases=phases)
    assert problem.settings.inputs == [0, 1] and problem.settings.objective == "targets"
    assert problem.settings.windows[2].min == pytest.approx(10**-0.4)
    design = blobs(problem)
    metrics, s = problem.evaluate(design).metrics, problem.s_matrix(design)[1]
    assert metrics["port3_from2_1290"] == pytest.approx(abs(s[2, 1]) ** 2)
    turn = np.exp(1j * np.radians(metrics["phase4_minus3_from1_1290"]))
    assert turn == pytest.approx(np.exp(1j * np.angle(s[3, 0] / s[2, 0])))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"windows": [{"port": p, "min_db": -2} for p in (3, 4)]}, "energy|more than"),
        ({"windows": [{"port": 3, "input": q, "min": 0.9} for q in (1, 2)]}, "recipro"),
        ({"windows": [{"port": 3, "min": 0.9}, {"port": 1, "input": 3, "max": 0.1}]}, "recipro"),
        ({"windows": [{"port": 3, "min_db": 3}]}, "min_db"),
        ({"windows": [{"port": 3, "min_db": -3, "min": 0.5}]}, "not both"),
        ({"phases": [{"ports": [2, 3], "degrees": 90}]}, "darkness has no phase"),
        ({"core_index": "Si", "wavelengths_nm": [900]}, "core_index.*1200"),
        ({"core_index": "Si02"}, "Did you mean"),
        ({"wavelengths_nm": {"from": 1500}}, "a range should be like"),
    ],
)
def test_what_cannot_be_is_refused(settings, message):
    with pytest.raises(hsray.InputError, match=message):
        hsray.make_problem("waveguide", **COUPLER | {"windows": HALVES} | settings)


@pytest.mark.parametrize(
    ("name", "nm", "index"),
    [("Si", 1550, 3.476), ("SiO2", 1550, 1.444), ("SiO2", 587.6, 1.4585), ("Si3N4", 1550, 1.996)],
)
def test_materials_have_their_handbook_indices(name, nm, index):
    assert permittivity_of(name, nm) ** 0.5 == pytest.approx(index, abs=2e-3)


def test_the_smooth_worst_case_lies_between_the_mean_and_the_worst():
    for losses in torch.rand(50, 3, generator=torch.Generator().manual_seed(0)):
        assert losses.mean() <= smooth_worst(list(losses)) <= losses.max() + 1e-6
    assert smooth_worst(list(torch.tensor([0.1, 0.5, 0.5]))) == pytest.approx(0.5)


def test_a_dense_band_is_interpolated_faithfully():
    problem = device({}, ("left", "top"), core_index="Si")
    design, band = blobs(problem), np.linspace(1400, 1700, 1000)
    dense = problem.s_matrix(design, band.tolist())
    for at in (13, 480, 911):
        np.testing.assert_allclose(dense[at], problem.s_matrix(design, [band[at]])[0], atol=1e-5)


def test_score_prints_a_dense_band_in_db_and_draws_it(cli, tmp_path):
    problem = hsray.make_problem("bend", grid_nm=40, wavelengths_nm=[1300])
    np.save("x.npy", design := blobs(problem).numpy() > 0.5)
    band = "wavelengths_nm={from: 1260, to: 1300, count: 201}"
    changes = ("--set", "grid_nm=40", "--set", "rescore=false", "--set", band)
    outcome = cli("score", "bend", "x.npy", *changes, "--no-fabrication", "--plot", "s.svg")
    header, *rows = outcome.out.splitlines()
    assert "port 1 to 2 (dB)" in header and len(rows) == 201 and "2D model" in outcome.err
    expected = 10 * np.log10(problem.evaluate(design).metrics["transmission"])
    assert float(rows[-1].split()[-1]) == pytest.approx(expected, abs=1e-3)
    assert "Wavelength (nm)" in (tmp_path / "s.svg").read_text()


def exported(cli, problem, design, name):
    with open("problem.json", "w") as file:
        file.write(problem.settings.model_dump_json(exclude_unset=True))
    np.save("x.npy", design)
    outcome = cli("export", "x.npy", "--problem", "problem.json", "--out", name)
    assert outcome.code == 0, outcome.err
    return skrf.Network(name)


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_scikit_rf_reads_back_the_s_matrix(cli, count):
    ports = [*ARMS, {"side": "top"}][:count]
    windows = [{"port": 1, "min": 0.1}]
    problem = hsray.make_problem(
        "waveguide", **COUPLER | {"ports": ports, "windows": windows, "rescore": False}
    )
    design = blobs(problem).numpy() > 0.5
    network = exported(cli, problem, design, f"x.s{count}p")
    np.testing.assert_allclose(network.s[[-1, 0]], problem.s_matrix(design), atol=1e-14)
    np.testing.assert_allclose(299_792_458e9 / network.f[[0, -1]], [1290, 1270])
    wrong = cli("export", "x.npy", "--problem", "problem.json", "--out", "x.s4p")
    assert wrong.code and f".s{count}p" in wrong.err


@pytest.mark.parametrize("solver", [{"grid_nm": 25}, {"grid_nm": 25, "thickness_nm": 220}])
def test_two_straight_guides_cascade_to_one_of_twice_the_length(cli, solver):
    networks = []
    for length_nm in (1000, 2000):
        problem = device(solver, ("left", "right"), size_nm=[length_nm, 1000])
        design = np.zeros(problem.shape)
        design[:, 10:30] = 1
        networks.append(exported(cli, problem, design, f"{length_nm}.s2p"))
    short, long = networks
    np.testing.assert_allclose((short**short).s[:, 1, 0], long.s[:, 1, 0], atol=1e-3)
