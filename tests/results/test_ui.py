"""`hsray ui` in a real browser."""

import re
import signal

import psutil
import pytest

from hsray.support.serving import free_port, is_free
from tests import tools
from tests.sweep.helpers import run_without_ray, started

# Chromium may resolve no name, so that neither it nor the page reaches beyond loopback.
OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-background-networking",
]


@pytest.mark.slow
def test_runs_and_pictures_show_in_a_browser(tmp_path):
    from playwright.sync_api import sync_playwright

    chromium = tools.chromium()
    job = {"problem": {"name": "doe", "terms": 89, "rescore_terms": 121}, "steps": 10, "seeds": 4}
    ranked = run_without_ray(job, tmp_path / "out").ranked()
    port = free_port()
    with started("ui", tmp_path / "out", "--port", port, "--no-browser") as ui:
        try:
            url = next(found[0] for line in ui.stdout if (found := re.search(r"http://\S+", line)))
            family = psutil.Process(ui.pid).children(recursive=True)
            assert {s.laddr.ip for p in family for s in p.net_connections()} == {"127.0.0.1"}
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
                page = browser.new_page(viewport={"width": 2000, "height": 900})
                page.set_default_timeout(180_000)
                page.goto(url)
                page.get_by_text("base, seed 0").wait_for()
                page.screenshot(path=tmp_path / "runs.png")
                assert not page.get_by_text("Ask questions about your experiments").is_visible()
                cells = page.locator('[role=gridcell][col-id*="trial_score"]')
                shown = {cell.bounding_box()["y"]: float(cell.inner_text()) for cell in cells.all()}
                assert [shown[y] for y in sorted(shown)] == pytest.approx(
                    list(ranked["after"]), rel=0.01
                )
                page.get_by_text(f"base, seed {ranked['seed'][0]}").click()
                page.get_by_role("tab", name="Model metrics").click()
                charts = page.get_by_test_id("experiment-view-compare-runs-card")
                assert charts.first.inner_text().startswith("1 loss")
                page.get_by_role("tab", name="Artifacts").click()
                page.get_by_text("design.gds", exact=True).first.wait_for()
                for name in ("design.png", "design_binarized.png", "far_field.png"):
                    page.get_by_text(name, exact=True).first.click()
                    page.wait_for_function(
                        "[...document.images].some(image => image.naturalWidth > 300)"
                    )
                    page.screenshot(path=tmp_path / name)
                page.get_by_role("link", name="Runs", exact=True).last.click()
                cells.first.wait_for()
                assert (
                    page.locator('[role=gridcell][col-id*="outcome"]').first.inner_text()
                    == "finished"
                )
                browser.close()
        finally:
            ui.send_signal(signal.SIGINT)
            code = ui.wait(60)
    assert code == 0 and is_free(port)
