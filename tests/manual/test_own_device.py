"""docs/own-device.md, and what can be done with the sweep that it leaves."""

import contextlib

import numpy as np
import pytest

import hsray
from hsray.job import load_job

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page(open_page):
    page = open_page("own-device.md")
    page.save("yaml", "demux.yaml")
    page.printed = page.type_commands()
    return page


@pytest.fixture(scope="module")
def results(page):
    return hsray.load(page.folder / "runs/demux")


def start_of(page, start, *overrides):
    with contextlib.chdir(page.folder):
        return load_job("demux.yaml", [f"start={start}", *overrides]).cells[0].start_design.pixels()


def test_the_exported_demux_meets_its_windows(page, results):
    rows = (line.split() for line in page.printed["score"].splitlines()[1:])
    scores = {name: float(values[-1]) for name, *values in rows}
    assert scores["margin"] == pytest.approx(results.trials["binary_margin"].max(), rel=1e-5)
    assert min(scores["port2_1310"], scores["port3_1550"]) > 0.9
    dark = ("port3_1310", "port2_1550", "reflection_1310", "reflection_1550")
    assert max(scores[name] for name in dark) < 0.01
    assert results.best() in (page.folder / "demux.html").read_text(encoding="utf-8")


def test_any_trial_is_exported_by_the_start_of_its_id(page, results):
    (other,) = set(results.trials["trial_id"]) - {results.best()}
    page.hsray("export", "runs/demux", "--trial", other[:9].upper(), "--gray")
    assert np.array_equal(hsray.read_design(page.folder / f"{other}.csv"), results.design(other))


def test_a_job_starts_from_the_best_trial_on_any_grid_or_from_its_gds(page, results):
    best = results.design(results.best())
    assert np.array_equal(start_of(page, "{sweep: runs/demux}"), best)
    finer = start_of(page, "{sweep: runs/demux}", "problem.grid_nm=10")
    assert np.array_equal(finer, np.kron(best, np.ones((2, 2))))
    assert np.array_equal(start_of(page, "demux.gds"), best > 0.5)


@pytest.mark.parametrize(
    ("start", "overrides", "message"),
    [
        ("{sweep: runs/demux, trial: t}", [], "2 trials .* starts with 't'"),
        ("{sweep: runs/demux, trial: x}", [], "0 trials"),
        ("{sweep: runs/demux}", ["problem.size_nm=[1600, 2000]"], r"needs \(80, 100\)"),
        ("{sweep: runs}", [], "not a results folder"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(page, start, overrides, message):
    with pytest.raises(hsray.InputError, match=f"start.sweep: .*{message}"):
        start_of(page, start, *overrides)
