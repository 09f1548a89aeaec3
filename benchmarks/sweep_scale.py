"""What a trial costs the driver, in a sweep of 1,000 toy trials and in one of 10,000.

    python -m benchmarks.sweep_scale

Times are CPU times, taken between the first save that holds a trial and the last save. A third
sweep keeps trials waiting for new nodes, as on a cluster, which costs the driver more. The mirror
is a process of its own, and is timed apart.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext, suppress
from pathlib import Path

import pandas as pd
import psutil

import hsray
from benchmarks.timing import peak_bytes
from hsray.results.mirror.syncing import sync
from hsray.support.cores import local_cores
from hsray.sweep.connection import private_ray

STEPS = 5
MIRRORED_TRIALS, MIRRORED_STEPS = 50, 200


def drive(trials, folder, as_on_a_cluster):
    """The driver's process. Prints its peak memory."""
    with private_ray(local_cores(), 4 * 10**9) if as_on_a_cluster else nullcontext():
        results = hsray.run(
            {"problem": "toy", "steps": STEPS, "seeds": trials}, folder, mlflow=False
        )
    assert (results.trials["status"] == "finished").sum() == trials
    print(peak_bytes() / 1e6)


def measure(trials, as_on_a_cluster=False):
    with tempfile.TemporaryDirectory() as folder:
        call = f"drive({trials}, {folder!r}, {as_on_a_cluster})"
        code = f"from benchmarks.sweep_scale import drive; {call}"
        driver = psutil.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE)
        cpu_at = {}
        while driver.poll() is None:
            with suppress(FileNotFoundError):
                done = json.loads(Path(folder, "progress.json").read_text())["finished"]
                if done and done not in cpu_at:
                    cpu_at[done] = sum(driver.cpu_times()[:2])
            time.sleep(0.05)
        assert driver.returncode == 0
        began = time.perf_counter()
        rows = len(pd.read_parquet(Path(folder, "trials")))
        load_seconds = time.perf_counter() - began
    first = min(cpu_at)
    return {
        "trials": rows,
        "driver CPU per trial (ms)": 1000 * (cpu_at[trials] - cpu_at[first]) / (trials - first),
        "driver peak memory (MB)": float(driver.stdout.read()),
        "pandas loads trials (s)": load_seconds,
    }


def mirror_ms_per_trial():
    with tempfile.TemporaryDirectory() as folder:
        job = {"problem": "toy", "steps": MIRRORED_STEPS, "seeds": 1}
        hsray.run(job, folder, mlflow=False)
        sync(folder)  # MLflow's imports and its first queries are start-up.
        hsray.run(job | {"seeds": 1 + MIRRORED_TRIALS}, folder, mlflow=False)
        began = time.process_time()
        sync(folder)
        return 1000 * (time.process_time() - began) / MIRRORED_TRIALS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, help="of the smaller sweep")
    trials = parser.parse_args().trials
    table = pd.DataFrame({"small": measure(trials), "large": measure(10 * trials)})
    table["large / small"] = table["large"] / table["small"]
    table["as on a cluster"] = pd.Series(measure(trials, as_on_a_cluster=True))
    print(table.round(3).to_string())
    print(f"mirror CPU per trial of {MIRRORED_STEPS} steps: {mirror_ms_per_trial():.0f} ms")


if __name__ == "__main__":
    main()
