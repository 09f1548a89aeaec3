"""The README's commands, on a tiny 3D budget job: from its YAML, through Ray, to its hand-over."""

import re
import shlex
import urllib.request
from pathlib import Path

import klayout.db as db
import pytest
import skrf

import hsray
from hsray.formats.document import parse, read_document
from tests.browser import printed_address
from tests.sweep.helpers import assert_mirrored, started

pytestmark = pytest.mark.lengthy

CHECKOUT = Path(__file__).parents[2]
README = (CHECKOUT / "README.md").read_text(encoding="utf-8")
COMMANDS = {
    words[1]: words[1:]
    for words in (shlex.split(line, comments=True) for line in re.findall(r"(?m)^hsray .*", README))
}
TINY = [
    "problem.size_nm=[900, 900]",
    "problem.wavelengths_nm={from: 1545, to: 1555}",
    "problem.cell_nm=70",
    "problem.grid_nm=25",
    "problem.targets=[{to: 2, insertion_loss_db: 4, return_loss_db: 8}]",
    "budget.core_minutes=0.2",
    "seeds=1",
]


def test_the_readme_shows_the_job_that_it_runs():
    (job,) = re.findall(r"```yaml\n(.*?)```", README, re.DOTALL)
    assert parse(job) == read_document(CHECKOUT / COMMANDS["run"][1])


def test_the_readmes_commands_hand_over_a_design_that_holds_at_its_corners(cli):
    assert list(COMMANDS) == ["run", "handover", "report", "ui", "init"]
    Path("jobs").symlink_to(CHECKOUT / "jobs")
    ran = cli(*COMMANDS["run"], "--check", *(f"--set={each}" for each in TINY))
    assert ran.code == 0, ran.out + ran.err
    results = hsray.load("runs/soi_quickstart")
    best = results.best()
    verdict = results.verdict(best)
    assert verdict.word == "met" and verdict.corner_count == 5 and verdict.rule.violations == 0
    assert results.outline(best) is not None
    assert_mirrored(results)

    handed = cli(*COMMANDS["handover"])
    assert handed.code == 0, handed.err
    folder = Path(handed.out.strip())
    layout = db.Layout()
    layout.read(str(folder / f"{folder.name}.gds"))
    core = db.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0))).merged()
    assert core.area() > 0
    assert core.width_check(100, ignore_angle=80).is_empty()
    assert core.space_check(100, ignore_angle=80).is_empty()
    # Every corner's model keeps the promise of the verdict.
    networks = [skrf.Network(str(path)) for path in folder.rglob("*.s2p")]
    assert len(networks) >= 5
    worst_loss_db = max(-network.s_db[:, 1, 0].min() for network in networks)
    assert worst_loss_db == pytest.approx(verdict.figures()["insertion_loss_db"], abs=0.05)

    assert cli(*COMMANDS["report"]).code == 0
    assert best in Path("runs/soi_quickstart/report.html").read_text(encoding="utf-8")
    with started(*COMMANDS["ui"], "--no-browser") as server:
        assert urllib.request.urlopen(printed_address(server)).status == 200
        server.terminate()
        server.wait(60)
    written = cli(*COMMANDS["init"])
    assert written.code == 0
    (job_file,) = Path().glob("*.yaml")
    assert cli("plan", job_file).code == 0
