"""What is reported of a design is true of the file that holds it."""

import json
import re
import subprocess
import sys
from pathlib import Path

import klayout.db as db
import numpy as np
import pytest
import skrf

import hsray
from hsray.job.named_problem import load_problem
from tests.solvers.test_conformance import blobs
from tests.sweep.helpers import job_file, run_without_ray
from tests.wires import wire

DESIGNS = Path(__file__).parents[2] / "docs/results/designs"
LIGHT_NM_PER_S = 299_792_458e9


def violations_in(path, width_nm, spacing_nm):
    """By KLayout alone, with no allowance."""
    layout = db.Layout()
    layout.read(str(path))
    region = db.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0))).merged()
    options = True, db.Metrics.Euclidian, 80
    width, spacing = (round(nm / 1000 / layout.dbu) for nm in (width_nm, spacing_nm))
    return region.width_check(width, *options).count(), region.space_check(
        spacing, *options
    ).count()


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("kind", ["a long wire in 3D", "a scatterer in 2D"])
def test_a_touchstone_file_fills_the_band_by_the_finer_solve(cli, tmp_path, kind):
    band = {"wavelengths_nm": [1500, 1550, 1600], "rescore": True}
    if "3D" in kind:
        problem, design = wire(3000, cell_nm=70, symmetry="mirror_xy", **band)
    else:
        problem = hsray.make_problem("bend", grid_nm=40, **band)
        design = blobs(problem).round().numpy()
    np.savetxt("design.csv", design, delimiter=",")
    job = job_file(tmp_path, problem.settings.model_dump(mode="json", exclude_unset=True))
    exported = cli("export", "design.csv", "--problem", job, "--out", "x.s2p")
    network, twin = skrf.Network("x.s2p"), problem.fine
    fine = np.kron(design, np.ones(np.floor_divide(twin.shape, design.shape)))

    own = [abs(LIGHT_NM_PER_S / network.f - nm) < 1e-6 for nm in band["wavelengths_nm"]]
    np.testing.assert_allclose([network.s[at][0] for at in own], twin.s_matrix(fine), atol=1e-3)
    between_nm = np.array([1587.77, 1520.13, 1503.3])
    frequency = skrf.Frequency.from_f(LIGHT_NM_PER_S / between_nm, unit="Hz")
    linear = network.interpolate(frequency, kind="linear").s
    solved = twin.s_matrix(fine, between_nm.tolist())
    np.testing.assert_allclose(abs(linear) ** 2, abs(solved) ** 2, atol=0.005)
    assert network.s21.group_delay.real.mean() > 0
    for text in (Path("x.s2p").read_text(), exported.err):
        assert twin.model in text and "exp(+i w t)" in text and "SAX" in text


@pytest.mark.parametrize("path", sorted(DESIGNS.glob("library/*.gds")), ids=lambda path: path.stem)
def test_a_published_device_passes_its_rule_with_no_allowance(path):
    assert violations_in(path, 100, 100) == (0, 0)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("rule", [{}, {"spacing_nm": 170.5}])
def test_a_run_writes_what_passes_its_rule_with_no_allowance(cli, rule):
    job = {"problem": {"name": "bend", "grid_nm": 40, "rescore": False}, "seeds": 2, "steps": 14}
    results = run_without_ray(
        job | {"sigma": 2, "min_feature_nm": 130, "outline": rule or True}, "out"
    )
    for trial_id in results.trials["trial_id"]:
        assert "KLayout" not in cli("export", "out", "--trial", trial_id).err
        assert violations_in(f"{trial_id}.gds", 130, 171 if rule else 130) == (0, 0)


@pytest.mark.parametrize("options", [[], ["--tiles", "2x3"], ["--invert"]])
def test_a_gratings_file_is_checked_with_its_rim(cli, options):
    design, job = (DESIGNS / f"doe/outline.{suffix}" for suffix in ("gds", "yaml"))
    exported = cli(
        "export", design, "--problem", job, "--out", "doe.gds", *options, "--allow-violations"
    )
    width, _ = violations_in("doe.gds", 100, 100)
    assert width and re.search(f"Violations: {width} of width.*rim", exported.err)


@pytest.mark.parametrize(("name", "settings"), [("metagrating", {}), ("bend", {"grid_nm": 12.5})])
def test_a_layout_is_on_a_grid_of_1_nm_and_reads_back(cli, name, settings):
    problem = hsray.make_problem(name, **settings)
    design = blobs(problem).round().numpy()
    np.savetxt("design.csv", design, delimiter=",")
    sets = [f"--set={key}={value}" for key, value in settings.items()]
    assert cli("export", "design.csv", "--problem", name, *sets).code == 0
    layout = db.Layout()
    layout.read("design.gds")
    assert layout.dbu == pytest.approx(0.001)
    assert np.array_equal(hsray.read_design("design.gds", problem), design)


@pytest.mark.parametrize("suffix", ["csv", "gds"])
@pytest.mark.parametrize("outline", [False, True])
def test_feasible_means_the_same_in_a_run_and_in_a_score(cli, tmp_path, outline, suffix):
    job = {"problem": {"name": "bend", "grid_nm": 40, "rescore": False}, "steps": 8, "sigma": 2}
    job = job_file(tmp_path, job | {"min_feature_nm": 160, "outline": outline})
    assert run_without_ray(job, "out").trials["feasible"][0] == 1
    cli("export", "out", "--out", f"best.{suffix}", "--allow-violations")
    scored = json.loads(cli("score", job, f"best.{suffix}", "--json").out)
    is_staircase = suffix == "csv" or not outline
    assert bool(scored["width_violations"] + scored["spacing_violations"]) == is_staircase
    assert scored["feasible"] == (not (outline and is_staircase))


def test_the_record_bend_is_feasible_by_its_jobs_rule(cli):
    sets = "--set=min_feature_nm=100", "--set=rescore=false", "--json"
    assert json.loads(cli("score", "bend", DESIGNS / "bend/100nm.csv", *sets).out)["feasible"] == 1


NAME_A_COMPONENT = """
import sys, hsray
for name in sys.argv[2:]:
    print(hsray.to_gdsfactory(f"{sys.argv[1]}{name}.gds", f"{sys.argv[1]}{name}.yaml").name)
"""


@pytest.mark.slow
def test_components_of_two_programs_share_a_name_only_if_they_are_the_same():
    command = [
        sys.executable,
        "-c",
        NAME_A_COMPONENT,
        f"{DESIGNS}/library/",
        "splitter",
        "bend",
        "bend",
    ]
    elsewhere = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    here = hsray.to_gdsfactory(
        DESIGNS / "library/bend.gds", DESIGNS / "library/bend.yaml", stub_nm=1000
    )
    assert len(set(elsewhere)) == 3 and here.name.partition("$")[0] == elsewhere[1]


@pytest.mark.parametrize("name", ["power_splitter", "beam_splitter", "crossing"])
def test_a_components_ports_can_be_numbered_as_gdsfactory_would(name):
    problem, _ = load_problem(name)
    design = np.ones(problem.shape)
    as_in_the_job = hsray.to_gdsfactory(design, problem)
    clockwise = hsray.to_gdsfactory(design, problem, port_order="clockwise")
    sides = {"left": 180, "right": 0, "top": 90, "bottom": 270}
    assert [p.orientation for p in as_in_the_job.ports] == [
        sides[p.side] for p in problem.settings.ports
    ]
    renamed = as_in_the_job.copy()
    renamed.auto_rename_ports()
    assert {p.name: p.center for p in clockwise.ports} == {p.name: p.center for p in renamed.ports}
