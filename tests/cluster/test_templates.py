"""The files for clusters that a test cannot start."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

import hsray
from hsray.sweep.loopback import head_environment
from tests import tools
from tests.sweep.helpers import TOY, job_file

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


@pytest.mark.slow
def test_the_slurm_script_runs_a_sweep_with_stand_ins_for_slurm(tmp_path):
    # In a process namespace, Ray ends with the script, as it does with an allocation.
    flags = ["-rn", "--pid", "--fork", "--mount-proc"]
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
    try:
        subprocess.run(
            ["unshare", *flags, "sh", "-c", 'ip link set lo up && "$@"', "sh", CLUSTER / "slurm.sh"]
            + [job_file(tmp_path, TOY), "--out", tmp_path / "out", "--no-mlflow"],
            env=os.environ | head_environment(tmp_path) | slurm | {"PATH": path},
            check=True,
            timeout=900,
        )
    finally:
        shutil.rmtree(f"/tmp/hsray-{job_id}", ignore_errors=True)
    assert hsray.load(tmp_path / "out").trials["status"].tolist() == ["finished"] * 2
    assert f"--address=127.0.0.1:{20000 + job_id % 10000}" in (tmp_path / "worker").read_text()
