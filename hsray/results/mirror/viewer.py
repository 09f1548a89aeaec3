"""The MLflow UI on one sweep."""

import subprocess
from collections.abc import Callable
from contextlib import suppress

import psutil

from hsray.errors import InputError
from hsray.results.mirror.mlflow_runs import experiment_id
from hsray.results.mirror.server import start_server, wait_for_port
from hsray.results.mirror.showcase import save_view
from hsray.results.mirror.syncing import MirrorError, sync
from hsray.results.mirror.tracking import Tracking, cause_of
from hsray.results.reading_results import load, open_sweep
from hsray.support.serving import HOST, chosen_port, new_token, open_in_browser, until_a_signal

_USUAL_PORT = 5000
# By default MLflow opens its pages for language models.
_VIEW = "?workflowType=machine_learning"


def serve(location: str, port: int | None, browser: bool, say: Callable[[str], None]) -> None:
    """Bring the mirror up to date, then serve it until a signal comes."""
    storage, manifest = open_sweep(location)
    tracking = Tracking(storage, manifest["sweep_id"])
    chosen_port(port, _USUAL_PORT)  # A port that is taken is refused before the long sync.
    try:
        say(sync(location))
    except MirrorError as error:
        say(f"warning: {error}")
    try:
        experiment = experiment_id(tracking, manifest["experiment"])
        key = save_view(tracking.client(), experiment, manifest["sweep_id"], load(location))
    except Exception as error:
        raise InputError(f"MLflow at {tracking} cannot be opened: {cause_of(error)}") from None
    page = f"#/experiments/{experiment}/runs{_VIEW}&viewStateShareKey={key}"

    if tracking.artifacts is None:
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
            tracking.uri, port, token, folder, options, {}, stdout=log, stderr=log
        )
        try:
            if wait_for_port(server, port):
                say(f"The sweep is at {address} (Ctrl-C to stop)")
                if browser:
                    open_in_browser(address, folder)
            server.wait()
            log.seek(0)
            raise InputError(f"MLflow's server ended:\n{log.read()[-2000:]}")
        finally:
            _end(server)


def _end(server: subprocess.Popen[bytes]) -> None:
    if server.poll() is None:
        for process in [*psutil.Process(server.pid).children(recursive=True), server]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    server.wait()
