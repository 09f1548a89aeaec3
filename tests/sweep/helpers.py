"""What the tests of the sweep, the store and the cluster share."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import hsray
from hsray.cli.plan_text import plan_text
from hsray.job import load_job
from hsray.results.mirror.tracking import Tracking
from hsray.results.reuse import other_sweeps
from hsray.results.storage import Storage
from hsray.results.stored import StoredSweep
from hsray.sweep.execution import Execution, Report
from hsray.sweep.ledger import Ledger
from hsray.sweep.planning.preview import plan_of
from hsray.sweep.planning.sweep_plan import SweepPlan

HSRAY = [sys.executable, "-m", "hsray"]
FILL = f"{Path(__file__).with_name('problems.py')}:fill"
TOY = {"name": "toy", "problem": {"name": "toy", "size": 16}, "steps": 5, "seeds": 2}
# A budget job that misses its target, and so runs every stage. In 2D it takes seconds.
BUDGET_BEND = {
    "problem": {"name": "bend", "size_nm": [800, 800], "grid_nm": 40, "wavelengths_nm": [1550]}
    | {"targets": [{"to": 2, "insertion_loss_db": 0.01}]},
    "min_feature_nm": 160,
    "budget": {"core_minutes": 1},
}
# What may differ between two runs of the same trial.
CIRCUMSTANCES = ["seconds", "cpu_seconds", "node", "ended_at"]


def fill_job(seeds=2, steps=10, grid=None, **options):
    problem = {"name": FILL, "shape": [6, 6], "options": options}
    job = {"name": "fill", "problem": problem, "seeds": seeds, "steps": steps}
    return job | ({"grid": grid} if grid else {})


def job_file(folder, job):
    path = Path(folder, "job.json")
    path.write_text(json.dumps(job))
    return path


def describe_plan(job):
    """What `hsray plan` prints for a job that is loaded already."""
    return plan_text(plan_of(job))


def run_without_ray(job, out, overrides=(), reuse=()):
    """The same sweep in this process, one trial after another, with no mirror."""
    storage = Storage(out)
    ledger = open_ledger(load_job(job, overrides), storage, reuse)
    while trial := ledger.next_trial():
        execution, report, prune = Execution(trial, storage, ledger.rungs(trial)), Report(), False
        while not report.outcome:
            report = execution.advance(prune)
            prune = ledger.accept(trial, report)
    ledger.save("complete")
    return hsray.load(out)


def command(*arguments, env=None, prefix=(), **options):
    return subprocess.run(
        [*prefix, *HSRAY, *map(str, arguments)],
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=900,
        **options,
    )


@contextmanager
def started(*arguments, env=None, prefix=()):
    """A command in a session of its own, as at a terminal. Its `stdout` has both streams."""
    with subprocess.Popen(
        [*prefix, *HSRAY, *map(str, arguments)],
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)
    return answer


def progress(out):
    return Storage(out).read_json("progress.json") or {"finished": 0, "running": [], "state": None}


def assert_same_numbers(results, expected):
    """Bit for bit, with one row per trial and no step missing or doubled."""
    first, second = (r.trials.drop(columns=CIRCUMSTANCES) for r in (results, expected))
    pd.testing.assert_frame_equal(first, second, check_exact=True, check_like=True)
    pd.testing.assert_frame_equal(results.steps, expected.steps, check_exact=True, check_like=True)
    for trial_id in expected.trials["trial_id"]:
        assert np.array_equal(results.design(trial_id), expected.design(trial_id))
        assert np.array_equal(results.frames(trial_id)[1], expected.frames(trial_id)[1])


def mlflow_runs(results, uri=None):
    """A client, and the sweep's runs."""
    manifest = Storage(results.location).read_json("sweep.json")
    tracking = Tracking(Storage(results.location), manifest["sweep_id"])
    if uri:
        tracking.uri, tracking.database = uri, None
    client = tracking.client()
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    runs = client.search_runs(experiments, f"tags.sweep_id = '{manifest['sweep_id']}'")
    return client, [run for run in runs if "trial_id" in run.data.tags]


def assert_mirrored(results, uri=None):
    """One run per trial, with its status, its scores and each step of its curves once."""
    client, runs = mlflow_runs(results, uri)
    trials = results.trials.set_index("trial_id")
    assert sorted(run.data.tags["trial_id"] for run in runs) == sorted(trials.index)
    for run in runs:
        trial = trials.loc[run.data.tags["trial_id"]]
        status = {"finished": "FINISHED", "failed": "FAILED", "pruned": "KILLED"}[trial["status"]]
        assert run.info.status == status
        steps = results.steps[results.steps["trial_id"] == trial.name]
        for name in ("loss", "flipped_pixels") if len(steps) else ():
            curve = client.get_metric_history(run.info.run_id, name)
            points = sorted((point.step, point.value) for point in curve)
            assert points == list(zip(steps["step"], steps[name], strict=True))
        if trial["status"] != "failed":
            (point,) = client.get_metric_history(run.info.run_id, "binary_loss")
            assert point.value == trial["binary_loss"]


@contextmanager
def polling_reader(out, pause=0.1):
    """Reads both tables with pandas throughout, and fails on a torn file or a doubled row."""
    faults, sizes, done = [], [], threading.Event()
    keys = {"trials": ["trial_id"], "steps": ["trial_id", "step"]}

    def poll():
        while not done.wait(pause):
            for name, key in keys.items() if progress(out)["state"] else ():
                try:
                    table = pd.read_parquet(f"{out}/{name}")
                    assert not table.duplicated(key).any(), f"a doubled row in {name}"
                    sizes.append(len(table))
                except Exception as error:
                    faults.append(error)

    thread = threading.Thread(target=poll)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    assert not faults
    assert len(set(sizes)) > 2, "the reader never saw the tables grow"


def open_ledger(job, storage, reuse=()):
    return Ledger(SweepPlan(job, StoredSweep(storage), print, other_sweeps(reuse)), storage, print)
