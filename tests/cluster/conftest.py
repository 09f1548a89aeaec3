import os
import subprocess
import sys
from pathlib import Path

import pytest

from cluster.local import LocalCluster
from hsray.support.serving import free_port

SCRIPT = [sys.executable, str(Path(__file__).parents[2] / "cluster" / "local.py")]
# Made-up credentials for the tests' own S3 server. With them, nothing looks for others.
AWS = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "secret-of-the-tests",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A head, two worker nodes and an MLflow server, by the commands that users type."""
    folder = tmp_path_factory.mktemp("cluster")
    ports = [f"--{name}-port={free_port()}" for name in ("ray", "jobs", "mlflow")]
    bystander = subprocess.Popen(["sleep", "7200"])
    try:
        start = [*SCRIPT, "start", f"--folder={folder}", "--cpus=1", *ports]
        subprocess.run(start, env=os.environ | AWS, check=True)
        cluster = LocalCluster(folder)
        yield cluster
        family = [p for parent in cluster.processes() for p in [parent, *parent.children(True)]]
    finally:
        subprocess.run([*SCRIPT, "stop", f"--folder={folder}"], check=True)
        was_spared = bystander.poll() is None
        bystander.kill()
        bystander.wait()
    assert was_spared
    assert not [p for p in family if p.is_running() and p.status() != "zombie"]


@pytest.fixture
def s3(monkeypatch):
    """An S3 server on loopback with the bucket `sweeps`. Yields its endpoint."""
    import requests
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", free_port(), verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    for name, value in (AWS | {"AWS_ENDPOINT_URL": endpoint}).items():
        monkeypatch.setenv(name, value)
    requests.put(f"{endpoint}/sweeps", timeout=60).raise_for_status()
    yield endpoint
    server.stop()
