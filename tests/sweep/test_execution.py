"""Checkpoints, lost workers and early stopping, with no Ray."""

import numpy as np
import pytest

import hsray
from hsray.job import load_job
from hsray.results.arrays import write_checkpoint
from hsray.results.storage import Storage, StorageError
from hsray.sweep import execution
from hsray.sweep.execution import Execution
from tests.sweep.helpers import TOY, assert_same_numbers, fill_job, open_ledger, run_without_ray

ASHA = {"early_stopping": {"grace_steps": 2, "reduction": 2}}


@pytest.mark.parametrize("optimizer", ["adam", "lbfgs"])
@pytest.mark.parametrize("lost", ["worker", "driver"])
def test_a_trial_continues_from_its_checkpoint(tmp_path, monkeypatch, optimizer, lost):
    diary = tmp_path / "diary"
    job = fill_job(seeds=1, diary=str(diary)) | {"optimizer": optimizer}
    expected = run_without_ray(job, tmp_path / "expected")
    undisturbed_solves = len(diary.read_text().split())
    storage = Storage(tmp_path / "out")
    ledger = open_ledger(load_job(job), storage)
    trial = ledger.next_trial()
    first = Execution(trial, storage, rungs=(6, 8))
    with monkeypatch.context() as patch:
        patch.setattr(execution, "CHECKPOINT_SECONDS", 0)
        ledger.accept(trial, first.advance())
    ledger.accept(trial, first.advance())
    ledger.save("running")
    diary.unlink()
    if lost == "worker":
        ledger.lose_worker(trial, "killed")
        ledger.accept(ledger.next_trial(), Execution(trial, storage).advance())
        ledger.save("complete")
    else:
        run_without_ray(job, storage.location)
    assert len(diary.read_text().split()) <= undisturbed_solves - 6
    assert_same_numbers(hsray.load(storage.location), expected)
    assert not storage.listing("checkpoints")


def test_a_damaged_checkpoint_means_a_fresh_start(tmp_path):
    trial = next(load_job(TOY).trials())
    Storage(tmp_path / "out").write(f"checkpoints/{trial.trial_id}.npz", b"PK torn")
    results = run_without_ray(TOY, tmp_path / "out")
    assert_same_numbers(results, run_without_ray(TOY, tmp_path / "expected"))


def test_storage_that_fails_is_not_the_trials_fault(tmp_path):
    ledger = open_ledger(load_job(TOY), Storage(tmp_path))
    (tmp_path / "designs").write_text("a file in the way")
    trial = ledger.next_trial()
    with pytest.raises(StorageError, match="cannot write.*designs"):
        ledger.accept(trial, Execution(trial, Storage(tmp_path)).advance())
    ledger.save("stopped")
    assert hsray.load(tmp_path).trials.empty


def test_early_stopping_compares_within_a_cell(tmp_path):
    # Every loss in the second cell is worse than any in the first.
    job = TOY | ASHA | {"seeds": 12, "steps": 6, "optimizer": {"lr": 1e-4}, "beta": 1}
    job["grid"] = [{"problem.target": [0.5, 1.0]}]
    results = run_without_ray(job, tmp_path)
    losses = results.steps.set_index(["step", "trial_id"])["loss"]
    worst_good, best_bad = (results.trials.groupby("cell")["loss"].agg(f) for f in ("max", "min"))
    assert worst_good.iloc[0] < best_bad.iloc[1]
    for _, cell in results.trials.groupby("cell"):
        assert set(cell["status"]) == {"finished", "pruned"}
        at_first_rung = losses[2][cell["trial_id"]].to_numpy()
        ranks = [np.sum(at_first_rung[:n] < at_first_rung[n]) for n in range(len(cell))]
        passed = [rank < (n + 1) / 2 for n, rank in enumerate(ranks)]
        assert (cell["last_step"] > 2).tolist() == passed
    pruned = results.trials[results.trials["status"] == "pruned"]
    assert set(pruned["last_step"]) <= {2, 4} and pruned["binary_loss"].notna().all()


def test_early_stopping_remembers_across_a_restart_and_can_be_switched_off(tmp_path):
    job = TOY | {"seeds": 12}
    run_without_ray(job | ASHA | {"seeds": 5}, tmp_path / "out")
    in_two_goes = run_without_ray(job | ASHA, tmp_path / "out")
    assert_same_numbers(in_two_goes, run_without_ray(job | ASHA, tmp_path / "one go"))
    assert "pruned" in set(in_two_goes.trials["status"])
    in_full = run_without_ray(job, tmp_path / "out")
    assert_same_numbers(in_full, run_without_ray(job, tmp_path / "never pruned"))


@pytest.mark.parametrize("damage", ["other keys", "other shape", "not a zip"])
def test_a_checkpoint_that_cannot_be_read_starts_the_trial_again(tmp_path, capsys, damage):
    trial_id, storage = next(load_job(TOY).trials()).trial_id, Storage(tmp_path / "out")
    state = {"column_step": np.arange(2), "frames": np.zeros((2, 2)), "previous_design": np.ones(3)}
    write_checkpoint(storage, trial_id, state if damage == "other shape" else {"a": np.ones(1)})
    if damage == "not a zip":
        storage.write(f"checkpoints/{trial_id}.npz", b"junk")
    results = run_without_ray(TOY, tmp_path / "out")
    assert f"{trial_id} starts again" in capsys.readouterr().out
    assert_same_numbers(results, run_without_ray(TOY, tmp_path / "clean"))
