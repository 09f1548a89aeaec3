"""A handed-over device, as the programs of its recipient read it."""

import json
import runpy
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import klayout.db as db
import numpy as np
import pytest
import sax
import skrf
from scipy.signal import argrelmin

import hsray
from hsray.job import load_job
from tests.couplers import SHALLOW, SMALL, coupler, even_trenches_nm, teeth_of
from tests.sweep.helpers import job_file, run_without_ray

ROOT = Path(__file__).parents[2]
LIBRARY = ROOT / "docs/results/designs/library"
GUIDE = {
    "name": "waveguide",
    "process": {"preset": "soi220", "variation": None, "corners": {"thickness_nm": 0}},
    "size_nm": [500, 1000],
    "ports": [{"side": side, "width_nm": 500} for side in ("left", "right")],
    "wavelengths_nm": [1540, 1560],
    "grid_nm": 25,
    "cell_nm": 31.25,
    "symmetry": "mirror_xy",
    "rescore": False,
}


def module_at(path):
    return SimpleNamespace(**runpy.run_path(str(Path(path).absolute())))


@pytest.mark.filterwarnings("ignore:The `parse_lumerical_dat` function is experimental")
def test_every_reader_finds_a_straight_guide_delayed_from_pin_to_pin(cli, tmp_path):
    np.save("guide.npy", np.pad(np.ones((20, 20)), ((0, 0), (10, 10))))
    job = job_file(tmp_path, {"problem": GUIDE})
    assert cli("handover", "guide.npy", "--problem", job).out == "guide\n"
    module = module_at("guide/guide.py")
    left, right = module.component().ports
    assert (right.x - left.x, left.width, left.orientation) == (2.5, 0.5, 180)

    network = skrf.Network("guide/guide.s2p")
    band_um = 299792458e6 / network.f
    table = sax.parse_lumerical_dat("guide/guide.dat")
    through = table.query("port_in == 'opt1' and port_out == 'opt2'")
    for_lumerical = (through["amp"] * np.exp(1j * through["phi"])).to_numpy()
    models = module.models()
    for_sax = models["guide"](wl=band_um)["o1", "o2"]
    # SAX's own guide, with the indices that are quoted for 500 x 220 nm, sets its sign.
    expected = sax.models.straight(wl=band_um, length=2.5, neff=2.445, ng=4.18)["in0", "out0"]
    for found in (network.s[:, 1, 0].conj(), for_lumerical, for_sax):
        assert abs(np.angle(found / expected)).max() < 0.12 and abs(found).min() > 0.998
    own = models["straight"](wl=band_um, length=2.5)["o1", "o2"]
    assert abs(np.angle(own / for_sax)).max() < 0.05
    assert np.isnan(models["guide"](wl=1.6)["o1", "o2"])

    wider = module.models("width+20")["guide"](wl=band_um)["o1", "o2"]
    table = hsray.modes("soi220", width_nm=[500, 520], count=1)["effective_index"]
    expected_radians = 2 * np.pi * 2.5 / 1.55 * (table[1] - table[0])
    np.testing.assert_allclose(np.angle(wider / for_sax), expected_radians, rtol=0.12)
    assert len([*Path("guide/corners").iterdir()]) == 2 * 3
    assert Path("guide/guide.pdf").read_bytes().count(b"/Type /Page ") == 1

    scored = cli(
        "score",
        "soi220",
        "guide/guide.gds",
        "--no-fabrication",
        "--set=rescore=false",
        "--set=cell_nm=50",
    )
    assert "Its ports: 1 on the left at 0 nm, 500 nm wide; 2 on the right" in scored.err


