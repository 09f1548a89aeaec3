"""docs/own-problem.md."""

import numpy as np
import pytest

import hsray

pytestmark = pytest.mark.lengthy


@pytest.fixture(scope="module")
def page(open_page):
    page = open_page("own-problem.md")
    page.save("python", "max_cut.py")
    page.save("yaml", "max_cut.yaml")
    page.type_commands()
    return page


@pytest.mark.slow
def test_the_sweep_finds_the_largest_cut_that_a_full_search_does(page):
    edges = list(zip(*page.run_python(page.blocks("python"))["random_edges"](20, 0.3), strict=True))
    splits = np.arange(2**19)
    most = sum(((splits >> first) ^ (splits >> second)) & 1 for first, second in edges).max()
    sides = np.loadtxt(page.folder / "sides.csv")
    assert sum(sides[first] != sides[second] for first, second in edges) == most
    assert f"cuts {most} of the {len(edges)} edges" in page.text


def test_a_trial_equals_the_same_run_in_this_process(page):
    results = hsray.load(page.folder / "runs/max_cut")
    trial_id = results.trials["trial_id"].iloc[-1]
    settings = results.settings(trial_id)
    del settings["problem"]
    problem = hsray.make_problem(f"{page.folder}/max_cut.py:cut", shape=20)
    assert np.array_equal(hsray.optimize(problem, **settings).design, results.design(trial_id))


def test_results_are_read_without_running_the_code(page, tmp_path):
    code = page.folder / "max_cut.py"
    source = code.read_text()
    code.write_text("raise SystemExit(9)")
    try:
        page.hsray("export", "runs/max_cut", "--out", str(tmp_path / "again.csv"))
    finally:
        code.write_text(source)
    assert (tmp_path / "again.csv").read_text() == (page.folder / "sides.csv").read_text()
