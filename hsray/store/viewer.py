"""The MLflow UI on one sweep."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import webbrowser
from collections.abc import Callable
from contextlib import suppress

from hsray.errors import InputError
from hsray.store.mirror import MirrorError, sync
from hsray.store.mlflow_runs import experiment_id
from hsray.store.results import open_sweep
from hsray.store.tracking import QUIET, Tracking, cause_of

_HOST = "127.0.0.1"
_FIRST_PORT = 5000


def serve(location: str, port: int | None, browser: bool, say: Callable[[str], None]) -> None:
    """Bring the mirror up to date, then serve it until a signal comes."""
    storage, manifest = open_sweep(location)
    tracking = Tracking(storage, manifest["sweep_id"])
    port = _free_port(port)
    try:
        say(sync(location))
    except MirrorError as error:
        say(f"warning: {error}")
    try:
        page = f"/#/experiments/{experiment_id(tracking, manifest['experiment'])}/runs"
    except Exception as error:
        raise InputError(f"MLflow at {tracking} cannot be opened: {cause_of(error)}") from None

    def show(url: str, note: str = "") -> None:
        say(f"The sweep is at {url}{page}{note}")
        # With no display, Python would start a text browser in this terminal.
        has_display = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
        if browser and (has_display or sys.platform != "linux"):
            webbrowser.open(url + page)

    if tracking.artifacts is None:
        show(str(tracking).rstrip("/"))
    else:
        _run_server(tracking, port, lambda: show(f"http://{_HOST}:{port}", " (Ctrl-C to stop)"))


def _run_server(tracking: Tracking, port: int, on_ready: Callable[[], None]) -> None:
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--workers", "1"]
    command += ["--host", _HOST, "--port", str(port), "--no-serve-artifacts"]
    command += ["--default-artifact-root", str(tracking.artifacts)]
    settings = {
        "MLFLOW_BACKEND_STORE_URI": tracking.uri,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        # The catalog of language models would be fetched from the internet.
        "MLFLOW_MODEL_CATALOG_URI": "",
    }
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with tempfile.TemporaryFile("w+") as log:
        server = subprocess.Popen(
            command, env=os.environ | QUIET | settings, stdout=log, stderr=log, process_group=0
        )
        try:
            while server.poll() is None and not _is_listening(port):
                time.sleep(0.2)
            if server.poll() is None:
                on_ready()
            server.wait()
            log.seek(0)
            raise InputError(f"MLflow's server ended:\n{log.read()[-2000:]}")
        except KeyboardInterrupt:
            pass
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGTERM)
            server.wait()


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else range(_FIRST_PORT, _FIRST_PORT + 100):
        with suppress(OSError), socket.create_server((_HOST, port)):
            return port
    raise InputError(f"--port: {port} is in use, or not open to you. Give another.")


def _is_listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection((_HOST, port), timeout=1):
        return True
    return False
