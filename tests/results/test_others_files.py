"""hsray changes no file, and no experiment, that it did not make."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest

from hsray.results.mirror.syncing import sync
from hsray.results.mirror.tracking import QUIET, Tracking
from hsray.results.storage import Storage
from tests.bends import write_bend, write_job
from tests.sweep.helpers import TOY, assert_mirrored, job_file, run_without_ray


def contents_of(folder):
    paths = sorted(Path(folder).rglob("*"))
    return {str(path): path.is_file() and path.read_bytes() for path in paths}


def users_experiment(client, name, artifacts):
    experiment = client.create_experiment(name, artifacts.as_uri(), {"mlflow.note.content": "mine"})
    return client.get_experiment(experiment), client.create_run(experiment)


def assert_unchanged(client, experiment, run):
    now = client.get_experiment(experiment.experiment_id)
    assert (now.artifact_location, now.tags) == (experiment.artifact_location, experiment.tags)
    assert [each.info for each in client.search_runs([experiment.experiment_id])] == [run.info]


@pytest.mark.parametrize(
    "name", ["mlflow.db", "progress.json", "sweep.json", "report.html", "logs/ray.log", "steps/a"]
)
def test_a_new_sweep_refuses_a_folder_with_a_users_file_of_its_names(cli, tmp_path, name):
    job = job_file(tmp_path, TOY)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"mine": 1}')
    before = contents_of(tmp_path)
    refused = cli("run", job, "--out", ".")
    assert refused.code == 2 and name.partition("/")[0] in refused.err
    assert contents_of(tmp_path) == before


def test_a_sweep_leaves_the_other_files_of_its_folder(tmp_path):
    for name in ("notes.txt", ".draft-of-a-paper", "designs/mine.npz", "text/.chapter.draft"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    before = contents_of(tmp_path)
    for _ in range(2):
        run_without_ray(TOY, tmp_path)
    assert before.items() <= contents_of(tmp_path).items()


def test_a_users_experiment_in_the_mirrors_database_survives_a_move(tmp_path):
    run_without_ray(TOY, tmp_path / "first")
    sync(tmp_path / "first")
    client = Tracking(Storage(tmp_path / "first"), "").client()
    theirs = users_experiment(client, "mine", tmp_path / "elsewhere/mlartifacts")
    moved = run_without_ray(TOY, shutil.copytree(tmp_path / "first", tmp_path / "second"))
    sync(moved.location)
    assert_mirrored(moved)
    assert_unchanged(Tracking(Storage(moved.location), "").client(), *theirs)


def test_a_users_experiment_of_the_jobs_name_is_left_alone(cli, tmp_path, monkeypatch):
    for name, value in QUIET.items():
        monkeypatch.setenv(name, value)
    results = run_without_ray(TOY, tmp_path / "out")
    client = Tracking(Storage(tmp_path / "theirs"), "").client()
    theirs = users_experiment(client, "toy", tmp_path / "theirs/files")
    database = shutil.copyfile(tmp_path / "theirs/mlflow.db", tmp_path / "out/mlflow.db")
    before = database.read_bytes()
    assert "did not make" in cli("sync", "out").err and database.read_bytes() == before
    monkeypatch.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)
    sync(results.location)
    assert_mirrored(results, client.tracking_uri)
    assert_unchanged(client, *theirs)


def test_a_report_and_a_schema_replace_only_their_own_kind(cli):
    run_without_ray(TOY, "out")
    for name in ("index.html", "hsray.schema.json"):
        Path(name).write_text("mine")
    assert cli("report", "out", "--out", "index.html").code == 2
    assert cli("init", "job.yaml").code == 2
    assert Path("index.html").read_text() == Path("hsray.schema.json").read_text() == "mine"
    Path("hsray.schema.json").unlink()
    for number in range(2):
        assert cli("init", f"job{number}.yaml").code == 0


@pytest.fixture
def hand_over(cli):
    """Hands the bend over into `kit`, beside a device whose name starts as its own does."""
    write_bend()

    def handed(width_nm, name="bend"):
        process = {"preset": "soi220", "variation": None}
        process["corners"] = {"width_nm": width_nm, "thickness_nm": 0}
        options = "--out", "kit", "--name", name, "--force"
        job = write_job(problem={"process": process})
        return cli("handover", "bend.gds", "--problem", job, *options)

    assert handed(10, "bend_width").code == handed(10).code == 0
    Path("kit/corners/bend_notes.dat").write_text("mine")
    return handed


def test_a_hand_over_under_other_corners_leaves_none_of_the_old(hand_over):
    others = {k: v for k, v in contents_of("kit").items() if "width_" in k or "notes" in k}
    assert hand_over(15).code == 0
    corners = json.loads(Path("kit/bend.json").read_text())["corners"]
    assert {*corners} == {"as_drawn", "width-15", "width+15"}
    stems = {path.stem for path in Path("kit/corners").glob("bend_width[+-]*")}
    assert stems == {"bend_width-15", "bend_width+15"}
    assert len(others) > 6 and others.items() <= contents_of("kit").items()


def test_a_hand_over_on_a_full_disk_changes_nothing(hand_over, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = contents_of("kit")
    monkeypatch.setattr("numpy.savez", full)
    failed = hand_over(15)
    assert failed.code == 2 and "No space left" in failed.err and contents_of("kit") == before


def test_a_hand_over_that_is_interrupted_as_it_moves_its_files_changes_nothing(
    hand_over, monkeypatch
):
    before, rename, calls = contents_of("kit"), Path.rename, []

    def interrupted(path, target):
        calls.append(path)
        if len(calls) == 20:
            raise KeyboardInterrupt
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    assert hand_over(15).code == 130 and contents_of("kit") == before
