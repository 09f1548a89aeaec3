"""`hsray.plan`, `hsray.score` and `hsray.handover` give what their commands give."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hsray
from hsray.scoring.assessment import Assessment
from hsray.support.text_table import table_text
from hsray.support.words import duration
from tests.bends import scored, write_bend, write_job
from tests.sweep.helpers import run_without_ray

ONE_CHIP = {"preset": "soi220", "variation": None, "corners": {"width_nm": 0, "thickness_nm": 0}}


def test_plan_counts_what_its_command_shows(cli, capsys):
    job = {"name": "toys", "problem": "toy", "steps": 2, "seeds": 1}
    run_without_ray(job, "out")
    run_without_ray(job | {"seeds": 3}, "other")
    Path("job.json").write_text(json.dumps(job))
    shown = cli("plan", "job.json", "--out=out", "--reuse=other", "--set=seeds=7").out

    for given in (job, "job.json", Path("job.json")):
        plan = hsray.plan(given, Path("out"), overrides=["seeds=7"], reuse=Path("other"))
        assert (plan.trials, plan.done, plan.reused, plan.to_run) == (7, 1, 2, 4)
    assert capsys.readouterr() == ("", "")
    assert f"1 trial already done in {plan.out}.\n2 trials will be reused from other." in shown
    assert f"{duration(plan.core_seconds)} on one core" in shown
    assert shown.count("warning: ") == len(plan.warnings)


def test_plan_says_why_a_job_cannot_run_here(cli):
    plan = hsray.plan({"problem": "toy", "resources": {"memory_gb": 100_000}})
    assert plan.seconds is None and "of memory" in plan.refusal
    with pytest.raises(hsray.InputError, match="beta"):
        hsray.plan({"problem": "toy", "beta": -1})


def test_score_gives_what_its_command_prints(cli, capsys):
    design = write_bend()
    job = write_job(problem={"process": ONE_CHIP})
    printed = scored(cli)

    assessment = hsray.score(job, design)
    assert capsys.readouterr() == ("", "")
    assert isinstance(assessment, Assessment)
    assert assessment.verdict.word == printed["verdict"]
    assert assessment.warnings == printed.get("warnings", [])
    finite = {name: value for name, value in assessment.metrics.items() if np.isfinite(value)}
    assert finite == pytest.approx({name: printed[name] for name in finite})

    narrow = hsray.score("job.json", "bend.gds", corner={"width_nm": -20})
    assert narrow.metrics["loss"] == pytest.approx(scored(cli, "--corner=width_nm=-20")["loss"])


def test_score_takes_an_array_as_it_takes_its_file(cli):
    problem = hsray.make_problem("toy")
    pixels = np.random.default_rng(0).random(problem.shape)
    np.save("toy.npy", pixels)
    printed = scored(cli, job="toy", design="toy.npy")
    for given in ("toy", problem):
        assert hsray.score(given, pixels).metrics["loss"] == printed["loss"]
    for bad in (np.zeros((3, 2)), pixels * np.nan, pixels + 1, "missing.npy"):
        with pytest.raises(hsray.InputError):
            hsray.score("toy", bad)


def test_handover_writes_what_its_command_writes(cli, capsys):
    design = write_bend()
    job = write_job(problem={"process": ONE_CHIP})
    command = cli("handover", design, "--problem", job, "--out=kit")
    assert (command.code, command.out) == (0, "kit\n")

    told = []
    folder = hsray.handover(design, problem=job, notify=told.append)
    assert capsys.readouterr() == ("", "")
    assert folder == Path("bend")
    assert "\n".join(told) + "\n" == command.err
    assert {path.name for path in folder.iterdir()} == {path.name for path in Path("kit").iterdir()}
    for name in ("bend.json", "bend.yaml", "bend.s2p"):
        assert (folder / name).read_text() == Path("kit", name).read_text()
    with pytest.raises(hsray.InputError, match="exists"):
        hsray.handover("bend.gds", "kit", problem="job.json")


def test_a_table_is_plain_and_whole_on_any_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("FORCE_COLOR", "1")
    label = "[bold]:smile:[/] " * 20
    rows = [["cell", "note", "best"], [label, "", "1"], ["a", "b", ""]]
    assert table_text(rows, text_columns=2).splitlines() == [
        "cell".ljust(len(label)) + "  note  best",
        label + "           1",
        "a".ljust(len(label)) + "  b",
    ]


def test_the_package_and_its_version_load_no_heavy_library():
    code = "import sys, hsray; hsray.__version__, hsray.analysis; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {*done.stdout.split()} & {"torch", "ray", "mlflow", "matplotlib"}