def test_a_sweeps_device_comes_with_its_job_and_with_every_mode(cli, tmp_path):
    problem = {"name": "mode_converter", "grid_nm": 40, "rescore": False, "size_nm": [800, 1200]}
    problem |= {"thickness_nm": 220, "cell_nm": 50}
    problem["ports"] = [{"side": "left", "width_nm": 400}] + [
        {"side": "right", "width_nm": 800, "mode": mode} for mode in (2, 1)
    ]
    problem["windows"] = [{"port": 2, "min": 0.99}]
    results = run_without_ray(
        {"name": "2 modes!", "problem": problem, "steps": 3}, tmp_path / "out"
    )
    handed = cli("handover", "out")
    assert handed.out == "modes_\n" and "Missed: it misses" in handed.err
    assert [t.trial_id for t in load_job("modes_/modes_.yaml").trials()] == [results.best()]
    module = module_at("modes_/modes_.py")
    assert [port.name for port in module.component().ports] == ["o1", "o2"]
    s = module.models()["modes_"](wl=1.27)
    (row,) = results.trials.to_dict("records")
    assert abs(s["o1@TE0", "o2@TE1"]) ** 2 == pytest.approx(
        row["binary_transmission_1270"], rel=1e-4
    )
    assert "--force" in cli("handover", "out").err
    assert "--name" in cli("handover", "out", "--name=../up").err


def test_a_coupler_is_handed_over_with_its_fibre_and_its_process(cli, tmp_path):
    Path("fab.yaml").write_text(json.dumps(SHALLOW))
    job = job_file(
        tmp_path, {"problem": SMALL | {"name": "grating_coupler", "process": "fab.yaml"}}
    )
    problem = coupler()
    np.save("gc.npy", pixels := teeth_of(problem, shallow=even_trenches_nm()).pixels())
    assert cli("handover", "gc.npy", "--problem", job, "--out=kit").code == 0
    Path("fab.yaml").unlink()
    assert load_job("kit/gc.yaml").cells[0].problem.process == problem.settings.process
    coupled = abs(module_at("kit/gc.py").models()["gc"](wl=1.55)["o1", "o2"]) ** 2
    expected = problem.s_matrix(pixels, [1526.8, 1550, 1573.2])[1, 1, 0]
    assert coupled == pytest.approx(abs(expected) ** 2, abs=1e-4)


@pytest.mark.slow
def test_an_interferometer_from_the_files_alone_has_the_range_that_its_delays_give(
    cli, monkeypatch
):
    for name in ("splitter", "bend"):
        source = LIBRARY / f"{name}.gds", "--problem", LIBRARY / f"{name}.yaml"
        assert cli("handover", *source, "--out=kit", "--set=rescore=false").code == 0
    monkeypatch.setattr(sys, "path", [str(Path("kit").absolute()), *sys.path])
    splitter, bend = map(import_module, ("splitter", "bend"))
    example = module_at(ROOT / "examples/interferometer.py")
    circuit, longer_um = example.lay_out(splitter, bend)
    netlist = circuit.get_netlist()
    ports = sum(len(instance.ports) for instance in circuit.insts)
    assert 2 * len(netlist["nets"]) + len(netlist["ports"]) == ports
    circuit.write_gds("circuit.gds")
    (layout := db.Layout()).read("circuit.gds")
    silicon = db.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0))).merged()
    options = {"ignore_angle": 80, "metrics": db.Region.Euclidian}
    assert (silicon.width_check(100, **options) + silicon.space_check(100, **options)).is_empty()

    band_um = np.linspace(1.52, 1.58, 12001)
    powers = example.transmission(circuit, splitter, bend, band_um)
    found_per_um = -np.diff(1 / band_um[argrelmin(powers)]).mean()
    network = skrf.Network("kit/bend.s2p")
    bend_um = 299792458e6 * np.interp(
        299792458 / 1.55e-6, network.f, network.group_delay[:, 1, 0].real
    )
    (group_index,) = hsray.modes("soi220", count=1)["group_index"]
    assert 1 / found_per_um == pytest.approx(4 * bend_um + group_index * longer_um, rel=0.01)
    assert powers.max() > 0.85 and powers.min() < 0.01
