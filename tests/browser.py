"""A real browser, and the dashboard for it to visit."""

from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from tests import tools
from tests.sweep.helpers import started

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
    with started("dashboard", tmp_path, "--no-browser") as server:
        yield printed_address(server)


def printed_address(server):
    """The address in the first line of a server's output that has one."""
    return next(word for line in server.stdout for word in line.split() if "127.0.0.1" in word)


def choose(page, label, option):
    page.locator("marimo-dropdown").filter(has_text=label).first.locator("select").select_option(
        option
    )
