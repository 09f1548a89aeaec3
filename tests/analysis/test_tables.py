import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hsray import InputError, analysis
from hsray.analysis.statistics import best_rank_quantiles, median_interval, sign_test
from tests.analysis.sweeps import Infeasible


def test_summary_has_each_statistic_before_and_after(with_losses):
    results = with_losses({10: [0.5, 0.1, 0.3, 0.2, 0.4], 20: [0.1, 0.2, 0.15]})
    table = analysis.summarize(results, threshold=0.2)
    assert list(table.index) == ["beta=20", "beta=10"]
    row = table.loc["beta=10"]
    names = ["best", "q25", "median", "q75", "worst"]
    assert list(row[[f"binary_{name}" for name in names]]) == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert list(row[names]) == [0.05, 0.1, 0.15, 0.2, 0.25]
    assert (row["binary_share"], row["share"]) == (2 / 5, 4 / 5)
    assert row["binary_median_low"] < 0.3 < row["binary_median_high"]
    assert results.settings(row["best_trial"])["seed"] == 1
    assert math.isnan(table.loc["beta=20", "binary_median_low"])


def test_lost_trials_are_counted_but_never_scored(with_losses):
    results = with_losses({10: [0.4, "failed", "pruned", Infeasible(0.01), 0.2, 0.3]})
    row = analysis.summarize(results, threshold=0.3).iloc[0]
    assert list(row[["trials", "finished", "failed", "pruned", "infeasible"]]) == [6, 4, 1, 1, 1]
    assert list(row[["binary_best", "binary_median", "binary_share"]]) == [0.2, 0.3, 2 / 6]
    assert results.settings(row["best_trial"])["seed"] == 4


def test_cells_that_mostly_fail_or_break_the_rule_rank_last(with_losses):
    cells = {
        10: [Infeasible(0.01)] * 3,
        20: [0.02, "failed", Infeasible(0.01)],
        30: [0.5, 0.6, 0.7],
    }
    table = analysis.summarize(with_losses(cells))
    assert list(table.index) == ["beta=30", "beta=20", "beta=10"]
    assert table.loc["beta=10", ["binary_best", "best_trial"]].isna().all()


def test_maximize_turns_the_order_round(with_losses):
    table = analysis.summarize(with_losses({10: [0.1, 0.2], 20: [0.3, 0.4]}), maximize=True)
    assert table["binary_best"].to_dict() == {"beta=20": 0.4, "beta=10": 0.2}
    assert table.index[0] == "beta=20"


def test_comparison_pairs_by_seed(with_losses):
    # The first cell has the worse median, yet wins on most seeds.
    first = [0.1, 0.5, 0.6, 0.9, 0.3, "failed", Infeasible(0.0)]
    second = [0.2, 0.6, 0.7, 0.1, 0.3, 0.1, 0.1]
    duel = analysis.compare(with_losses({10: first, 20: second}), "beta=10", {"beta": 20})
    assert list(duel[["pairs", "unpaired", "wins", "losses", "ties"]]) == [5, 2, 3, 1, 1]
    assert duel["difference"] == pytest.approx(-0.1)
    assert duel["p_value"] == pytest.approx(stats.binomtest(3, 4).pvalue)


def test_comparison_across_sweeps(with_losses):
    ours, theirs = with_losses({10: [0.1, 0.2]}), with_losses({10: [0.3, 0.3, 0.3]})
    duel = analysis.compare(ours, "beta=10", "beta=10", other=theirs)
    assert list(duel[["wins", "losses", "unpaired"]]) == [2, 0, 1]


def test_best_of_k_counts_a_lost_seed_as_spent(with_losses):
    curve = analysis.best_of_k(with_losses({10: [0.2, "failed", Infeasible(0.01), 0.1]}))
    assert list(curve["k"]) == [1, 2, 3, 4]
    assert list(curve["median"]) == [0.2, 0.1, 0.1, 0.1]
    np.testing.assert_array_equal(curve["unlucky"], [np.nan, np.nan, 0.2, 0.1])


@pytest.mark.parametrize("cells", [{10: [None]}, {10: ["failed", "failed"]}])
def test_tables_of_a_sweep_with_no_score(with_losses, cells):
    results = with_losses(cells)
    assert analysis.summarize(results)["binary_median"].count() == 0
    assert analysis.best_of_k(results)["median"].count() == 0
    assert analysis.path_lengths(results)["path_length"].count() == 0
    assert analysis.distances(results).empty
    assert analysis.distinct_best(results).empty
    assert len(analysis.figures(results)) == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: analysis.summarize(r, "los"), "Did you mean 'loss'"),
        (lambda r: analysis.summarize(r, "x_min"), "maximize=True or False"),
        (lambda r: analysis.summarize(r, threshold=math.nan), "finite"),
        (lambda r: analysis.compare(r, "beta=30", "beta=10"), "fits no cell.*'beta=20'"),
        (lambda r: analysis.compare(r, {"sigma": 0}, "beta=10"), "fits 2 cells"),
        (lambda r: analysis.compare(r, {"bta": 10}, "beta=10"), "Did you mean 'beta'"),
        (lambda r: analysis.families(r, 0), "angle_deg"),
        (lambda r: analysis.distinct_best(r, 0), "at least 1"),
        (lambda r: analysis.trial_figure(r, "t0"), "no trial 't0'"),
    ],
)
def test_bad_arguments_are_explained(with_losses, call, words):
    with pytest.raises(InputError, match=words):
        call(with_losses({10: [0.1], 20: [0.2]}))


@given(st.integers(0, 60), st.integers(1, 60))
def test_sign_test_matches_scipy(wins, losses):
    assert sign_test(wins, losses) == pytest.approx(stats.binomtest(wins, wins + losses).pvalue)


@given(st.integers(1, 10), st.data())
def test_best_of_k_matches_trying_every_pick(count, data):
    k, chances = data.draw(st.integers(1, count)), [0.1, 0.5, 0.9]
    best = np.array([min(pick) for pick in itertools.combinations(range(count), k)])
    expected = [min(r for r in range(count) if np.mean(best <= r) >= c) for c in chances]
    assert list(best_rank_quantiles(count, k, chances)) == expected


def test_interval_covers_the_true_median_about_95_times_in_100():
    samples = np.random.default_rng(1).exponential(size=(300, 25))
    covered = [low <= math.log(2) <= high for low, high in map(median_interval, samples)]
    # Three standard errors of a share of 300.
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)


def test_interval_matches_scipys_resampling():
    values = np.random.default_rng(2).normal(size=21)
    options = {"method": "percentile", "n_resamples": 50_000, "random_state": 0}
    expected = stats.bootstrap([values], np.median, **options).confidence_interval
    assert median_interval(values) == expected


def test_tables_load_no_heavy_library(with_losses):
    script = (
        "import sys, hsray; hsray.analysis.summarize(hsray.load(sys.argv[1]));"
        "print(*sorted({'matplotlib', 'ray', 'mlflow'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, with_losses({10: [0.1]}).location]
    assert subprocess.check_output(command, text=True).strip() == ""
