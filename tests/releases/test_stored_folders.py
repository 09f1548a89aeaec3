"""What users stored with a release opens in every command, as it is and once it is continued."""

import functools
import json
import shutil
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import hsray
from hsray.job import load_job
from hsray.results.reading_results import without_set_aside
from tests.browser import PATIENCE_MS, choose, printed_address
from tests.sweep.helpers import (
    assert_mirrored,
    run_without_ray,
    started,
)

pytestmark = pytest.mark.lengthy

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = sorted(str(path.relative_to(FIXTURES).parent) for path in FIXTURES.rglob("sweep.json"))


# Running these jobs again takes long.
HEAVY = (
    "836a942/",
    "04b5a0e/default_cell",
    "04b5a0e/search",
    "00569fc/feature_rule",
    "00569fc/weak",
)


@pytest.fixture(scope="module")
def copy_of(tmp_path_factory):
    """Gives a folder as it was `stored`, or `continued`: after its job has run in it again."""

    @functools.cache
    def copied(name, state):
        place = tmp_path_factory.mktemp(state) / name.replace("/", "-")
        folder = shutil.copytree(FIXTURES / name, place)
        if state == "continued":
            run_without_ray(FIXTURES / f"{name}.yaml", folder)
        return folder

    return copied


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * n.startswith(HEAVY)) for n in NAMES]
)
def test_running_the_job_again_sets_the_old_trials_aside_unchanged(copy_of, name):
    old, new = (hsray.load(copy_of(name, state)) for state in ("stored", "continued"))
    before, after = (results.trials.set_index("trial_id") for results in (old, new))
    kept = [column for column in before if column not in ("cell", "in_job")]
    pd.testing.assert_frame_equal(after.loc[before.index, kept], before[kept], check_dtype=False)
    assert after["in_job"].to_dict() == {each: each not in before.index for each in after.index}
    assert new.best() not in before.index and {*after["status"]} == {"finished"}
    for trial_id in before.index:
        assert (new.design(trial_id) == old.design(trial_id)).all()
        assert new.settings(trial_id) == old.settings(trial_id)


@pytest.mark.parametrize("state", ["stored", pytest.param("continued", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", NAMES)
def test_every_command_works(cli, copy_of, name, state):
    folder, job = copy_of(name, state), FIXTURES / f"{name}.yaml"
    results = hsray.load(folder)
    best = results.best()
    assert results.design(best).any() and len(results.steps) and len(results.frames(best)[1])
    settings = results.settings(best)["problem"]
    files = ["best.csv"]
    if "min_width_nm" in results.trials:
        files.append("best.gds")
    if "windows" in settings:
        files.append(f"best.s{len(settings['ports']) if 'ports' in settings else 2}p")
    for file in files:
        exported = cli("export", folder, "--out", file, "--allow-violations")
        assert exported.code == 0 and Path(file).stat().st_size, exported.err
    assert "loss" in json.loads(cli("score", job, "best.csv", "--json").out)
    assert cli("plan", job, "--out", folder).code == 0
    if state == "continued":
        again = cli("run", job, "--out", folder, "--no-mlflow")
        assert again.code == 0 and best in again.out
        assert sorted(hsray.load(folder).trials["trial_id"]) == sorted(results.trials["trial_id"])
    assert results.verdict(best).word == results.trials.set_index("trial_id")["verdict"][best]
    assert results.verdict(best).word != "met" or state == "continued"
    handed = cli("handover", folder, "--out", "kit", "--allow-violations")
    is_a_chip = settings.get("process") or settings.get("thickness_nm") and "windows" in settings
    assert handed.code == (0 if is_a_chip else 2), handed.err
    assert cli("sync", folder).code == 0
    assert_mirrored(results)
    assert cli("report", folder).code == 0
    assert best in (folder / "report.html").read_text()
    start = {"sweep": str(folder), "design": None, "shape": None}
    assert load_job(job, [f"start={json.dumps(start)}"]).cells[0].start_design.pixels().any()


@pytest.mark.parametrize("state", ["stored", "continued"])
@pytest.mark.slow
def test_the_dashboard_shows_every_folder(copy_of, tmp_path, app, visit, state):
    for folder in (copy_of(name, state) for name in NAMES):
        shutil.copytree(folder, tmp_path / state / folder.name)
    with visit(app) as page:
        for folder in sorted(path.parent for path in tmp_path.glob("*/*/sweep.json")):
            results = hsray.load(folder)
            choose(page, "Sweep", str(folder.relative_to(tmp_path)))
            finished = page.get_by_text(
                f"{len(without_set_aside(results).trials)} finished, 0 pruned"
            ).first
            expect(finished).to_be_visible(timeout=PATIENCE_MS)
            heading = page.get_by_role("heading", name=results.best())
            expect(heading).to_be_visible(timeout=PATIENCE_MS)
            expect(page.get_by_alt_text("Its design, field and curves")).to_be_visible()
            expect(page.get_by_text("internal error")).to_have_count(0)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_mlflows_ui_serves_it(copy_of, name):
    folder = copy_of(name, "continued")
    with started("ui", folder, "--no-browser") as server:
        url = printed_address(server)
        assert urllib.request.urlopen(url).status == 200
        server.terminate()
        server.wait(60)


@pytest.mark.parametrize("name", ["waveguide", "grating", "own_function", "start_design"])
def test_a_job_that_gave_a_right_result_still_gives_it(tmp_path, name):
    old = hsray.load(FIXTURES / "00569fc" / name)
    new = run_without_ray(FIXTURES / f"00569fc/{name}.yaml", tmp_path)
    assert set(old.trials) <= set(new.trials) and set(old.steps) <= set(new.steps)
    numbers = [column for column in old.steps if column != "trial_id"]
    before, after = (each.steps[numbers].sort_values(["step", "loss"]) for each in (old, new))
    np.testing.assert_allclose(after, before, rtol=1e-5, atol=1e-8)


def test_the_first_releases_scores_under_an_etch_error_get_their_worst():
    trials = hsray.load(FIXTURES / "00569fc/waveguide").trials
    cases = trials[["binary_transmission", "over_etch_transmission", "under_etch_transmission"]]
    assert trials["binary_worst_etch_transmission"].tolist() == cases.min(axis=1).tolist()
    assert (trials["binary_worst_etch_loss"] >= trials["binary_loss"]).all()
