"""What a cluster answers is checked before it is used."""

import json
import socket
from pathlib import Path

import pytest
import requests

from hsray.sweep import connection, jobs_client
from tests.serving import serving
from tests.sweep.helpers import (
    TOY,
    command,
    job_file,
)


def jobs_api(ray_version, log=""):
    job = {"type": "SUBMISSION", "submission_id": "a", "status": "SUCCEEDED", "entrypoint": "x"}

    def answer(request):
        bodies = {"version": {"version": "4", "ray_version": ray_version}, "logs": {"logs": log}}
        return 200, json.dumps(bodies.get(request.path.rpartition("/")[2], job)).encode()

    return serving(answer)


TOKEN = {"RAY_AUTH_TOKEN": "of-the-tests"}


@pytest.mark.slow
@pytest.mark.parametrize("version", ["2.54.1", "2.62.0"])
def test_a_cluster_of_another_ray_is_refused(tmp_path, version):
    with jobs_api(version) as url:
        done = command("submit", job_file(tmp_path, TOY), "--address", url, env=TOKEN)
    assert done.returncode == 2 and f"runs Ray {version}" in done.stderr


def test_the_releases_of_ray_that_are_let_in_are_those_that_pip_installs():
    oldest = "{}.{}".format(*connection.OLDEST_RAY)
    major, minor = connection.NEWEST_RAY
    project = Path(__file__).parents[2] / "pyproject.toml"
    assert f'"ray[tune,default]>={oldest},<{major}.{minor + 1}"' in project.read_text()
    for version in (f"{oldest}.0", f"{major}.{minor}.3"):
        connection.check_ray_version(version, "this machine")


def test_a_tunnel_that_has_gone_silent_is_given_up(monkeypatch):
    monkeypatch.setattr(jobs_client, "_ANSWER_SECONDS", 0.2)
    monkeypatch.setattr(
        "ray.dashboard.modules.dashboard_sdk.get_auth_headers_if_auth_enabled", lambda _: {}
    )
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(requests.Timeout):
        jobs_client.JobsClient(f"http://127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.parametrize("name", ["logs", "status"])
def test_a_jobs_escapes_do_not_reach_the_terminal(name):
    with jobs_api("2.61.0", "\x1b[31mred\x1b[0m \x1b]0;title\x07 \x9b2J\r\n") as url:
        said = command(name, "a", "--address", url, env=TOKEN).stdout
    assert "red \\x1b]0;title" in said and said.replace("\n", "").isprintable()
