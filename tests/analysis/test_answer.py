"""The words that open the report claim no more than the numbers bear."""

import numpy as np
import pytest

from hsray import analysis
from hsray.analysis.report.answer import answer, sweep_warnings
from hsray.analysis.view import SweepView
from tests.analysis.sweeps import Infeasible
from tests.sweep.helpers import TOY, run_without_ray

LOW, HIGH = [0.11, 0.12, 0.13, 0.14, 0.15, 0.16], [0.21, 0.22, 0.23, 0.24, 0.25, 0.26]


@pytest.mark.parametrize(
    ("cells", "headline"),
    [
        ({10: HIGH, 20: LOW}, "β=20 gives the best designs after binarization."),
        ({10: HIGH[:5], 20: LOW[:5]}, "β=20 leads after binarization, but not clearly."),
        ({10: [None, 0.2], 20: [0.1, None]}, "β=20 leads after binarization, but not clearly."),
        ({10: LOW, 20: LOW}, "β=10 ties with 1 other cell after binarization."),
        ({10: [0.1, 0.2, 0.3]}, "The median loss after binarization is 0.2000."),
        ({10: [Infeasible(0.01)], 20: [0.3]}, "The median loss after binarization is 0.3000."),
        ({10: [Infeasible(0.01), "failed"]}, "No design meets the feature rule."),
        ({10: ["pruned", "failed"]}, "No trial has finished with a score yet."),
    ],
)
def test_headline(with_losses, cells, headline):
    assert answer(SweepView(with_losses(cells))).headline == headline


def test_an_infeasible_design_is_not_the_best(with_losses):
    view = SweepView(with_losses({10: [Infeasible(0.01), 0.3, 0.2]}))
    assert {fact.label: fact.value for fact in answer(view).facts}["Best design"] == "0.2000"
    assert view.best["seed"] == 2


def test_every_kind_of_missing_trial_is_told(with_losses):
    cells = {10: [0.1, "failed", "failed", "pruned", Infeasible(0.1), None], 20: HIGH}
    told = " ".join(sweep_warnings(SweepView(with_losses(cells))))
    for words in (
        "1 not begun, of 12",
        "2 trials failed",
        "pruned 1 trial",
        "in 1 design",
        "rank last",
    ):
        assert words in told
    assert sweep_warnings(SweepView(with_losses({10: LOW}))) == []


@pytest.mark.parametrize("source", ["design", "sweep"])
def test_seeds_that_are_the_same_run_count_once(tmp_path, source):
    np.savetxt(tmp_path / "design", np.linspace(0.3, 0.9, 16))
    run_without_ray(TOY | {"steps": 0}, tmp_path / "sweep")
    start = {source: str(tmp_path / source), "noise": 0}
    job = TOY | {"start": start, "seeds": 8, "steps": 30, "grid": {"optimizer.lr": [1e-6, 0.1]}}
    results = run_without_ray(job, tmp_path / "out")
    duel = analysis.compare(results, {"optimizer.lr": 0.1}, {"optimizer.lr": 1e-6})
    assert (duel["wins"], duel["p_value"]) == (1, 1)
    assert analysis.summarize(results)["binary_median_low"].isna().all()
    view = SweepView(results)
    assert "not clearly" in answer(view).headline and "same run" in " ".join(sweep_warnings(view))
