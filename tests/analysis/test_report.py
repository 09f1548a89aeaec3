"""`hsray report`, and its page in a real browser."""

import io
import socket
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from PIL import Image
from playwright.sync_api import expect

from hsray import analysis
from hsray.cli import main
from hsray.results.mirror.tracking import Tracking
from hsray.results.storage import Storage
from tests.analysis.sweeps import MARKUP, Infeasible, write_losses
from tests.sweep.helpers import run_without_ray


def report(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["report", *map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    return Path(download.value.path()).read_bytes()


@pytest.fixture(scope="module")
def bend_page(bend, visit):
    with visit(Path(analysis.write_report(bend)).as_uri()) as page:
        yield page


def test_page_opens_with_the_verdict(bend, bend_page):
    best = bend.trials.set_index("trial_id").loc[bend.best()]
    verdict = bend_page.locator("main > :first-child")
    finer = f"{100 * best['binary_rescored_transmission']:.2f}\xa0%"
    expect(verdict.locator("h2")).to_have_text(
        "Missed: it misses 2 of its 2 targets as drawn in a 2D model."
    )
    expect(verdict).to_contain_text(finer)
    expect(verdict).to_contain_text("Solved by2D model, TM, 10 nm grid")
    expect(verdict).to_contain_text(f"--trial {bend.best()}")
    for warning in best["warnings"].splitlines():
        expect(verdict).to_contain_text(warning)


def test_a_staged_slabs_verdict_has_each_target_in_db_and_the_rule_check(slab, visit):
    best = slab.trials.set_index("trial_id").loc[slab.best()]
    through, back = (
        10 * np.log10(best[f"binary_rescored_{name}_1550"]) for name in ("port2", "reflection")
    )
    with visit(Path(analysis.write_report(slab)).as_uri()) as page:
        verdict = page.locator("#verdict")
        expect(verdict.locator("h2")).to_contain_text("misses 1 of its 2 targets as drawn.")
        rows = verdict.locator("tbody tr")
        expect(rows.filter(has_text="port 1 to 2")).to_contain_text(f"{-through:.2f} dBmet")
        expect(rows.filter(has_text="Return loss")).to_contain_text(f"{-back:.2f} dBmissed")
        expect(verdict).to_contain_text("Solved by3D, 220 nm thick, 35 nm cells")
        expect(rows.last).to_have_text("Rule check120 nm lines, 120 nm gapsno violationmet")
        expect(page.locator("main > figure")).to_contain_text(["The best design", "Its spectrum"])
        expect(page.locator("#stages")).to_contain_text(best["parent_id"])


@pytest.mark.slow
def test_a_grid_of_gratings_gets_its_orders_and_a_heat_map(with_runs, visit):
    problem = {"name": "grating", "period_nm": 1500, "pixels": [60, 1], "terms": 15}
    job = {"problem": problem | {"target_orders": [[1, 0]]}, "steps": 3}
    results = with_runs(job | {"grid": {"problem.thickness_nm": [600, 900, 1200], "sigma": [1, 3]}})
    with visit(Path(analysis.write_report(results)).as_uri()) as page:
        device, heat_map = (
            [
                *ElementTree.fromstring(
                    saved(page, page.locator(f"#figure-{name}").get_by_text("SVG"))
                ).itertext()
            ]
            for name in ("device", "heat_map")
        )
    assert {"(1, 0)", "500 nm"} <= {*device}
    shown = [float(text) for text in heat_map if text.strip().replace(".", "").isdecimal()]
    for score in results.trials["binary_rescored_score"]:
        assert pytest.approx(score, rel=0.01) in shown


@pytest.mark.slow
def test_a_searchs_page_has_its_best_point_as_a_job(tmp_path, visit):
    space = {"beta": {"min": 1, "max": 100, "log": True}, "optimizer.lr": {"min": 0.01, "max": 1}}
    results = run_without_ray(
        {"problem": "toy", "steps": 5, "search": {"points": 9, "space": space}}, tmp_path / "out"
    )
    with visit(Path(analysis.write_report(results)).as_uri()) as page:
        expect(page.locator("#figure-search")).to_contain_text("Which settings mattered")
        best = yaml.safe_load(page.locator("#best-job pre").inner_text())
    assert best["beta"] == results.settings(results.best())["beta"]


def test_page_goes_on_to_the_best_cell(bend, bend_page):
    medians = bend.trials.groupby("beta")["binary_rescored_transmission"].median()
    answer = bend_page.locator("#answer")
    expect(answer.locator("h2")).to_contain_text(f"β={medians.idxmax():g} leads")
    expect(answer).to_contain_text(f"{100 * medians.max():.2f} %")


def test_every_figure_is_drawn(bend_page):
    widths = bend_page.locator("figure[id^=figure-]").evaluate_all(
        "all => all.map(f => [f.id.slice(7), f.querySelector('img').naturalWidth])"
    )
    assert {name for name, width in widths if width > 300} >= {
        *(
            "device",
            "spectrum",
            "scores",
            "before_after",
            "best_of_k",
            "designs",
            "medians",
            "curves",
            "changes",
        ),
        *("distinct_designs", "distances", "feature_size", "etch"),
    }
    assert bend_page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_figure_saves_as_svg_and_pdf(bend_page):
    figure = bend_page.locator("#figure-feature_size")
    svg = ElementTree.fromstring(saved(bend_page, figure.get_by_text("SVG")))
    assert "Re-scored transmission after binarization (%)" in svg.itertext()
    assert saved(bend_page, figure.get_by_text("PDF")).startswith(b"%PDF")


def test_animation_plays_the_best_runs_frames(bend, bend_page):
    player, (_, frames) = bend_page.locator("#player"), bend.frames(bend.best())
    bend_page.emulate_media(reduced_motion="reduce")
    bend_page.reload()
    player.get_by_role("slider").fill("2")
    expect(player.locator("dd").first).to_have_text("2")
    pixels = player.locator("canvas").evaluate(
        "c => [...c.getContext('2d').getImageData(0, 0, c.width, c.height).data]"
    )
    dark = np.reshape(pixels, (40, 40, 4))[..., 0] < 128
    np.testing.assert_array_equal(dark, np.rot90(frames[2]))
    player.get_by_role("button", name="Play").click()
    expect(player.locator("dd").first).to_have_text("8")
    assert Image.open(io.BytesIO(saved(bend_page, player.get_by_text("GIF")))).n_frames == 9


def test_half_done_sweep_with_markup_in_its_name_and_errors(with_losses, visit, capsys, tmp_path):
    cells = {10: [0.1, "failed", Infeasible(0.01), 0.3], 20: [0.4, "pruned", None, None]}
    results, out = with_losses(cells, name=MARKUP, error=MARKUP), tmp_path / "new" / "a b.html"
    code, printed, _ = report(capsys, results.location, "--out", out, "--threshold", 0.35)
    assert (code, printed) == (0, f"{out}\n")
    with visit(out.as_uri()) as page:
        expect(page.locator("h1")).to_have_text(MARKUP)
        expect(page.locator("pre.error")).to_have_text(MARKUP)
        expect(page.locator("img[src=x]")).to_have_count(0)
        counts = "Stopped 4 finished 1 pruned 1 failed 2 not begun"
        expect(page.locator("#progress")).to_have_text(counts)
        expect(page.locator("#answer")).to_contain_text("2 not begun, of 8 planned")
        table = page.locator("table").first
        heads, first = (table.locator(part).all_inner_texts() for part in ("th", "td"))
        row = dict(zip(heads, first, strict=False))
        assert (row["Infeasible"], row["Best"], row["Share ≤\xa00.3500"]) == (
            "1",
            "0.1000",
            "50\xa0%",
        )


@pytest.mark.parametrize(
    ("outcomes", "headline"),
    [
        ([None, None], "No trial has finished yet."),
        (["failed", "failed"], "All 2 trials failed."),
        ([Infeasible(0.1)], "No design meets the feature rule."),
    ],
)
def test_a_sweep_with_no_answer_gives_a_clear_page(with_losses, visit, capsys, outcomes, headline):
    folder = Path(with_losses({10: outcomes}).location)
    assert report(capsys, folder)[:2] == (0, f"{folder / 'report.html'}\n")
    with visit((folder / "report.html").as_uri()) as page:
        expect(page.locator("#answer h2")).to_have_text(headline)
        expect(page.locator(".best")).to_have_count(0)
        expect(page.locator("pre.error")).to_have_count(int("failed" in outcomes))


def test_mlflow_holds_the_latest_report_once(tmp_path):
    for outcomes in ([None], ["failed"]):
        page = Path(analysis.write_report(write_losses(tmp_path / "sweep", {10: outcomes})))
    client = Tracking(Storage(page.parent), sweep_id="").client()
    (run,) = client.search_runs([client.get_experiment_by_name("made-up reports").experiment_id])
    attached = Path(client.download_artifacts(run.info.run_id, "report.html", str(tmp_path)))
    assert attached.read_bytes() == page.read_bytes()
    assert b"The trial failed." in page.read_bytes()


def test_a_dead_mlflow_costs_only_a_warning(with_losses, monkeypatch, caplog):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://{}:{}".format(*deaf.getsockname()))
        page = Path(analysis.write_report(with_losses({10: [None]})))
    assert b"No trial has finished yet." in page.read_bytes()
    assert "not attached in MLflow" in caplog.text


def test_bad_input_is_explained_and_loses_nothing(with_losses, capsys, tmp_path):
    folder, job = with_losses({10: [None]}).location, tmp_path / "job.yaml"
    job.write_text("problem: toy")
    for arguments, words in [
        ([tmp_path], "is not a results folder"),
        ([folder, "--out", tmp_path], "is a folder"),
        ([folder, "--out", job], "is no report of hsray's"),
        ([folder, "--out", job / "report.html"], "cannot be written"),
        ([folder, "--threshold", "nan"], "finite"),
    ]:
        code, _, message = report(capsys, *arguments)
        assert code == 2
        assert words in message
    assert job.read_text() == "problem: toy"
