"""With no token, our servers give no data and change nothing. The printed address just works."""

import signal
import subprocess
import sys
from urllib.parse import parse_qs, urlsplit

import pytest
import requests
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from hsray.support import serving
from tests.browser import NOTEBOOK, PATIENCE_MS, printed_address
from tests.sweep.helpers import mlflow_runs, run_without_ray, started, wait_until

JOB = {
    "name": "unpublished",
    "problem": {"name": "bend", "grid_nm": 40, "rescore": False},
    "steps": 1,
}


@pytest.fixture
def results(tmp_path):
    return run_without_ray(JOB, tmp_path / "unpublished")


def assert_closed(address, paths):
    """No request without the token gets an answer, nor one with a wrong or an empty token."""
    root = f"http://{urlsplit(address).netloc}"
    for path in paths:
        for options in ({}, {"params": {"token": ""}}, {"headers": {"Authorization": "Bearer 0"}}):
            for method in ("GET", "POST"):
                answer = requests.request(method, root + path, timeout=60, **options)
                assert answer.status_code == 401 and "unpublished" not in answer.text


@pytest.mark.lengthy
def test_mlflows_pages(results, visit):
    with started("ui", results.location, "--no-browser") as ui:
        address = printed_address(ui)
        try:
            client, (run,) = mlflow_runs(results)
            root, run_id = f"http://{urlsplit(address).netloc}", run.info.run_id
            layout = f"/get-artifact?run_uuid={run_id}&path=design.gds"
            assert_closed(address, ["/", layout, "/api/2.0/mlflow/experiments/search", "/graphql"])
            delete = f"{root}/api/2.0/mlflow/runs/delete"
            assert requests.post(delete, json={"run_id": run_id}, timeout=60).status_code == 401

            # Nor can a page on another port of this machine use the browser's cookie.
            session = requests.Session()
            assert session.get(address, timeout=60).ok
            assert session.get(root + layout, timeout=60).content.startswith(b"\x00\x06\x00\x02")
            foreign = {"Origin": "http://127.0.0.1:1"}
            answer = session.post(delete, json={"run_id": run_id}, headers=foreign, timeout=60)
            assert answer.status_code == 401
            assert client.get_run(run_id).info.lifecycle_stage == "active"

            with visit(address) as page:
                expect(page.get_by_text("base, seed 0")).to_be_visible(timeout=PATIENCE_MS)
        finally:
            ui.send_signal(signal.SIGINT)
            ui.wait(60)


@pytest.mark.lengthy
def test_the_dashboard(results, visit):
    with started("dashboard", results.location, "--no-browser") as server:
        visit_the_dashboard(printed_address(server), results, visit)
        server.send_signal(signal.SIGINT)
        assert server.wait(60) == 0


def visit_the_dashboard(app, results, visit):
    assert_closed(app, ["/", "/api/status", "/api/kernel/instantiate", "/@file/1-a.gds"])
    with pytest.raises(InvalidStatus, match="403"):
        connect(f"ws://{urlsplit(app).netloc}/ws?session_id=s_abcdef", proxy=None)
    with visit(app) as page:
        headline = results.verdict(results.best()).headline
        expect(page.get_by_text(headline).first).to_be_visible(timeout=PATIENCE_MS)


@pytest.mark.lengthy
def test_the_notebook_shows_nothing_on_a_server_with_no_token(results, tmp_path, visit):
    port = serving.free_port()
    command = [sys.executable, "-m", "marimo", "run", NOTEBOOK, "--headless", "--port", str(port)]
    with subprocess.Popen([*command, "--", "--runs", tmp_path], stdin=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: not serving.is_free(port))
            with visit(f"http://127.0.0.1:{port}") as page:
                expect(page.get_by_text("hsray dashboard")).to_be_visible(timeout=PATIENCE_MS)
                assert "unpublished" not in page.content()
        finally:
            server.kill()


def test_the_token_is_in_no_browsers_command_line(tmp_path, monkeypatch):
    opened = []
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr("webbrowser.open", opened.append)
    serving.open_in_browser(address := "http://127.0.0.1:1/?token=abc#page", tmp_path)
    assert opened == [(tmp_path / "open.html").as_uri()]
    assert parse_qs(urlsplit(address).query)["token"][0] in (tmp_path / "open.html").read_text()
