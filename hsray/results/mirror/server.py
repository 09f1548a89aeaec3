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

#: The variable that gives the server its token. Others can read a command line, but not this.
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
    """Start the server, and return at once. `wait_for_port` tells when it is ready.

    Args:
        database_uri: The tracking URI of the database to serve.
        port: The port to listen on.
        token: The secret that every request must carry.
        private_folder: A folder that others cannot write to. The server starts in it, as uvicorn
            imports from the folder that it starts in.
        options: Further arguments of `mlflow server`.
        variables: Further environment variables.
        **process_options: Passed on to `subprocess.Popen`.

    Returns:
        The server's first process, which has children.
    """
    # The app named "hsray" is `ui_app.create_app`, by an entry point of this package.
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
    """Wait until something listens on a loopback port. Return False if `process` ends first."""
    while process.poll() is None:
        with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
            return True
        time.sleep(0.2)
    return False
