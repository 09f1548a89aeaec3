"""The dashboard's server, which lets in only those who have its token."""

import os
import socket
from collections.abc import Callable
from pathlib import Path

from hsray.errors import InputError
from hsray.support.serving import (
    HOST,
    TokenGuard,
    chosen_port,
    new_token,
    open_in_browser,
    until_a_signal,
)

#: Names the folder of sweeps to the notebook. Only a server that asks for a token sets it.
RUNS_VARIABLE = "HSRAY_DASHBOARD_RUNS"
_NOTEBOOK = Path(__file__).parent / "notebook" / "explore.py"
_USUAL_PORT = 2718


def serve(runs: str, port: int | None, browser: bool, say: Callable[[str], None]) -> None:
    """Serve the sweeps at or below `runs` until a signal comes.

    Args:
        runs: The folder or URI in which the dashboard looks for sweeps.
        port: The port to listen on, or None to have one chosen.
        browser: Whether to open the dashboard in the user's browser.
        say: Shows the user a line of text: the address, with its token.
    """
    try:
        import altair  # noqa: F401
        import marimo
        import uvicorn
    except ImportError:
        raise InputError("the dashboard needs its extra: pip install '.[dashboard]'.") from None

    port = chosen_port(port, _USUAL_PORT)
    token = new_token()
    address = f"http://{HOST}:{port}/?token={token}"
    os.environ[RUNS_VARIABLE] = runs
    app_builder = marimo.create_asgi_app(quiet=True)
    app = app_builder.with_app(path="", root=str(_NOTEBOOK)).build()
    config = uvicorn.Config(TokenGuard(app, token), log_level="error", timeout_graceful_shutdown=1)

    with until_a_signal() as folder, socket.create_server((HOST, port)) as listener:
        say(f"The dashboard is at {address} (Ctrl-C to stop)")
        if browser:
            open_in_browser(address, folder)
        uvicorn.Server(config).run([listener])
