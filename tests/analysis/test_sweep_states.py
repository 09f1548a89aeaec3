"""The report, the dashboard and MLflow say what state a sweep is in, and what became of trials."""

import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest
from playwright.sync_api import expect

import hsray
from hsray import analysis
from hsray.results.lock import FolderLock
from tests.analysis.sweeps import write_losses
from tests.browser import PATIENCE_MS, choose
from tests.halfway import SENTENCES, assert_told_in_mlflow, left_halfway
from tests.sweep.helpers import fill_job, run_without_ray


@pytest.mark.parametrize("state", SENTENCES)
def test_the_report_and_mlflow_tell_the_states_apart(tmp_path, visit, state):
    lock = FolderLock(left_halfway(tmp_path, state))
    with lock if state == "running" else nullcontext():
        assert_told_in_mlflow(tmp_path, state)
        report = analysis.write_report(tmp_path)
    with visit(f"file://{report}") as page:
        expect(page.locator("#progress")).to_contain_text(state.capitalize())
        expect(page.locator(".notes")).to_contain_text(SENTENCES[state])
        expect(page.locator("#unfinished tbody tr")).to_have_count(2)


def test_seeds_that_crashed_do_not_score_the_very_same(tmp_path):
    write_losses(tmp_path, {10: [0.1, 0.2, 0.3, 0.4, 0.5], 20: [0.1, 0.2, *["failed"] * 3]})
    page = Path(analysis.write_report(tmp_path)).read_text()
    assert (
        "on every seed" not in page and "on the 2 seeds that gave a usable design in both" in page
    )


@pytest.mark.slow
def test_the_dashboard_lists_every_error_and_serves_a_keyboard(tmp_path, bend, app, visit):
    left_halfway(tmp_path / "a", "stopped")
    faults = [{"problem.options.fault": [f"unless /no/{n}" for n in range(5)]}]
    run_without_ray(fill_job(seeds=1, grid=faults), tmp_path / "b")
    write_losses(tmp_path / "c", {10: [n / 100 for n in range(1, 26)]})
    shutil.copytree(bend.location, tmp_path / "d")
    with visit(app) as page:

        def see(words):
            expect(page.get_by_text(words).first).to_be_visible(timeout=PATIENCE_MS)

        see(SENTENCES["stopped"])
        expect(page.get_by_role("row").filter(has_text="interrupted")).to_contain_text("0 of 10")
        choose(page, "Sweep", "b")
        for number in range(5):
            see(f"no licence in /no/{number}")

        choose(page, "Sweep", "d")
        choose(page, "Sweep", "c")
        see("25 finished")
        see("Choose another cell or another sweep.")
        rival = page.locator("marimo-dropdown").filter(has_text="With sweep").locator("select")
        expect(rival).to_have_value("c")

        late = hsray.load(tmp_path / "c").ranked()["trial_id"][14]
        row = page.locator("marimo-table tbody tr").filter(has_text=late)
        row.get_by_role("checkbox").click()
        see(f"Trial {late}")
        write_losses(tmp_path / "c", {10: [n / 100 for n in range(1, 27)]})
        page.locator("marimo-refresh").get_by_role("button").first.click()
        see("26 finished")
        expect(page.locator("marimo-table tbody tr")).to_have_count(26, timeout=PATIENCE_MS)
        expect(row.get_by_role("checkbox")).to_be_checked(timeout=PATIENCE_MS)

        choose(page, "Sweep", "d")
        page.locator("marimo-download").get_by_text("GDS").focus()
        page.keyboard.press("Tab")
        with page.expect_download() as download:
            page.keyboard.press("Enter")
        assert download.value.suggested_filename.endswith(".s2p")
