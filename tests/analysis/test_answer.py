"""The words that open the report claim no more than the numbers bear."""

import pytest

from hsray.analysis.report.answer import answer, cautions
from hsray.analysis.view import SweepView
from tests.analysis.sweeps import Infeasible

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
    told = " ".join(cautions(SweepView(with_losses(cells))))
    for words in ("11 of 12", "2 trials failed", "pruned 1 trial", "in 1 design", "rank last"):
        assert words in told
    assert cautions(SweepView(with_losses({10: LOW}))) == []
