"""A folder notices what it has lost, and one more run restores it."""

import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import hsray
from hsray.results.mirror.syncing import sync
from tests.bends import write_bend, write_job
from tests.sweep.helpers import (
    BUDGET_BEND,
    assert_mirrored,
    assert_same_numbers,
    job_file,
    mlflow_runs,
    run_without_ray,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"
BEND = {"name": "bend", "grid_nm": 40, "size_nm": [800, 800], "rescore": False}
JOB = {"name": "bend", "problem": BEND, "steps": 3, "sigma": 1.5, "seeds": 3}
JOB["stages"] = [{}, {"keep": 2}]
KINDS = [
    *("designs/*.npz", "steps/*.parquet", "trials/*.parquet", "sweep.json", ".sweep-copy.json"),
    *("progress.json", "mlflow.db", "mlartifacts/*/artifacts/*.png"),
]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    results = run_without_ray(JOB, tmp_path_factory.mktemp("whole") / "out")
    sync(results.location)
    return results


def delete(path):
    path.unlink()


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_a_bit(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 4
    path.write_bytes(data)


@pytest.mark.parametrize("damage", [delete, truncate])
@pytest.mark.parametrize("kind", KINDS)
def test_one_more_run_gives_the_undisturbed_folder(undisturbed, tmp_path, kind, damage):
    out = shutil.copytree(undisturbed.location, tmp_path / "out")
    paths = list(out.glob(kind))
    assert paths
    for path in paths:
        damage(path)
    healed = run_without_ray(JOB, out)
    assert_same_numbers(healed, undisturbed)
    assert healed.verdict(healed.best()) == undisturbed.verdict(undisturbed.best())
    assert {*pd.read_parquet(out / "trials")} == {*undisturbed.trials}
    assert json.loads((out / "progress.json").read_text())["finished"] == 5
    sync(out)
    assert_mirrored(healed)
    if damage is delete:
        assert len(list(out.glob(kind))) >= len(paths)


@pytest.mark.parametrize("table", ["trials", "steps"])
def test_a_flipped_bit_in_a_table_is_noticed(undisturbed, tmp_path, table):
    out = shutil.copytree(undisturbed.location, tmp_path / "out")
    (part,) = out.glob(f"{table}/*")
    loss = getattr(undisturbed, table)["loss"].to_numpy()[1].tobytes()
    flip_a_bit(part, part.read_bytes().index(loss[2:7]))
    assert_same_numbers(run_without_ray(JOB, out), undisturbed)


@pytest.mark.parametrize("fault", ["deleted", "a flipped bit in its details"])
def test_a_miss_whose_design_is_lost_stays_a_miss_and_is_computed_again(cli, capsys, fault):
    write_bend()
    job = write_job(loss_db=0.2, problem={"process": {"preset": "soi220", "variation": None}})
    before = run_without_ray(job, "out")
    verdict = before.verdict(trial_id := before.best())
    design = Path(f"out/designs/{trial_id}.npz")
    if fault == "deleted":
        design.unlink()
    else:
        flip_a_bit(design, zipfile.ZipFile(design).getinfo("details.npy").header_offset + 200)
    assert hsray.load("out").verdict(trial_id).headline == verdict.headline
    assert "Run the sweep's job again" in cli("export", "out").err
    assert "computed again" in cli("plan", job, "--out", "out").out
    assert "0 trials will be reused" in cli("plan", job, "--out", "other", "--reuse", "out").out
    assert run_without_ray(job, "other", reuse=["out"]).verdict(trial_id) == verdict
    assert run_without_ray(job, "out").verdict(trial_id) == verdict and verdict.word == "missed"
    assert cli("export", "out").code == 0


def test_reuse_promises_no_trial_that_lacks_its_steps(cli, undisturbed, tmp_path):
    other = shutil.copytree(undisturbed.location, tmp_path / "other")
    assert "5 trials will be reused" in cli("plan", job_file(tmp_path, JOB), "--reuse", other).out
    shutil.rmtree(other / "steps")
    assert "0 trials will be reused" in cli("plan", job_file(tmp_path, JOB), "--reuse", other).out


def test_a_trial_that_more_seeds_have_outdone_is_restored_too(tmp_path):
    job = JOB | {"stages": [{}, {"keep": 1}]}
    for seeds in (1, 6):
        grown = run_without_ray(job | {"seeds": seeds}, tmp_path / "out")
    assert grown.trials["stage"].sum() == 2
    shutil.copytree(tmp_path / "out", tmp_path / "copy", ignore=shutil.ignore_patterns("*.npz"))
    assert_same_numbers(run_without_ray(job | {"seeds": 6}, tmp_path / "copy"), grown)


def test_what_the_job_cannot_restore_is_said_and_its_row_stays(undisturbed, tmp_path, capsys):
    out = shutil.copytree(undisturbed.location, tmp_path / "out")
    lost = undisturbed.trials.query("seed == 2")["trial_id"].iloc[0]
    (out / f"designs/{lost}.npz").unlink()
    results = run_without_ray(JOB | {"seeds": 2}, out)
    assert f"the design file of trial {lost}. That cannot be restored" in capsys.readouterr().out
    assert lost in {*results.trials["trial_id"]} and results.verdict(lost).word != "met"


@pytest.mark.parametrize(
    "manifest", ['{"format_version": 1}', "[]", '{"format_version": "1"}', '{"format_ver', ""]
)
def test_a_manifest_that_is_not_whole_gets_a_message(cli, tmp_path, manifest):
    out = shutil.copytree(FIXTURES / "00569fc/waveguide", tmp_path / "out")
    (out / "sweep.json").write_text(manifest)
    for command in ("report", "export", "sync", "ui", "handover"):
        outcome = cli(command, out)
        assert outcome.code == 2 and "sweep.json: is damaged" in outcome.err
    refused = cli("run", FIXTURES / "00569fc/waveguide.yaml", "--out", out)
    assert refused.code == 2 and "cannot be restored" in refused.err


def test_a_mirror_of_another_mlflows_schema_is_rebuilt_and_kept(undisturbed, tmp_path):
    out = shutil.copytree(undisturbed.location, tmp_path / "out")
    with closing(sqlite3.connect(out / "mlflow.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = '451aebb31d03'")
    old = (out / "mlflow.db").read_bytes()
    assert "5 trial(s) were added" in sync(out)
    assert_mirrored(hsray.load(out))
    assert (out / "mlflow.db.old-1").read_bytes() == old


def test_a_damaged_template_of_the_mirror_is_made_again(undisturbed, tmp_path, monkeypatch):
    import mlflow

    monkeypatch.setenv("HSRAY_CACHE_DIR", str(tmp_path))
    (tmp_path / f"empty-mlflow-{mlflow.__version__}.db").write_bytes(b"SQLite format 3\0")
    out = shutil.copytree(undisturbed.location, tmp_path / "out")
    (out / "mlflow.db").unlink()
    assert "5 trial(s) were added" in sync(out)


def test_only_todays_scores_are_ranked_and_the_old_rows_stay(cli, tmp_path, capsys):
    job = FIXTURES / "04b5a0e/staged_slab.yaml"
    out = shutil.copytree(FIXTURES / "04b5a0e/staged_slab", tmp_path / "out")
    old = hsray.load(out).trials
    assert "another revision" in cli("plan", job, "--out", out, "--set", "seeds=4").out
    results = run_without_ray(job, out, ["seeds=4"])
    assert "scored 3 stored trials" in capsys.readouterr().out
    trials = results.trials.set_index("trial_id")
    assert trials.loc[old["trial_id"], "binary_loss"].tolist() == old["binary_loss"].tolist()
    best = trials.loc[results.best()]
    assert {best.name, best["parent_id"]}.isdisjoint(old["trial_id"])
    ranked = results.of_stage(0).ranked()
    assert sorted(ranked.query("eligible")["seed"]) == [0, 1, 2, 3]
    assert hsray.analysis.summarize(results.of_stage(0))["trials"].tolist() == [4]
    sync(out)
    revisions = {run.data.tags["algorithm_revision"] for run in mlflow_runs(results)[1]}
    assert revisions == {str(each) for each in trials["algorithm_revision"]}


def test_a_design_that_an_earlier_solver_met_is_undecided_until_it_is_judged_anew(cli):
    stored = FIXTURES / "836a942/budget"
    results = hsray.load(stored)
    assert results.verdict(results.best()).word == "undecided"
    assert cli("handover", stored, "--out", "kit").code == 0
    assert json.loads(Path("kit/budget.json").read_text())["verdict"] == "met"


def with_budget(minutes):
    return BUDGET_BEND | {"budget": {"core_minutes": minutes}}


@pytest.mark.parametrize("budgets", [(0.05, 0.3, 0.05), (0.6, 0.05)])
@pytest.mark.slow
def test_the_best_design_so_far_stays_the_best_under_another_budget(cli, budgets):
    for minutes in budgets[:-1]:
        before = run_without_ray(with_budget(minutes), "out")
    best = before.last_stage().ranked().iloc[0]
    after = run_without_ray(with_budget(budgets[-1]), "out")
    assert "in_job" not in after.trials or after.trials["in_job"].all()
    assert after.last_stage().ranked()["after"].iloc[0] >= best["after"]
    kept = after.trials.set_index("trial_id").loc[before.trials["trial_id"]]
    assert kept["binary_loss"].tolist() == before.trials["binary_loss"].tolist()
    assert after.trials.groupby("cell")["cell_id"].nunique().max() == 1
    assert cli("export", "out").code == 0 and cli("report", "out").code == 0


@pytest.mark.parametrize("minutes", [0.15, 0.4])
@pytest.mark.slow
def test_an_edit_of_a_budget_jobs_process_file_is_refused(cli, tmp_path, minutes):
    text = (FIXTURES / "836a942/budget.yaml").read_text().replace("soi220", "fab.yaml")
    Path("job.yaml").write_text(text)
    Path("fab.yaml").write_text("preset: soi220")
    out = tmp_path / "out"
    run_without_ray("job.yaml", out)
    budget = "--set", f"budget.core_minutes={minutes}"
    assert cli("plan", "job.yaml", "--out", out, *budget).code == 0
    Path("fab.yaml").write_text("{preset: soi220, cladding: 1.45}")
    refused = cli("run", "job.yaml", "--out", out, *budget)
    assert refused.code == 2 and "process.cladding was 1.444 and is now 1.45" in refused.err
