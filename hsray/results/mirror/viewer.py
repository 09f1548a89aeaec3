"""Showing one sweep in MLflow's UI, as `hsray ui` does."""

import subprocess
from collections.abc import Callable
from contextlib import suppress

import psutil

from hsray.errors import InputError
from hsray.results.mirror.mlflow_experiments import find_or_create_experiment
from hsray.results.mirror.server import start_server, wait_for_port
from hsray.results.mirror.showcase import save_view
from hsray.results.mirror.syncing import MirrorError, sync
from hsray.results.mirror.tracking import Tracking, cause_of
from hsray.results.reading_results import load, open_sweep
from hsray.support.serving import HOST, chosen_port, new_token, open_in_browser, until_a_signal

_USUAL_PORT = 5000
# By default MLflow opens its pages for language models.
_CLASSIC_PAGES = "workflowType=machine_learning"
_SHOWN_LOG_LETTERS = 2000


def serve(location: str, port: int | None, browser: bool, say: Callable[[str], None]) -> None:
    """Bring a sweep's mirror up to date, then serve it on loopback until a signal comes.

    If the mirror is on a server, this only gives its address there.

    Args:
        location: The results folder's path or URI.
        port: The port to listen on. None takes 5000, or any other if that is in use.
        browser: Whether to open the page in a browser.
        say: Shows a line to the user.
    """
    storage, manifest = open_sweep(location)
    sweep_id = manifest["sweep_id"]
    tracking = Tracking(storage, sweep_id)
    chosen_port(port, _USUAL_PORT)  # A port that is taken is refused before the long sync.
    try:
        say(sync(location))
    except MirrorError as error:
        say(f"warning: {error}")
    try:
        experiment_id = find_or_create_experiment(tracking, manifest["experiment"])
        view_key = save_view(tracking.client(), experiment_id, sweep_id, load(location))
    except Exception as error:
        raise InputError(f"MLflow at {tracking} cannot be opened: {cause_of(error)}") from None
    page = f"#/experiments/{experiment_id}/runs?{_CLASSIC_PAGES}&viewStateShareKey={view_key}"

    if tracking.artifacts is None:  # The mirror is on a server, which has a UI of its own.
        address = f"{str(tracking).rstrip('/')}/{page}"
        say(f"The sweep is at {address}")
        if browser:
            open_in_browser(address)
        return

    port = chosen_port(port, _USUAL_PORT)
    token = new_token()
    address = f"http://{HOST}:{port}/?token={token}{page}"
    options = ["--no-serve-artifacts", "--default-artifact-root", tracking.artifacts]
    with until_a_signal() as folder, (folder / "server.log").open("w+") as log:
        server = start_server(
            tracking.uri, port, token, folder, options, variables={}, stdout=log, stderr=log
        )
        try:
            if wait_for_port(server, port):
                say(f"The sweep is at {address} (Ctrl-C to stop)")
                if browser:
                    open_in_browser(address, folder)
            server.wait()
            log.seek(0)
            raise InputError(f"MLflow's server ended:\n{log.read()[-_SHOWN_LOG_LETTERS:]}")
        finally:
            _kill_with_children(server)


def _kill_with_children(server: subprocess.Popen[bytes]) -> None:
    if server.poll() is None:
        for child in psutil.Process(server.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()
        server.kill()
    server.wait()
