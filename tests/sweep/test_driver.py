"""After each fault, the same command gives the numbers of an undisturbed run."""

import os
import random
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import hsray
from hsray.results.state import SweepState
from hsray.results.storage import Storage
from tests import tools
from tests.sweep.helpers import (
    BUDGET_BEND,
    assert_mirrored,
    assert_same_numbers,
    command,
    fill_job,
    job_file,
    polling_reader,
    progress,
    run_without_ray,
    started,
    wait_until,
)

ONE_WORKER = {"resources": {"max_concurrent": 1}}


def assert_undisturbed(out, job, tmp_path):
    results = hsray.load(out)
    assert_same_numbers(results, run_without_ray(job, tmp_path / "undisturbed"))
    assert_mirrored(results)


def wait_for_more_trials(driver, out):
    before = progress(out)["finished"]
    wait_until(lambda: progress(out)["finished"] > before or driver.poll() is not None)
    assert driver.poll() is None, driver.stdout.read()


@pytest.mark.slow
def test_signals_save_and_say_how_to_continue(tmp_path):
    job, out = fill_job(seeds=14, pause=0.08) | ONE_WORKER, tmp_path / "out"
    arguments = ("run", job_file(tmp_path, job), "--out", out)
    for number in (signal.SIGINT, signal.SIGTERM):
        with started(*arguments) as driver:
            wait_for_more_trials(driver, out)
            with pytest.raises(hsray.InputError, match="another sweep is running"):
                hsray.run(job, out)
            # A terminal signals the whole group, and `kill` one process.
            (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
            said = driver.stdout.read()
            assert driver.wait() == 128 + number
        assert "To continue, run it again" in said and "Traceback" not in said
        assert f"Stopped with {len(hsray.load(out).trials)} of 14" in said
    assert command(*arguments).returncode == 0
    assert_undisturbed(out, job, tmp_path)


@pytest.mark.slow
def test_a_killed_worker_continues_from_its_checkpoint(tmp_path):
    diary, out = tmp_path / "diary", tmp_path / "out"
    job = fill_job(seeds=1, steps=120, pause=0.25, diary=str(diary))
    with polling_reader(out, 0.5), started("run", job_file(tmp_path, job), "--out", out) as driver:
        wait_until(lambda: list(out.glob("checkpoints/*.npz")))
        time.sleep(random.Random(1).uniform(0, 8))
        os.kill(int(diary.read_text().split()[-1]), signal.SIGKILL)
        assert "lost its worker" in driver.stdout.read() and driver.wait() == 0
    first_worker, *_, second_worker = solves = diary.read_text().split()
    assert first_worker != second_worker and solves.count(second_worker) < 120
    assert_undisturbed(out, job, tmp_path)


@pytest.mark.slow
def test_the_driver_is_killed_at_random_moments(tmp_path):
    job, out = fill_job(seeds=40, pause=0.06) | ONE_WORKER, tmp_path / "out"
    arguments = ("run", job_file(tmp_path, job), "--out", out)
    chance = random.Random(2)
    with polling_reader(out, 0.3):
        for round_number in range(4):
            with started(*arguments) as driver:
                if round_number:
                    wait_for_more_trials(driver, out)
                else:
                    wait_until(lambda: progress(out)["state"])
                time.sleep(chance.uniform(0, 4))
                family = psutil.Process(driver.pid).children(recursive=True)
                driver.kill()
            wait_until(lambda family=family: not any(map(is_alive, family)), seconds=120)
        assert progress(out)["finished"] < 40
        assert command(*arguments).returncode == 0
    assert_undisturbed(out, job, tmp_path)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
def test_a_full_disk_stops_the_sweep_and_loses_nothing(tmp_path):
    tools.namespaces("-rm")
    (disk := tmp_path / "disk").mkdir()
    mount = 'mount -t tmpfs -o size=16m none "$0" && echo mounted && read -r _'
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["unshare", "-rm", "sh", "-c", mount, disk], **pipes) as holder:
        assert holder.stdout.readline()
        inside = ["nsenter", "-U", "-m", "--preserve-credentials", "-t", str(holder.pid)]
        seen = Path(f"/proc/{holder.pid}/root{disk}")
        job = fill_job(seeds=16, pause=0.08) | ONE_WORKER
        arguments = ("run", job_file(tmp_path, job), "--out", disk / "out")
        with polling_reader(seen / "out", 0.3):
            with started(*arguments, prefix=inside) as driver:
                wait_for_more_trials(driver, seen / "out")
                with open(seen / "ballast", "wb", buffering=0) as ballast:
                    while driver.poll() is None:
                        with suppress(OSError):
                            ballast.write(bytes(2**24))
                        time.sleep(0.1)
                said = driver.stdout.read()
            assert driver.returncode == 1 and "No space left" in said and "Traceback" not in said
            assert set(hsray.load(seen / "out").trials["status"]) == {"finished"}
            (seen / "ballast").unlink()
            assert command(*arguments, prefix=inside).returncode == 0
        shutil.copytree(seen / "out", tmp_path / "out")
    assert_undisturbed(tmp_path / "out", job, tmp_path)


