"""A limit is checked before the work that it limits, and its message names the remedy."""

import re
from pathlib import Path

import klayout.db as db
import pytest
import torch

import hsray
from hsray.job import load_job
from hsray.support import cores
from tests.bends import PROBLEM, scored, write_bend, write_job
from tests.sweep.helpers import job_file, run_without_ray

TARGETS = {"targets": [{"to": 2, "insertion_loss_db": 1}]}


def with_masks(count, **keys):
    layers = [
        {"material": "Si", "thickness_nm": 220 / count, "mask": f"m{n}"} for n in range(count)
    ]
    return {"layers": layers} | keys


def test_too_many_corner_variables_are_refused_without_listing_the_corners(monkeypatch):
    corners = {"width_nm": {f"m{n}": 5 for n in range(16)}, "thickness_nm": 5, "overlay_nm": 5}
    process = with_masks(16, corners=corners | {"etch_depth_nm": 2, "index": 0.01})
    monkeypatch.setattr("hsray.process.process_settings.corners_of", None)
    for more in ({}, {"budget": {"core_minutes": 5}}):
        with pytest.raises(hsray.InputError, match="its 21 variables give 2,097,153 corners"):
            load_job({"problem": PROBLEM | TARGETS | {"process": process}} | more)


def chain_of_cells(count):
    """A GDSII file in which each cell holds the next. KLayout would take long to write it."""
    layout = db.Layout()
    outer, inner = layout.create_cell("c0000001"), layout.create_cell("c0000000")
    outer.insert(db.CellInstArray(inner, db.Trans()))
    options = db.SaveLayoutOptions()
    options.write_context_info = False
    head, first, second = layout.write_bytes(options)[:-4].split(b"\x00\x1c\x05\x02")
    link = second.replace(b"c0000001", b"OUTER###").replace(b"c0000000", b"INNER###")
    links = [
        link.replace(b"OUTER###", b"c%07d" % (n + 1)).replace(b"INNER###", b"c%07d" % n)
        for n in reversed(range(count))
    ]
    return b"\x00\x1c\x05\x02".join([head, *links, first]) + b"\x00\x04\x04\x00"


@pytest.mark.lengthy
def test_a_chain_of_50000_cells_is_refused(cli):
    Path("chain.gds").write_bytes(chain_of_cells(50_000))
    refused = cli("score", "bend", "chain.gds")
    assert refused.code == 2 and "nested thousands deep" in refused.err


def test_a_budget_cannot_pay_for_more_trials_than_the_limit():
    job = {"problem": PROBLEM | TARGETS, "budget": {"core_minutes": 1e6}}
    with pytest.raises(hsray.InputError, match="limit of 1,000,000 trials") as refusal:
        load_job(job)
    advised = float(re.search(r"at most ([\d,]+)", str(refusal.value))[1].replace(",", ""))
    assert 500_000 < load_job(job | {"budget": {"core_minutes": advised}}).trial_count <= 1_000_000


def test_later_stages_count_towards_the_limit_on_trials():
    with pytest.raises(hsray.InputError, match="1,200,000 trials"):
        load_job({"problem": "toy", "seeds": 600_000, "stages": [{}, {"keep": 600_000}]})


SEVEN = {"width_nm": {"m0": 5, "m1": 1}, "thickness_nm": 3, "etch_depth_nm": 4, "overlay_nm": 0.5}
SEVEN["index"] = 0.02


def test_a_budget_job_with_seven_variables_takes_the_corners_that_matter():
    problem = PROBLEM | TARGETS | {"process": with_masks(2, variation=SEVEN)}
    job = load_job({"problem": problem, "budget": {"core_minutes": 1}})
    race, final = job.cells[0].problem.process, job.cells[-1].problem.process
    assert len(final.deviations) == 7 and race.corner_set == final.robust_corners
    expected = {"width_nm.m0": 10, "thickness_nm": 6, "etch_depth_nm": 8, "index": 0.04}
    assert race.corners.by_variable == expected


