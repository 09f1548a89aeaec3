"""What a cluster answers is checked before it is used."""

import json

import pytest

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
def test_a_cluster_of_another_ray_is_refused(tmp_path):
    with jobs_api("2.60.1") as url:
        done = command("submit", job_file(tmp_path, TOY), "--address", url, env=TOKEN)
    assert done.returncode == 2 and "runs Ray 2.60.1" in done.stderr


@pytest.mark.parametrize("name", ["logs", "status"])
def test_a_jobs_escapes_do_not_reach_the_terminal(name):
    with jobs_api("2.61.0", "\x1b[31mred\x1b[0m \x1b]0;title\x07 \x9b2J\r\n") as url:
        said = command(name, "a", "--address", url, env=TOKEN).stdout
    assert "red \\x1b]0;title" in said and said.replace("\n", "").isprintable()
