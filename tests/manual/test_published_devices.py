"""The devices that budget jobs designed are what the manual says."""

import json
from pathlib import Path

import numpy as np
import pytest

from hsray.job.named_problem import load_problem
from hsray.problems.design_files import design_in_file
from hsray.process.corners import Corner
from hsray.process.rule_checks import check_polygons
from tools.publish_devices import cells_of, judging_problem, redrawn_powers, transmission

ROOT = Path(__file__).parents[2]
PAGES = {"library": "results.md", "specifications": "budgets.md"}
LAYOUTS = [
    layout
    for folder in PAGES
    for layout in sorted(ROOT.glob(f"docs/results/designs/{folder}/*.gds"))
]
each_layout = pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.stem)


def job_of(layout):
    return ROOT / "jobs" / layout.parent.name / f"{layout.stem}.yaml"


def figures_of(layout):
    return json.loads(layout.with_suffix(".json").read_text())


@pytest.mark.parametrize("folder", PAGES)
def test_each_job_has_a_published_device(folder):
    jobs = sorted(ROOT.glob(f"jobs/{folder}/*.yaml"))
    assert jobs and jobs == [job_of(layout) for layout in LAYOUTS if layout.parent.name == folder]


@pytest.mark.parametrize("job", sorted(ROOT.glob("jobs/library/*.yaml")), ids=lambda job: job.stem)
def test_a_library_device_lies_beside_its_job_and_its_datasheet(job):
    copy = ROOT / "docs/results/designs/library" / job.name
    assert copy.read_text() == job.read_text()
    assert copy.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


@each_layout
def test_the_manual_gives_the_recorded_figures(layout):
    page = (ROOT / "docs" / PAGES[layout.parent.name]).read_text()
    (row,) = (line for line in page.splitlines() if line.startswith(f"| [`{layout.stem}`]"))
    assert " | ".join(cells_of(figures_of(layout))) in row


@each_layout
def test_a_device_passes_its_rule(layout):
    problem, requirements = load_problem(str(job_of(layout)))
    rules = requirements.rules
    assert rules["core"].width_nm >= 60 and rules["core"].spacing_nm >= 60
    assert check_polygons(design_in_file(problem, layout), rules)[1] == []


@pytest.mark.slow
@each_layout
def test_a_device_has_its_published_figure_at_its_worst_corner(layout, request):
    figures = figures_of(layout)
    problem = judging_problem(job_of(layout), figures["cell_nm"])
    design = design_in_file(problem, layout)
    powers = redrawn_powers(problem, design, Corner.of(figures["worst_corner"]))
    assert transmission(problem, powers) == pytest.approx(figures["hsray"], abs=0.001)
    if layout.stem.startswith("polarization"):
        reason = "the manual says that the solvers differ on TM light"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    np.testing.assert_allclose(powers, figures["meep_powers"], atol=0.03)
