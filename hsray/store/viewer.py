"""The MLflow UI on one sweep."""

import os
import signal
import sys
import tempfile
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import entry_points

import psutil

from hsray.errors import InputError
from hsray.store.mirror import MirrorError, sync
from hsray.store.mlflow_runs import experiment_id
from hsray.store.results import load, open_sweep
from hsray.store.server import HOST, free_port, is_free, start_server, wait_for_port
from hsray.store.showcase import save_view
from hsray.store.tracking import Tracking, cause_of

_USUAL_PORT = 5000
# By default MLflow opens its pages for language models.
_VIEW = "?workflowType=machine_learning"


def serve(location: str, port: int | None, browser: bool, say: Callable[[str], None]) -> None:
    """Bring the mirror up to date, then serve it until a signal comes."""
    storage, manifest = open_sweep(location)
    tracking = Tracking(storage, manifest["sweep_id"])
    if port and not is_free(port):
        raise InputError(f"--port: {port} is in use, or not open to you. Give another.")
    try:
        say(sync(location))
    except MirrorError as error:
        say(f"warning: {error}")
    try:
        experiment = experiment_id(tracking, manifest["experiment"])
        key = save_view(tracking.client(), experiment, manifest["sweep_id"], load(location))
        page = f"/#/experiments/{experiment}/runs{_VIEW}&viewStateShareKey={key}"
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
        port = port or (_USUAL_PORT if is_free(_USUAL_PORT) else free_port())
        _run_server(tracking, port, lambda: show(f"http://{HOST}:{port}", " (Ctrl-C to stop)"))


def _run_server(tracking: Tracking, port: int, on_ready: Callable[[], None]) -> None:
    options = ["--no-serve-artifacts", "--default-artifact-root", str(tracking.artifacts)]
    if entry_points(group="mlflow.app", name="hsray"):
        options += ["--app-name", "hsray"]
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with tempfile.TemporaryFile("w+") as log, suppress(KeyboardInterrupt):
        server = start_server(tracking.uri, port, options, {}, stdout=log, stderr=log)
        try:
            if wait_for_port(server, port):
                on_ready()
            server.wait()
            log.seek(0)
            raise InputError(f"MLflow's server ended:\n{log.read()[-2000:]}")
        finally:
            if server.poll() is None:
                for process in [*psutil.Process(server.pid).children(recursive=True), server]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
            server.wait()
