import shutil

import numpy as np
import pytest

import hsray
from hsray.job import load_job
from tests.analysis.sweeps import Infeasible, write_losses
from tests.sweep.helpers import TOY

DESIGN = np.array([1.0, 0, 0, 1, 1, 0, 1, 0])
JOB = "problem: {name: toy, size: 8}\nstart: {design: first.csv, noise: 0.2}"


def only_id(job):
    return next(job.trials()).trial_id


def test_an_id_follows_the_designs_content_and_not_its_path(write_job, tmp_path):
    np.savetxt(tmp_path / "first.csv", DESIGN)
    np.save(tmp_path / "same.npy", DESIGN)
    path = write_job(JOB)
    job = load_job(path)
    assert job.files == [tmp_path / "first.csv"]
    assert (job.cells[0].start_design.pixels() == DESIGN).all()
    assert only_id(load_job(write_job(JOB.replace("first.csv", "same.npy"), "b.yaml"))) == only_id(
        job
    )
    assert only_id(load_job(path, ["start.noise=0"])) != only_id(job)
    np.savetxt(tmp_path / "first.csv", 1 - DESIGN)
    assert only_id(load_job(path)) != only_id(job)


def test_a_typed_path_is_relative_to_the_current_folder(write_job, tmp_path, monkeypatch):
    path = write_job(JOB, "jobs/job.yaml")
    np.savetxt(tmp_path / "jobs/first.csv", DESIGN)
    np.savetxt(tmp_path / "first.csv", 1 - DESIGN)
    monkeypatch.chdir(tmp_path)
    assert (load_job(path).cells[0].start_design.pixels() == DESIGN).all()
    assert (load_job(path, ["start=first.csv"]).cells[0].start_design.pixels() == 1 - DESIGN).all()


def test_a_bundle_needs_nothing_outside_it(write_job, tmp_path):
    path = write_job("problem: {name: toy, size: 8}\ngrid: {start: [a.csv, b/a.csv]}", "x/é.yaml")
    (path.parent / "b").mkdir()
    np.savetxt(path.parent / "a.csv", DESIGN)
    np.savetxt(path.parent / "b/a.csv", 1 - DESIGN)
    job = load_job(path, ["seeds=2"])
    job_file = job.bundle(tmp_path / "packed")
    shutil.rmtree(path.parent)
    moved = load_job(job_file.parent.rename(tmp_path / "moved") / job_file.name)
    assert moved.resolved() == job.resolved()
    assert [t.trial_id for t in moved.trials()] == [t.trial_id for t in job.trials()]


def test_a_start_of_the_wrong_shape_is_refused(write_job, tmp_path):
    np.savetxt(tmp_path / "first.csv", DESIGN[:5])
    with pytest.raises(hsray.InputError, match=r"first.csv: has shape \(5,\).*needs \(8,\)"):
        load_job(write_job(JOB))


def test_optimize_starts_from_an_array_or_a_file(tmp_path):
    problem = hsray.make_problem("toy", size=8)
    np.savetxt(tmp_path / "first.csv", DESIGN)
    from_array = hsray.optimize(problem, start=DESIGN, steps=0)
    from_file = hsray.optimize(problem, start=tmp_path / "first.csv", steps=0)
    assert (from_array.binary_design == DESIGN).all()
    assert (from_array.latent == from_file.latent).all()


def test_the_noise_is_seeded():
    def latent(seed, noise):
        problem, start = hsray.make_problem("toy", size=8), {"design": DESIGN, "noise": noise}
        return hsray.optimize(problem, start=start, seed=seed, steps=0).latent

    assert (latent(1, 0.1) == latent(1, 0.1)).all()
    assert (latent(1, 0.1) != latent(2, 0.1)).any()
    assert (latent(1, 0) == latent(2, 0)).all()


def test_optimize_takes_numpy_numbers_and_names_a_bad_key():
    assert len(hsray.optimize("toy", steps=np.int64(2), beta=np.float64(5)).history) == 3
    with pytest.raises(hsray.InputError, match="Did you mean 'sigma'"):
        hsray.optimize("toy", sigm=1)
    with pytest.raises(hsray.InputError, match="^device: "):
        hsray.optimize("toy", device="cuda:99")


@pytest.mark.parametrize(
    ("outcome", "word"), [(Infeasible(0.1), "breaks its rule"), ("pruned", "pruned")]
)
def test_a_start_from_a_flawed_trial_says_so(tmp_path, outcome, word):
    trial_id = write_losses(tmp_path, {5: [outcome]}).trials["trial_id"][0]
    start = {"sweep": str(tmp_path)} | ({"trial": trial_id} if word == "pruned" else {})
    assert word in load_job(TOY | {"start": start}).warnings()[0]
    problem = hsray.make_problem("toy", size=16)
    assert word in hsray.optimize(problem, start=start, steps=0).warnings[0]
