"""An MLflow server on loopback."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

from hsray.store.tracking import QUIET

HOST = "127.0.0.1"


def start_server(
    database_uri: str,
    port: int,
    options: list[str],
    variables: dict[str, str],
    **process_options: Any,
) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--workers", "1"]
    command += ["--host", HOST, "--port", str(port), "--backend-store-uri", database_uri, *options]
    settings = {
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        # A catalog of language models, which it would fetch from the internet.
        "MLFLOW_MODEL_CATALOG_URI": "",
    }
    return subprocess.Popen(
        command, env=os.environ | QUIET | settings | variables, **process_options
    )


def wait_for_port(process: subprocess.Popen[bytes], port: int) -> bool:
    """False if the process ends before anything listens there."""
    while process.poll() is None:
        with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
            return True
        time.sleep(0.2)
    return False


def is_free(port: int) -> bool:
    with suppress(OSError), socket.create_server((HOST, port)):
        return True
    return False


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return listener.getsockname()[1]
