"""The files for clusters that a test cannot start."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import kubernetes_validate
import numpy as np
import psutil
import pytest
import yaml

import hsray
from hsray.sweep.loopback import head_environment
from tests import tools
from tests.sweep.helpers import TOY, fill_job, job_file, progress, wait_until

CLUSTER = Path(__file__).parents[2] / "cluster"


def test_the_launcher_file_fits_rays_schema():
    from ray.autoscaler._private.util import validate_config

    validate_config(yaml.safe_load((CLUSTER / "aws.yaml").read_text()))


def test_the_manifests_fit_kubernetes_schemas_and_rays_autoscaler():
    import ray
    from ray.autoscaler._private.kuberay import autoscaling_config

    claim, ray_cluster = yaml.safe_load_all((CLUSTER / "kuberay.yaml").read_text())
    spec = ray_cluster["spec"]
    pods = [
        {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}, **group["template"]}
        for group in (spec["headGroupSpec"], *spec["workerGroupSpecs"])
    ]
    for resource in (claim, *pods):
        kubernetes_validate.validate(resource, "1.33", strict=True)
    ray_cluster["metadata"]["namespace"] = "default"
    config = autoscaling_config._derive_autoscaling_config_from_ray_cr(ray_cluster)
    assert config["available_node_types"]["workers"]["resources"]["CPU"] == 8
    assert spec["rayVersion"].split(".")[:2] == ray.__version__.split(".")[:2]


def test_the_dockerfile_copies_files_that_exist_and_are_let_in():
    lines = (CLUSTER / "Dockerfile").read_text().splitlines()
    copied = {name for line in lines if line.startswith("COPY") for name in line.split()[1:-1]}
    let_in = (CLUSTER / "Dockerfile.dockerignore").read_text().split()
    assert copied and all((CLUSTER.parent / n).exists() and f"!{n}" in let_in for n in copied)


def test_the_shell_scripts_pass_shellcheck():
    scripts = [CLUSTER / "slurm.sh", *(CLUSTER.parent / ".ci").iterdir()]
    subprocess.run([tools.program("shellcheck"), *scripts], check=True)


def test_the_image_has_what_rays_launcher_needs():
    from ray.autoscaler._private.auth_token import AUTH_TOKEN_REMOTE_PATH
    from ray.autoscaler._private.docker import docker_start_cmds

    image = (CLUSTER / "Dockerfile").read_text()
    home = re.search(r"^ENV .*HOME=(\S+)", image, re.MULTILINE)[1]
    started = docker_start_cmds(
        "u", "i", {AUTH_TOKEN_REMOTE_PATH: ""}, "c", [], "n", home, "docker"
    )
    assert ":/home/ray/.ray/auth_token" in started and "--create-home --uid 1000 ray" in image
    assert {"boto3", "openssh-client", "rsync"} <= set(image.split())
    statements = json.loads((CLUSTER / "aws-head-policy.json").read_text())["Statement"]
    assert {"ec2:RunInstances", "iam:PassRole"} <= {*np.hstack([s["Action"] for s in statements])}


@contextmanager
def slurm_job(tmp_path, job):
    """slurm.sh, with stand-ins for Slurm's commands. Yields the process that holds it."""
    # In a process namespace, Ray ends with the script, as it does with an allocation.
    flags = ["-rn", "--pid", "--fork", "--mount-proc", "--kill-child"]
    tools.namespaces(*flags)
    tools.program("ip")
    stand_ins = {
        "scontrol": "echo 127.0.0.1; echo second",
        # `ray start` makes no worker node on loopback, so that command is only written down.
        "srun": f'case "$*" in *=second*) echo "$*" > "{tmp_path}/worker"; exit;; esac\n'
        'while [ "$1" != ray ]; do shift; done; exec "$@"',
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    job_id = os.getpid()
    slurm = {"SLURM_JOB_NODELIST": "two", "SLURM_JOB_ID": str(job_id), "SLURM_CPUS_ON_NODE": "2"}
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    with subprocess.Popen(
        ["unshare", *flags, "sh", "-c", 'ip link set lo up && "$@"; exit', "sh"]
        + [CLUSTER / "slurm.sh", job_file(tmp_path, job), "--out", tmp_path / "out", "--no-mlflow"],
        env=os.environ | head_environment(tmp_path) | slurm | {"PATH": path},
    ) as process:
        try:
            yield process
        finally:
            process.kill()
            shutil.rmtree(f"/tmp/hsray-{job_id}", ignore_errors=True)


@pytest.mark.slow
def test_the_slurm_script_runs_a_sweep_with_stand_ins_for_slurm(tmp_path):
    with slurm_job(tmp_path, TOY) as process:
        assert process.wait(900) == 0
    assert hsray.load(tmp_path / "out").trials["status"].tolist() == ["finished"] * 2
    port = 20000 + os.getpid() % 10000
    assert f"--address=127.0.0.1:{port}" in (tmp_path / "worker").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("head_dies_first", [False, True])
def test_scancel_saves_and_ends_the_job(tmp_path, head_dies_first):
    with slurm_job(tmp_path, fill_job(seeds=500, pause=0.02)) as process:
        wait_until(lambda: progress(tmp_path / "out")["finished"])
        # scancel signals every process of the job at once. The first is the namespace's own shell.
        family = psutil.Process(process.pid).children(recursive=True)[1:]
        if head_dies_first:
            next(member for member in family if member.name() == "gcs_server").kill()
            time.sleep(3)
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.terminate()
        # Slurm's own patience.
        assert process.wait(30) == 143
    assert progress(tmp_path / "out")["state"] == "stopped"
