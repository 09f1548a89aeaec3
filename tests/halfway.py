"""A sweep that has not ended, and what MLflow must say of it."""

import subprocess
import sys

import hsray
from hsray.job import load_job
from hsray.results.mirror.syncing import sync
from hsray.results.storage import Storage
from hsray.sweep.execution import Execution
from tests.sweep.helpers import fill_job, mlflow_runs, open_ledger

SENTENCES = {
    "running": "The sweep is running: 1 finished, 0 pruned, 1 failed, 1 running, 3 to come, of 6",
    "stopped": "The sweep is stopped: 1 finished, 0 pruned, 1 failed, 1 interrupted, 3 not begun",
    "dead": "The sweep is dead: 1 finished, 0 pruned, 1 failed, 1 interrupted, 3 not begun",
}


def left_halfway(out, state):
    """Of six trials one has finished, one has failed, and one has taken a step."""
    storage = Storage(out)
    job = fill_job(seeds=3, grid=[{"problem.options.fault": [None, "raise"]}])
    ledger = open_ledger(load_job(job), storage)
    for seconds in (None, None, 0):
        trial = ledger.next_trial()
        ledger.accept(trial, Execution(trial, storage).advance(seconds=seconds))
    ledger.save("stopped" if state == "stopped" else "running")
    if state == "dead":
        code = "import os, sys; from hsray.results import lock, storage\n"
        code += "lock.FolderLock(storage.Storage(sys.argv[1])).__enter__(); os._exit(9)"
        assert subprocess.run([sys.executable, "-c", code, str(out)]).returncode == 9
    return storage


def assert_told_in_mlflow(out, state, uri=None):
    sync(out)
    client, runs = mlflow_runs(hsray.load(out), uri)
    note = client.get_experiment(runs[0].info.experiment_id).tags["mlflow.note.content"]
    assert SENTENCES[state] in note
    outcomes = {run.data.tags["outcome"]: run.data.tags for run in runs}
    assert {*outcomes} == {"finished", "failed", "running" if state == "running" else "interrupted"}
    assert "the mesh is on fire" in outcomes["failed"]["error"]