@pytest.mark.slow
def test_a_budget_job_with_seven_variables_runs_and_its_yield_covers_all(tmp_path):
    problem = PROBLEM | TARGETS | {"process": with_masks(2, variation=SEVEN)}
    results = run_without_ray({"problem": problem, "budget": {"core_minutes": 0.5}}, tmp_path)
    assert {*results.trials["status"]} == {"finished"}
    assert results.verdict(results.best()).chip_yield.solves > 36


@pytest.mark.parametrize("name", ["Si", "silicon", "3.476"])
def test_a_constant_index_varies_by_its_materials_name(cli, name):
    write_bend()

    def with_corners(index):
        corners = {"width_nm": 0, "thickness_nm": 0, "index": index}
        write_job(problem={"process": {"preset": "soi220", "variation": None, "corners": corners}})
        return scored(cli)

    named, of_the_film = with_corners({name: 0.05}), with_corners(0.05)
    assert named["insertion_loss_db"] == pytest.approx(of_the_film["insertion_loss_db"])
    assert named["worst_corner_transmission"] < named["transmission"] - 1e-3


@pytest.mark.parametrize("process", ["soi220", "cornerstone_sin", "luxtelligence_lnoi400"])
def test_every_variable_that_a_refusal_suggests_is_taken(process):
    problem = {"name": "waveguide", "process": process, "wavelengths_nm": [1550]}
    problem["ports"] = [{"side": side, "width_nm": 1200} for side in ("left", "right")]
    with pytest.raises(hsray.InputError, match="Allowed: ") as refusal:
        load_job({"problem": problem}, ["problem.process.variation.index.Ge=0.01"])
    allowed = str(refusal.value).partition("Allowed: ")[2].rstrip(".").split(", ")
    for variable in (each for each in allowed if each.startswith("index.")):
        job = load_job({"problem": problem}, [f"problem.process.variation.{variable}=0.01"])
        assert job.cells[0].problem.process.deviations[variable] == 0.01


@pytest.mark.parametrize("size_nm", [[50_000, 12_000], [20_000, 20_000]])
def test_a_region_too_large_for_its_rule_is_told_the_limit_and_a_remedy_that_works(size_nm):
    ports = [{"side": "left", "width_nm": 400}, {"side": "right", "width_nm": 400}]
    problem = {"name": "waveguide", "process": "siepic_si", "wavelengths_nm": [1550]}
    problem |= {"size_nm": size_nm, "ports": ports}
    with pytest.raises(hsray.InputError, match="limit of 4,000,000 points") as refusal:
        load_job({"problem": problem})
    rule_nm, grid_nm = re.findall(r"_nm of (\d+)", str(refusal.value))
    load_job({"problem": problem | {"grid_nm": int(grid_nm)}, "min_feature_nm": int(rule_nm)})


def test_a_start_that_is_a_layout_is_told_of_in_a_plain_sentence(cli, recwarn):
    write_bend()
    planned = cli("plan", write_job(min_feature_nm=None))
    assert "\nwarning: bend.gds has edges off the 25 nm grid" in planned.out
    assert not planned.err and not recwarn


def test_any_python_warning_of_a_command_is_a_plain_sentence(cli, tmp_path):
    code = "import warnings\ndef f(x):\n    warnings.warn('mind the gap')\n    return x.sum()\n"
    Path("own.py").write_text(code)
    Path("x.csv").write_text("0,1\n")
    job = job_file(tmp_path, {"problem": {"name": "own.py:f", "shape": 2}})
    errors = cli("score", job, "x.csv").err
    assert "warning: mind the gap\n" in errors and "own.py" not in errors


@pytest.mark.parametrize("limit", ["the host's cores", "a container's quota"])
def test_threads_follow_the_cores_that_the_process_may_use(monkeypatch, limit):
    if limit == "a container's quota":
        # joblib takes the least of this, the CPU affinity and the cgroup's quota.
        monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
        assert cores.local_cores() == 1
    usual, seen = torch.get_num_threads(), set()

    def loss(x):
        seen.add(torch.get_num_threads())
        return x.sum()

    problem = hsray.make_problem(loss, shape=2)
    try:
        torch.set_num_threads(cores.local_cores() + 30)
        hsray.optimize(problem, steps=1)
    finally:
        torch.set_num_threads(usual)
    assert seen == {cores.local_cores()}
