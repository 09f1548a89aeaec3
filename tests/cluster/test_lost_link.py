"""A node whose link is cut for a minute comes back, in network namespaces with no route out."""

import os
import re
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import hsray
from hsray.sweep.loopback import LOOPBACK, head_environment
from tests import tools
from tests.sweep.helpers import assert_same_numbers, fill_job, job_file, run_without_ray

# It is the first process of its namespaces, so all that it starts ends with it.
SCRIPT = """
set -eu
job=$1 out=$2 scratch=$3
small="--block --object-store-memory=100000000"
finished() { grep -so '"finished": [0-9]*' "$out/progress.json" | tr -dc 0-9 | grep . || echo 0; }
ip link set lo up
ip link add switch type bridge
ip address add 10.77.0.1/24 dev switch
ip link set switch up
ray start --head $small --num-cpus=0 --node-ip-address=10.77.0.1 --temp-dir="$scratch" \\
    >"$scratch/head.log" 2>&1 &
until grep -qs "Ray runtime started" "$scratch/head.log"; do sleep 1; done
for n in 2 3; do
    unshare -n sh -c "
        until ip link show own$n >/dev/null 2>&1; do sleep 0.2; done
        ip link set lo up; ip address add 10.77.0.$n/24 dev own$n; ip link set own$n up
        exec python -m hsray.sweep.keeper ray start $small --num-cpus=1 \\
            --address=10.77.0.1:6379 --node-ip-address=10.77.0.$n" >"$scratch/node$n.log" 2>&1 &
    until [ "$(readlink /proc/$!/ns/net)" != "$(readlink /proc/$$/ns/net)" ]; do sleep 0.1; done
    ip link add link$n type veth peer name own$n netns $!
    ip link set link$n master switch up
    until grep -qs "Ray runtime started" "$scratch/node$n.log"; do sleep 1; done
done
(
    until [ "$(finished)" -ge 4 ]; do sleep 1; done
    ip link set link3 down; sleep 60; ip link set link3 up
) &
hsray submit "$job" --out "$out" --no-mlflow --wait
"""


@pytest.mark.slow
def test_a_node_that_was_cut_off_returns_and_no_number_changes(tmp_path):
    flags = ["-rn", "--pid", "--fork", "--mount-proc", "--kill-child"]
    tools.namespaces(*flags)
    tools.program("ip")
    tools.permission("veth links", "unshare", "-rn", "ip", "link", "add", "link0", "type", "veth")
    job = fill_job(seeds=44, pause=0.5)
    with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        variables = os.environ | head_environment(tmp_path) | dict.fromkeys(LOOPBACK, "1")
        variables |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        arguments = [job_file(tmp_path, job), tmp_path / "out", scratch]
        done = subprocess.run(
            ["unshare", *flags, "sh", "-c", SCRIPT, "sh", *arguments],
            env=variables | {"PYTHONUNBUFFERED": "1"},
            capture_output=True,
            text=True,
            timeout=900,
        )
    assert done.returncode == 0, done.stdout + done.stderr
    results = hsray.load(tmp_path / "out")
    assert results.trials["node"].nunique() == 3
    assert_same_numbers(results, run_without_ray(job, tmp_path / "undisturbed"))
    said = done.stdout.partition("trial(s) to run")[2].partition("fill: 44 finished")[0]
    news = [
        line for line in said.splitlines()[1:] if not re.match(r"\d+/44 trials|Setting up", line)
    ]
    assert len(news) == 1 and "lost its worker" in news[0]
