"""`hsray run` as a user types it, on its private Ray."""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

import hsray
from tests import tools
from tests.sweep.helpers import (
    TOY,
    assert_mirrored,
    command,
    fill_job,
    job_file,
    started,
    wait_until,
)

LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


@pytest.mark.slow
def test_a_run_with_a_failed_trial_exits_with_1_and_leaves_nothing_running(tmp_path):
    job = job_file(tmp_path, fill_job(grid=[{"problem.options.fault": ["raise", None]}]))
    (home := tmp_path / "home").mkdir()
    done = command("run", job, cwd=tmp_path, env={"HOME": str(home), "MARK": str(tmp_path)})
    assert done.returncode == 1, done.stderr
    assert "2 failed" in done.stdout and "the mesh is on fire" in done.stdout
    assert "binarized best" in done.stdout
    assert "Traceback (" not in done.stderr and " INFO " not in done.stderr
    out = tmp_path / "runs" / "fill"
    assert len(pd.read_parquet(out / "trials")) == 4 and len(pd.read_parquet(out / "steps")) == 22
    assert_mirrored(hsray.load(out))
    assert {path.name for path in home.iterdir()} <= {".cache", "Library"}
    processes = psutil.process_iter(["environ"])
    assert not [p for p in processes if (p.info["environ"] or {}).get("MARK") == str(tmp_path)]


@pytest.mark.slow
def test_ray_is_started_again_if_it_dies_as_it_starts(tmp_path):
    def raylets():
        return [
            child for child in psutil.Process(driver.pid).children() if child.name() == "raylet"
        ]

    job = job_file(tmp_path, fill_job(seeds=1))
    with started("run", job, "--out", tmp_path / "out", "--no-mlflow") as driver:
        wait_until(raylets)[0].kill()
        said = driver.stdout.read()
        assert driver.wait() == 0, said
    assert "Ray did not start" in (tmp_path / "out" / "logs" / "ray.log").read_text()


def test_a_run_keeps_its_temporary_folders_closed_and_runs_no_stray_code(tmp_path):
    for name in ("torch", "numpy", "ray", "mlflow", "uvicorn", "sitecustomize"):
        (tmp_path / f"{name}.py").write_text(f"open({str(tmp_path / 'was run')!r}, 'w')")
    job, modes = job_file(tmp_path, TOY), {}
    with (
        tempfile.TemporaryDirectory(prefix="", dir="/tmp") as temporary,
        chdir(tmp_path),
        started("run", job, "--out", "out", env={"TMPDIR": temporary}) as driver,
    ):
        while driver.poll() is None:
            for path in Path(temporary).iterdir():
                with suppress(FileNotFoundError):
                    # torch makes a folder for a compiler that hsray never calls.
                    if path.name.startswith("torchinductor") and not any(path.iterdir()):
                        continue
                    modes[path.name, (path / "r").exists()] = path.stat().st_mode & 0o077
            time.sleep(0.1)
        assert driver.returncode == 0, driver.stdout.read()
    assert any(holds_ray for _, holds_ray in modes) and not any(modes.values()), modes
    assert not (tmp_path / "was run").exists()


@pytest.mark.slow
def test_a_program_that_has_used_ray_before_gets_a_private_one_on_loopback():
    tools.namespaces("-rn")
    tools.program("ip")
    code = """
import ray
from hsray.sweep.connection import private_ray
assert ray._raylet.AuthenticationTokenLoader.instance().has_token()
with private_ray(cpus=1, memory_bytes=10**9):
    assert ray.get(ray.remote(ray.util.get_node_ip_address).remote()) == "127.0.0.1"
    assert not ray._private.ray_constants.ENABLE_RAY_CLUSTER
"""
    prefix = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    prefix += ["env", "RAY_AUTH_MODE=token", "RAY_AUTH_TOKEN=of-a-cluster"]
    subprocess.run([*prefix, sys.executable, "-c", code], check=True, timeout=600)


def test_a_local_run_reaches_for_nothing_but_loopback(tmp_path):
    tools.namespaces("-rn")
    tools.program("ip")
    tools.permission("tracing", "strace", "-o", "/dev/null", "true")
    trace = tmp_path / "trace"
    prefix = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    prefix += ["strace", "-f", "--seccomp-bpf", "-qq", "-s0", "-o", str(trace)]
    prefix += ["-e", "trace=connect,bind,sendto,sendmmsg"]
    # What hsray must switch off by itself, and what MLflow takes as a reason to stay silent.
    for name in (
        "MLFLOW_DISABLE_TELEMETRY",
        "RAY_USAGE_STATS_ENABLED",
        "PYTEST_CURRENT_TEST",
        "CI",
    ):
        prefix = ["env", "-u", name, *prefix]
    job = job_file(tmp_path, fill_job(seeds=1, pause=1))
    done = command("run", job, "--out", tmp_path / "out", prefix=prefix)
    assert done.returncode == 0, done.stderr
    assert_mirrored(hsray.load(tmp_path / "out"))

    calls = re.findall(
        r'(\w+)\(\d+, .*?AF_INET6?, sin6?_port=htons\((\d+)\).*?"(.+?)"', trace.read_text()
    )
    assert {"connect", "bind"} <= {call for call, _, _ in calls}
    assert {address for _, _, address in calls} <= LOOPBACK
    # A name server on loopback would pass a question on.
    assert "53" not in {port for _, port, _ in calls}