STAGED_BEND = {
    "problem": {"name": "bend", "grid_nm": 40},
    "sigma": 1.5,
    "seeds": 20,
    "stages": [{"steps": 60}, {"keep": 3, "problem.grid_nm": 10, "sigma": 5, "steps": 100}],
}


@pytest.mark.slow
@pytest.mark.parametrize(("job", "kills"), [(STAGED_BEND, (3, 21)), (BUDGET_BEND, (3, 33))])
def test_a_staged_job_killed_in_each_stage_ends_the_same_and_leaves_no_folder(tmp_path, job, kills):
    out, scratch = tmp_path / "out", Path(tempfile.mkdtemp(dir="/tmp"))
    arguments = ("run", job_file(tmp_path, job), "--out", out)
    for finished in kills:
        with started(*arguments, env={"TMPDIR": str(scratch)}) as driver:
            wait_until(lambda least=finished: progress(out)["finished"] >= least)
            assert driver.poll() is None and list(scratch.glob("hsray-*"))
        wait_until(lambda: not list(scratch.glob("hsray-*")), 60)
    shutil.rmtree(scratch)
    assert command(*arguments).returncode == 0
    assert_undisturbed(out, job, tmp_path)


def family_of(driver):
    return psutil.Process(driver.pid).children(recursive=True)


def alive(processes):
    return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


def test_ctrl_c_while_ray_starts_does_not_wait_for_it(tmp_path):
    job, out = job_file(tmp_path, fill_job()), tmp_path / "out"
    with started("run", job, "--out", out, "--no-mlflow") as driver:
        (gcs,) = wait_until(lambda: [p for p in family_of(driver) if p.name() == "gcs_server"])
        family = family_of(driver)
        os.killpg(driver.pid, signal.SIGINT)
        said = driver.stdout.read()
        assert driver.wait() == 130
    assert "Stopped with 0 of 2" in said and "Traceback" not in said
    assert progress(out)["state"] == "stopped" and not progress(out)["running"]
    wait_until(lambda: not alive([gcs, *family]), 20)


@pytest.mark.slow
def test_no_process_outlives_a_killed_driver_and_its_sweep_is_dead(tmp_path):
    job, out = job_file(tmp_path, fill_job(seeds=1, steps=999, pause=0.2)), tmp_path / "out"
    with started("run", job, "--out", out) as driver:
        wait_until(lambda: progress(out)["running"])
        family = family_of(driver)
        assert SweepState.read(Storage(out)).word == "running"
        driver.kill()
    # Left to themselves, Ray's agents would live for minutes.
    wait_until(lambda: not alive(family), 40)
    assert SweepState.read(Storage(out)).word == "dead"
