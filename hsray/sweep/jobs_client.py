"""Ray's client of the Jobs API, of which hsray overrides one private method.

It is apart from `ray_internals`, so that `hsray status` need not import Tune, which takes a second.
"""

from typing import Any

import requests
from ray.job_submission import JobSubmissionClient

# How long the Jobs API may take to accept a connection, to answer a question, and to take a job.
_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 30
_UPLOAD_SECONDS = 300


class JobsClient(JobSubmissionClient):
    """Ray's client of the Jobs API, with time limits and the cluster's version."""

    def ray_version(self) -> str:
        """Ask for the cluster's version of Ray, to refuse an unfit one before an upload."""
        return str(self._do_request("GET", "/api/version").json()["ray_version"])

    def _do_request(self, method: str, endpoint: str, **options: Any) -> requests.Response:
        """Send a request with a time limit. Ray would wait for ever on a tunnel gone silent."""
        if method == "GET":
            options.setdefault("timeout", (_CONNECT_SECONDS, _ANSWER_SECONDS))
        else:
            options.setdefault("timeout", (_CONNECT_SECONDS, _UPLOAD_SECONDS))
        return super()._do_request(method, endpoint, **options)
