"""Serving a page on loopback, to those alone who have its token.

Every user of a machine can reach its loopback. So the address that hsray prints carries a token,
which the browser then keeps as a cookie. A program sends it as a bearer token.
"""

import hashlib
import html
import os
import secrets
import signal
import socket
import sys
import tempfile
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hsray.errors import InputError

if TYPE_CHECKING:
    from starlette.requests import HTTPConnection
    from starlette.types import ASGIApp, Message, Receive, Scope, Send

HOST = "127.0.0.1"
_REFUSAL = "This page needs its token. Open the whole address that hsray printed.\n"
# The code with which a WebSocket is closed.
_POLICY_VIOLATION = 1008


class TokenGuard:
    """An ASGI app that passes a request on to `app` only if it carries the token."""

    def __init__(self, app: "ASGIApp", token: str) -> None:
        if not token:
            raise ValueError("a server needs a token")
        self._app = app
        self._token = token
        # A browser shares its cookies between all ports of a host, so each server names its own.
        fingerprint = hashlib.sha256(token.encode()).hexdigest()[:8]
        self._cookie_name = f"hsray-{fingerprint}"

    async def __call__(self, scope: "Scope", receive: "Receive", send: "Send") -> None:
        from starlette.datastructures import MutableHeaders
        from starlette.requests import HTTPConnection
        from starlette.responses import PlainTextResponse

        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request = HTTPConnection(scope)
        is_in_the_address = self._is_token(request.query_params.get("token"))
        is_allowed = is_in_the_address or self._is_bearer(request) or self._has_the_cookie(request)
        if not is_allowed:
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": _POLICY_VIOLATION})
            refusal = PlainTextResponse(_REFUSAL, status_code=401)
            return await refusal(scope, receive, send)

        async def send_with_cookie(message: "Message") -> None:
            if is_in_the_address and message["type"] == "http.response.start":
                cookie = f"{self._cookie_name}={self._token}; HttpOnly; Path=/; SameSite=Strict"
                MutableHeaders(scope=message).append("set-cookie", cookie)
            await send(message)

        return await self._app(scope, receive, send_with_cookie)

    def _is_bearer(self, request: "HTTPConnection") -> bool:
        """Say whether the request has the token in its Authorization header."""
        authorization = request.headers.get("authorization", "")
        return self._is_token(authorization.removeprefix("Bearer "))

    def _has_the_cookie(self, request: "HTTPConnection") -> bool:
        """Say whether the request has the token as a cookie, and names no other page as origin."""
        # A page on another port of this host could make the browser send the cookie.
        origin = request.headers.get("origin")
        if origin is not None:
            _, _, origin_host = origin.partition("://")
            if origin_host != request.headers.get("host"):
                return False
        return self._is_token(request.cookies.get(self._cookie_name))

    def _is_token(self, given: str | None) -> bool:
        return secrets.compare_digest((given or "").encode(), self._token.encode())


def new_token() -> str:
    """Return a random token of 32 hexadecimal digits."""
    return secrets.token_hex(16)


def chosen_port(wanted: int | None, usual: int) -> int:
    """Return the port that the user wants, or else the usual one, or else any that is free.

    Raises:
        InputError: If the user wants a port that is not free.
    """
    if wanted:
        if not is_free(wanted):
            raise InputError(f"--port: {wanted} is in use, or not open to you. Give another.")
        return wanted
    if is_free(usual):
        return usual
    return free_port()


def is_free(port: int) -> bool:
    """Say whether a server could listen on this port of the loopback now."""
    with suppress(OSError), socket.create_server((HOST, port)):
        return True
    return False


def free_port() -> int:
    """Return a port of the loopback that is free now."""
    with socket.create_server((HOST, 0)) as listener:
        _, port = listener.getsockname()
        return port


@contextmanager
def until_a_signal() -> Iterator[Path]:
    """Run the block until Ctrl-C, SIGTERM or SIGHUP, and then end it quietly.

    Yields:
        A temporary folder that is closed to other users.
    """
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="hsray-") as folder, suppress(KeyboardInterrupt):
        yield Path(folder)


def open_in_browser(address: str, private_folder: Path | None = None) -> None:
    """Open an address in the user's browser, if there is a screen.

    Args:
        address: The page's URL.
        private_folder: Needed if the address has a token, as any user can read a browser's
            command line. The browser is then given only a file in this folder, which redirects.
    """
    has_display = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    if sys.platform == "linux" and not has_display:
        return  # Python would start a text browser in this terminal.
    if private_folder:
        page = private_folder / "open.html"
        page.write_text(f'<meta http-equiv="refresh" content="0;url={html.escape(address)}">')
        address = page.as_uri()
    webbrowser.open(address)
