"""The share of a bend sweep that its cores spend in the optimization, beside a process pool.

    python -m benchmarks.sweep_efficiency

Both run the same trials, one thread each, on every core. The sweep writes Parquet and MLflow; the
pool writes nothing. Run it on an idle machine.
"""

import argparse
import multiprocessing
import tempfile
import time
from functools import cache

import numpy as np
import pandas as pd
import torch

import hsray
from hsray.support.cores import local_cores
from hsray.sweep.loopback import environment

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


@cache
def bend(grid_nm):
    problem = hsray.make_problem("bend", grid_nm=grid_nm)
    problem.prepare()
    return problem


def pooled_trial(grid_nm, steps, seed):
    torch.set_num_threads(1)
    problem = bend(grid_nm)
    wall, cpu = time.perf_counter(), time.process_time()
    loss = hsray.optimize(problem, steps=steps, seed=seed).metrics["loss"]
    seconds = {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
    return {"seed": seed, "loss": loss, "end": time.time(), **seconds}


def shares(trials, workers):
    """Start-up ends when the last worker begins. The tail begins when the first runs dry."""
    ends = trials["end"].to_numpy()
    starts = ends - trials["seconds"].to_numpy()
    first = np.sort(starts)[workers - 1]

    def share(column, last):
        inside = (np.minimum(ends, last) - np.maximum(starts, first)).clip(0) / (ends - starts)
        return 100 * (inside * trials[column]).sum() / (workers * (last - first))

    return {
        "in the optimization, wall clock (%)": share("seconds", ends.max()),
        "in the optimization, CPU time (%)": share("cpu_seconds", ends.max()),
        "the same before the tail, CPU time (%)": share("cpu_seconds", np.sort(ends)[-workers]),
        "start-up aside (s)": ends.max() - first,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=32)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--grid-nm", type=int, default=10)
    options = parser.parse_args()
    workers = local_cores()
    # Fills the set-up cache and numba's, so that neither side pays for them.
    hsray.optimize(bend(options.grid_nm), steps=1)
    figures = {}

    problem = {"name": "bend", "grid_nm": options.grid_nm}
    job = {"problem": problem, "steps": options.steps, "seeds": options.trials}
    with tempfile.TemporaryDirectory() as folder:
        began = time.time()
        swept = hsray.run(job, folder).trials
        swept["end"] = swept["ended_at"].map(pd.Timestamp.timestamp)
        figures["hsray run"] = shares(swept, workers) | {"in all (s)": time.time() - began}

    began = time.time()
    with environment(ONE_THREAD), multiprocessing.get_context("spawn").Pool(workers) as pool:
        tasks = [(options.grid_nm, options.steps, seed) for seed in range(options.trials)]
        pooled = pd.DataFrame(pool.starmap(pooled_trial, tasks, chunksize=1))
    figures["process pool"] = shares(pooled, workers) | {"in all (s)": time.time() - began}

    assert swept["loss"].tolist() == pooled["loss"].tolist(), "the two did not run the same trials"
    print(f"\n{options.trials} bend trials of {options.steps} steps on {workers} cores")
    print(pd.DataFrame(figures).round(1).to_string())


if __name__ == "__main__":
    main()
