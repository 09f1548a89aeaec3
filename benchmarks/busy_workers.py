"""How busy a sweep keeps its workers.

`python -m benchmarks.busy_workers [search] [stages] [lending]`. In the first two, trials sleep, so
that a few cores can stand for 32 workers. The third needs two idle cores.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import hsray
from hsray.job import load_job

_WORKERS = 32


def sleeper(x, seconds):
    time.sleep(seconds)
    return (x.mean() - 0.3) ** 2, {"pid": os.getpid()}


def _sweep(job: dict) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        trials = hsray.run(job, folder, mlflow=False).trials
    trials["end"] = trials["ended_at"].map(pd.Timestamp.timestamp)
    return trials


def _sleeping(step_seconds: float, **more) -> pd.DataFrame:
    problem = {"name": f"{__file__}:sleeper", "shape": [4], "options": {"seconds": step_seconds}}
    job = {"problem": problem, "steps": 8, "resources": {"memory_gb": 0.4}} | more
    with mock.patch("hsray.sweep.planning.estimate.local_cores", lambda: _WORKERS):
        return _sweep(job)


def search() -> None:
    space = {"beta": {"min": 1, "max": 30}, "optimizer.lr": {"min": 0.01, "max": 1, "log": True}}
    trials = _sleeping(2, seeds=2, search={"points": 200, "parallel": _WORKERS, "space": space})
    starts = trials["end"] - trials["seconds"]
    first, last = starts.groupby(trials["pid"]).min().max(), trials["end"].max()
    busy = (trials["end"] - starts.clip(lower=first)).clip(lower=0).sum() / (last - first)
    print(f"search: {busy / _WORKERS:.1%} busy, on {trials['pid'].nunique()} workers")


def stages() -> None:
    trials = _sleeping(1, seeds=320, stages=[{}, {"keep": 32}, {"keep": 32}])
    counts = trials.groupby("stage")["pid"].nunique().tolist()
    print(f"stages: {counts} workers in each, and {trials['pid'].nunique()} in all")


def lending() -> None:
    """The last stage is one trial of a converter, at full accuracy."""
    job = load_job(Path(__file__).parents[1] / "jobs/devices/soi_converter.yaml")
    problem = job.cells[-1].problem.model_dump(mode="json", exclude_unset=True) | {
        "accuracy": "full"
    }
    stages = [{"steps": 2, "problem.rescore": False}, {"steps": 20}]
    one, two = (
        _sweep({"problem": problem, "stages": stages, "resources": {"max_concurrent": cores}}).iloc[
            -1
        ]
        for cores in (1, 2)
    )
    scores = one.filter(like="transmission").index
    is_same = np.array_equal(one[scores], two[scores])
    ratio = one["seconds"] / two["seconds"]
    print(f"lending: {one['seconds']:.1f} s, {two['seconds']:.1f} s, {ratio:.2f}; equal: {is_same}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("search", "stages", "lending"):
        {"search": search, "stages": stages, "lending": lending}[part]()
