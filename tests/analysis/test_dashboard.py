"""The dashboard as an app, driven by a real browser."""

import shutil

import numpy as np
import pytest
import skrf
from playwright.sync_api import expect

import hsray
from tests.analysis.sweeps import MARKUP, Infeasible, write_losses, write_runs
from tests.browser import PATIENCE_MS, choose

CELLS = {10: [0.1, 0.2, 0.3, Infeasible(0.01)], 20: [0.4, 0.5, 0.6]}


@pytest.mark.slow
def test_a_user_explores_compares_and_refreshes(tmp_path, bend, app, visit):
    made_up = write_losses(tmp_path / "a", CELLS, name=MARKUP)
    write_losses(tmp_path / "b", {10: [0.05, 0.15, 0.35]})
    write_losses(tmp_path / "empty", {10: [None]})
    write_losses(tmp_path / "failed", {10: ["failed"]}, error=MARKUP)
    shutil.copytree(bend.location, tmp_path / "later" / "bend")
    ids = made_up.trials.set_index(["beta", "seed"])["trial_id"]

    with visit(app) as page:

        def see(words):
            expect(page.get_by_text(words).first).to_be_visible(timeout=PATIENCE_MS)

        def see_points(count):
            expect(points).to_have_count(count, timeout=PATIENCE_MS)

        points = page.locator("marimo-vega").first.locator("[aria-roledescription=point]")
        see(MARKUP)
        # The best usable trial comes first, not the infeasible one that outscores it.
        see(f"Trial {ids[10, 0]}")
        see("β=10 beats β=20 on 3 of 3 seeds")
        see_points(7)

        picture = page.get_by_alt_text("Its design, field and curves")
        first_picture = picture.get_attribute("src")
        points.and_(page.locator(f"[aria-label*={ids[20, 1]}]")).click()
        see(f"Trial {ids[20, 1]}")
        assert picture.get_attribute("src") != first_picture

        x_axis = page.locator("marimo-vega").first.locator("[aria-label^=X-axis]")
        whole_range = x_axis.text_content()
        points.and_(page.locator(f"[aria-label*={ids[20, 1]}]")).hover()
        page.keyboard.down("Control")
        page.mouse.wheel(0, -600)
        page.keyboard.up("Control")
        expect(x_axis).not_to_have_text(whole_range, timeout=PATIENCE_MS)

        choose(page, "With sweep", "b")
        see("a: β=10 beats b: β=10 on 1 of 3 seeds")

        page.locator("marimo-multiselect").get_by_role("button").first.click()
        page.get_by_role("listbox").get_by_role("option", name="β=10").click()
        page.keyboard.press("Escape")
        see_points(3)

        write_losses(tmp_path / "a", CELLS | {20: [*CELLS[20], 0.7]}, name=MARKUP)
        page.locator("marimo-refresh").get_by_role("button").first.click()
        see("8 finished")
        see_points(4)
        see(f"Trial {ids[20, 1]}")

        choose(page, "Sweep", "empty")
        see("No trial has finished yet.")
        choose(page, "Sweep", "failed")
        see(f"1 failed with: {MARKUP}")
        expect(page.locator("img[src=x]")).to_have_count(0)
        choose(page, "Sweep", "later/bend")
        see(f"Trial {bend.best()}")
        see_points(6)
        expect(page.get_by_text("internal error")).to_have_count(0)


@pytest.mark.slow
def test_a_user_sorts_the_trials_compares_two_and_downloads_one(tmp_path, bend, slab, app, visit):
    shutil.copytree(slab.location, tmp_path / "slab")
    shutil.copytree(bend.location, tmp_path / "bend")
    ranked = list(bend.ranked()["trial_id"])
    with visit(app) as page:
        table = page.locator("marimo-table")
        rows = table.locator("tbody tr")
        expect(rows.first).to_contain_text(ranked[0], timeout=PATIENCE_MS)
        heading = table.get_by_role("columnheader").filter(has_text="After")
        heading.hover()
        heading.get_by_role("button", name="Sort column ascending").click()
        expect(rows.first).to_contain_text(ranked[-1], timeout=PATIENCE_MS)
        rows.first.get_by_role("checkbox").click()
        expect(page.get_by_role("heading", name=ranked[-1])).to_be_visible(timeout=PATIENCE_MS)

        for label, name in (("GDS", "a.gds"), ("Touchstone", "a.s2p")):
            with page.expect_download() as download:
                page.locator("marimo-download").get_by_text(label).click()
            download.value.save_as(tmp_path / name)
        problem, solid = hsray.make_problem("bend", grid_nm=40), bend.design(ranked[-1]) > 0.5
        assert np.array_equal(hsray.read_design(tmp_path / "a.gds", problem), solid)
        s_matrix = skrf.Network(str(tmp_path / "a.s2p")).s[[-1, 0]]
        finer = problem.fine.s_matrix(np.kron(solid, np.ones((4, 4))))
        np.testing.assert_allclose(s_matrix, finer, atol=1e-6)
        expect(rows.filter(has_text=ranked[-1]).get_by_role("checkbox")).to_be_checked()
        expect(rows.filter(has_text=ranked[-1])).to_contain_text("misses a target")
        expect(page.get_by_text("the design misses its windows").first).to_be_visible()

        for trial_id in ranked[:2]:
            expect(page.get_by_alt_text(f"The design of {trial_id}")).to_be_visible(
                timeout=PATIENCE_MS
            )
        page.locator("marimo-dropdown").filter(has_text="Right").locator("select").select_option(
            index=3
        )
        expect(page.get_by_alt_text(f"The design of {ranked[3]}")).to_be_visible(
            timeout=PATIENCE_MS
        )

        choose(page, "Sweep", "slab")
        expect(page.get_by_role("heading", name=slab.best())).to_be_visible(timeout=PATIENCE_MS)
        expect(page.get_by_text("misses 1 of its 2 targets").first).to_be_visible()

        expect(page.get_by_text("Choose another cell")).to_be_visible(timeout=PATIENCE_MS)
        choose(page, "With sweep", "bend")
        expect(page.get_by_text("That sweep is judged by")).to_be_visible(timeout=PATIENCE_MS)


@pytest.mark.slow
def test_a_lost_file_an_odd_folder_and_another_device_are_explained(tmp_path, bend, app, visit):
    shutil.copytree(bend.location, tmp_path / "a")
    (tmp_path / f"a/designs/{bend.best()}.npz").unlink()
    converter = {"problem": {"name": "mode_converter", "grid_nm": 40}, "steps": 0, "seeds": 3}
    write_runs(tmp_path / "b", converter)
    with visit(app) as page:
        expect(page.get_by_text("is missing or damaged").first).to_be_visible(timeout=PATIENCE_MS)
        expect(page.get_by_role("heading", name=bend.best())).to_be_visible()
        choose(page, "With sweep", "b")
        expect(page.get_by_text("different devices: bend and")).to_be_visible(timeout=PATIENCE_MS)
        folder = page.locator("marimo-text").locator("input")
        folder.fill("~tmp/runs")
        folder.press("Enter")
        expect(page.get_by_text("No sweep found in '~tmp/runs'")).to_be_visible(timeout=PATIENCE_MS)
