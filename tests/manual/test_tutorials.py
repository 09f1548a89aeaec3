"""Each tutorial's commands, at a small size."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hsray.formats.document import parse, read_document
from hsray.support.serving import free_port

CHECKOUT = Path(__file__).parents[2]


def sets(*overrides):
    return [f"--set={each}" for each in overrides]


@pytest.mark.parametrize(
    "path", [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))], ids=lambda p: p.stem
)
def test_every_link_leads_to_a_file_and_a_heading(path):
    prose = re.sub(r"```.*?```", "", path.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_a_first_device_is_designed_and_handed_over(open_page, monkeypatch):
    page = open_page("first-device.md")
    assert parse(job := page.blocks("yaml")[0]) == read_document(
        CHECKOUT / "jobs/specifications/bend_o.yaml"
    )
    (page.folder / "bend.yaml").write_text(job)
    small = sets("budget.core_minutes=0.3", "problem.cell_nm=60", "problem.rescore=false")
    printed = page.type_commands(run=[*small, "--no-mlflow"])
    assert "grew from" in printed["run"] and printed["handover"] == "bend\n"
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.delitem(sys.modules, "bend", raising=False)
    names = page.run_python(page.blocks("python"))
    del sys.modules["bend"]
    assert len(names["cell"].ports) == 2 and abs(names["s"]["o1", "o2"]) ** 2 > 0.8


@pytest.mark.slow
def test_a_kits_cell_is_checked_at_its_corners(open_page, reference_dir):
    page = open_page("kit-cell.md")
    shutil.copy(reference_dir / "chip/y_branch.gds", page.folder / "cell.gds")
    (page.folder / "cell.yaml").write_text(page.blocks("yaml")[0])
    printed = page.type_commands(score=sets("cell_nm=70", "grid_nm=20"))
    rows = dict(line.split()[:2] for line in printed["score"].splitlines()[1:])
    assert 0.8 < float(rows["transmission"]) < 1 and float(rows["corner_width_nm"]) == -20
    assert (page.folder / "corners.png").exists() and (page.folder / "stack.png").exists()


@pytest.mark.slow
def test_a_coupler_is_designed_and_its_layout_scored(open_page):
    page = open_page("couplers.md")
    small = sets("budget.core_minutes=0.3", "problem.cell_nm=50", "problem.rescore=false")
    printed = page.type_commands(run=[*small, "--no-mlflow"], score=sets("rescore=false"))
    assert read_document(page.folder / "coupler.yaml") == parse(page.blocks("yaml")[0])
    assert "1 dB bandwidth" in printed["run"]
    rows = dict(line.split()[:2] for line in printed["score"].splitlines()[1:])
    assert float(rows["transmission"]) > 0.4 and float(rows["feasible"]) == 1


@pytest.mark.slow
def test_the_papers_sweep_runs_on_a_cluster(open_page):
    page = open_page("paper-sweep.md")
    for folder in ("cluster", "jobs"):
        (page.folder / folder).symlink_to(CHECKOUT / folder)
    ports = " ".join(f"--{name}-port={free_port()}" for name in ("ray", "jobs", "mlflow"))
    script = page.blocks("sh")[0].replace("local.py start", f"local.py start {ports}")
    script = script.replace("--wait", "--wait --set seeds=2 --set problem.grid_nm=40 --set steps=9")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(
        ["bash", "-c", script], cwd=page.folder, env=os.environ | {"PATH": path}, check=True
    )
    trials = page.run_python(page.blocks("python"))["trials"]
    assert trials["status"].tolist() == ["finished"] * 8
    assert (page.folder / "runs/bend/report.html").exists()
