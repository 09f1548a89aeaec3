"""A real browser, and the dashboard for it to visit."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from tests import tools

NOTEBOOK = Path(__file__).parents[1] / "dashboards" / "explore.py"
PATIENCE_MS = 60_000
_QUIET_AND_LOCAL = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def visit():
    """Opens a page in Chromium. A script error or a request to another machine fails the test."""
    program = tools.chromium()

    @contextmanager
    def opened(url):
        page, errors, hosts = browser.new_page(viewport={"width": 1200, "height": 900}), [], set()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        page.goto(url)
        yield page
        page.close()
        assert errors == []
        assert hosts <= {None, urlsplit(url).hostname}

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET_AND_LOCAL)
        yield opened
        browser.close()


@pytest.fixture
def app(tmp_path):
    """The address of the dashboard, serving the sweeps in `tmp_path`."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    options = ["--headless", "--host", address[0], "--port", str(address[1])]
    command = [sys.executable, "-m", "marimo", "run", NOTEBOOK, *options, "--", "--runs", tmp_path]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.DEVNULL) as server:
        try:
            _wait_for(address, server)
            yield "http://{}:{}".format(*address)
        finally:
            server.kill()


def _wait_for(address, server):
    for _ in range(PATIENCE_MS // 100):
        assert server.poll() is None, "marimo did not start"
        with socket.socket() as probe:
            if probe.connect_ex(address) == 0:
                return
        time.sleep(0.1)


def choose(page, label, option):
    page.locator("marimo-dropdown").filter(has_text=label).first.locator("select").select_option(
        option
    )
