"""A trial's id changes with what decides its result, and with nothing else."""

import pytest

from hsray.job import load_job

GUIDE = {"name": "bend", "polarization": "te", "core_permittivity": 6}


def only_id(job, *overrides):
    return next(load_job(job, overrides).trials()).trial_id


def test_a_default_and_the_same_value_given_are_one_trial():
    job = {"problem": GUIDE}
    derived_nm = load_job(job).cells[0].problem.mode_padding_nm
    assert derived_nm != 520
    assert only_id(job) == only_id(job, f"problem.mode_padding_nm={derived_nm}", "beta=100.0")
    assert only_id(job) != only_id(job, "problem.mode_padding_nm=520")


def test_another_revision_of_the_algorithms_gives_another_trial(monkeypatch):
    before = only_id({"problem": "toy"})
    monkeypatch.setattr("hsray.job.identity.ALGORITHM_REVISION", 1)
    assert only_id({"problem": "toy"}) != before


@pytest.mark.parametrize(
    ("problem", "trial_id"),
    [("toy", "t3b00af6f356f6d2"), ("bend", "t347c35bd9135a91"), ("doe", "t14f73eccd20f4ac")],
)
def test_ids_change_only_with_the_revision(problem, trial_id):
    """If a new setting or default moves these, raise ALGORITHM_REVISION, and write them anew.

    Without that, a job would be refused by the folder that the last release wrote for it.
    """
    assert only_id({"problem": problem}) == trial_id


@pytest.mark.parametrize(
    ("problem", "given", "grows"),
    [
        ("crossing", {}, True),
        ("crossing", {"sigma": 2, "start": None}, True),
        ("crossing", {"beta": 100}, False),
        ("crossing", {"projection": "hypercube"}, False),
        ("crossing", {"start": {"shape": "guide"}}, False),
        ("bend", {}, False),
    ],
)
def test_the_sphere_grows_unless_the_job_or_the_paper_has_its_own_method(problem, given, grows):
    run = load_job({"problem": problem} | given).cells[0].run
    assert (run.grow is not None, run.ramp is not None, run.beta == 3) == (grows,) * 3
