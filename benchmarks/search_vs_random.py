"""Optuna's search against random points: `python -m benchmarks.search_vs_random [RUNS]`.

Each gets the same space, points and seeds, five times over. A search is judged by its best point.
"""

import sys
from pathlib import Path

import pandas as pd

import hsray

JOB = {
    "problem": {"name": "bend", "grid_nm": 40, "rescore": False},
    "steps": 30,
    "seeds": 2,
    "search": {
        "points": 30,
        "space": {
            "beta": {"min": 2, "max": 1000, "log": True},
            "sigma": {"min": 0.5, "max": 6, "log": True},
            "optimizer.lr": {"min": 0.001, "max": 1, "log": True},
            "projection": ["hypersphere", "filter_project"],
        },
    },
}


def best_median(runs: Path, sampler: str, repeat: int) -> float:
    overrides = [f"search.sampler={sampler}", f"search.seed={repeat}", "resources.max_concurrent=1"]
    results = hsray.run(JOB, runs / f"{sampler}_{repeat}", overrides=overrides, mlflow=False)
    return 100 * results.trials.groupby("cell")["binary_transmission"].median().max()


if __name__ == "__main__":
    runs = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/search_vs_random")
    table = pd.DataFrame(
        {s: [best_median(runs, s, n) for n in range(5)] for s in ("gp", "tpe", "random")}
    )
    print(pd.concat([table, table.agg(["median"])]).round(2))
