"""An MLflow server on loopback, which answers only those who have its token."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from hsray.results.mirror.tracking import QUIET
from hsray.support.serving import HOST

#: How the server learns its token. Others can read a command line, but not an environment.
TOKEN_VARIABLE = "HSRAY_SERVER_TOKEN"


def start_server(
    database_uri: str,
    port: int,
    token: str,
    private_folder: Path,
    options: list[str],
    variables: dict[str, str],
    **process_options: Any,
) -> subprocess.Popen[bytes]:
    """Start it within `private_folder`, as uvicorn imports from the folder that it starts in."""
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--app-name", "hsray"]
    command += ["--workers", "1", "--host", HOST, "--port", str(port)]
    command += ["--backend-store-uri", database_uri, *options]
    settings = {
        TOKEN_VARIABLE: token,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        # A catalog of language models, which it would fetch from the internet.
        "MLFLOW_MODEL_CATALOG_URI": "",
    }
    environment = os.environ | QUIET | settings | variables
    return subprocess.Popen(command, cwd=private_folder, env=environment, **process_options)


def wait_for_port(process: subprocess.Popen[bytes], port: int) -> bool:
    """Wait until something listens there. It gives False if the process ends first."""
    while process.poll() is None:
        with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
            return True
        time.sleep(0.2)
    return False
