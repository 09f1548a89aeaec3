"""Tables that compare the cells of a sweep. A cell is one set of settings, run with each seed."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from hsray.analysis.scored_trials import (
    cell_labels,
    eligible_scores,
    numbers,
    score_of,
    scored_trials,
)
from hsray.analysis.statistics import best_rank_quantiles, median_interval, sign_test
from hsray.errors import InputError
from hsray.problems.columns import BINARIZED
from hsray.problems.ranking import Ranking
from hsray.results.reading_results import stages_of
from hsray.support.validation import suggest

if TYPE_CHECKING:
    from hsray.results import Results

_STATUSES = ["finished", "failed", "pruned"]
_STATISTICS = ["best", "median", "median_low", "median_high", "q25", "q75", "worst", "share"]
_SUMMARY_COLUMNS = [
    "trials",
    *_STATUSES,
    "infeasible",
    *_STATISTICS,
    *(BINARIZED.column(name) for name in _STATISTICS),
    "threshold",
    "best_trial",
    "seconds",
]
# For each column of `best_of_k`, the chance that the best of k seeds reaches its score.
_BEST_OF_K_CHANCES = {"median": 0.5, "unlucky": 0.9, "lucky": 0.1}


def summarize(
    results: "Results",
    metric: str | None = None,
    *,
    threshold: float | None = None,
    maximize: bool | None = None,
) -> pd.DataFrame:
    """Return the statistics of each cell, before and after binarization.

    Statistics cover the finished trials that break no feature rule.

    Args:
        results: A sweep, as `hsray.load` returns it.
        metric: The metric to compare; by default the one that ranks the sweep.
        threshold: The column `share` is the part of all the cell's trials that reach this score.
            By default it is what the sweep's best quarter reaches.
        maximize: Whether a higher score is better; by default what the metric declares.

    Returns:
        One row per cell, best first. A statistic after binarization starts with `binary_`.
    """
    score = score_of(results, metric, maximize)
    trials = scored_trials(results, score)
    if threshold is None:
        threshold = _score_of_best_quarter(trials, score)
    elif not math.isfinite(threshold):
        raise InputError(f"threshold: should be a finite number; got {threshold}.")

    cells = trials.groupby("cell")
    rows = {label: _summary_row(cell, score, threshold) for label, cell in cells}
    labels = pd.Index(cell_labels(trials), name="cell")
    table = pd.DataFrame([rows[label] for label in labels], index=labels, columns=_SUMMARY_COLUMNS)

    # Each key sorts upwards: usable cells first, then later stages, then better scores.
    stages = trials["trial_id"].map(stages_of(results)).astype(int)
    medians = table[BINARIZED.column("median")]
    sort_keys = pd.DataFrame(
        {
            "unusable": medians.isna(),
            "stage": -stages.groupby(trials["cell"]).max(),
            "merit": pd.Series({label: -score.merit_of_cell(cell) for label, cell in cells}),
            "median": medians * -score.sign,
        },
        index=table.index,
    )
    best_first = sort_keys.sort_values(list(sort_keys.columns)).index
    return table.loc[best_first]


def compare(
    results: "Results",
    first: str | Mapping[str, Any],
    second: str | Mapping[str, Any],
    metric: str | None = None,
    *,
    other: "Results | None" = None,
    maximize: bool | None = None,
) -> pd.Series:
    """Compare two cells after binarization, seed by seed.

    Args:
        results: A sweep, as `hsray.load` returns it.
        first: A cell's label, or settings that single it out: `{"beta": 100, "sigma": 5}`.
        second: The other cell, named in the same way.
        metric: The metric to compare; by default the one that ranks the sweep.
        other: The sweep that holds the second cell, if it is not `results`.
        maximize: Whether a higher score is better; by default what the metric declares.

    Returns:
        The number of `pairs`; the `wins`, `losses` and `ties` of `first`; the median `difference`,
        first minus second, with its 95 % interval from `difference_low` to `difference_high`; and
        the sign test's `p_value`. A seed that is missing, failed, pruned or infeasible on either
        side counts as `unpaired`.
    """
    score = score_of(results, metric, maximize)
    if other is None:
        other = results
    else:
        # This raises an error if the other sweep lacks the metric.
        score_of(other, score.metric, score.maximize)
    first_trials = _trials_of_cell(scored_trials(results, score), first)
    second_trials = _trials_of_cell(scored_trials(other, score), second)
    return paired(first_trials, second_trials, score)


def paired(first: pd.DataFrame, second: pd.DataFrame, score: Ranking) -> pd.Series:
    """Compare the trials of two cells, seed by seed.

    Args:
        first: One cell's rows of `scored_trials`.
        second: The other cell's rows.
        score: The ranking by which both were scored.

    Returns:
        The counts, the difference and the p-value that `compare` describes.
    """
    first = first.set_index("seed")
    second = second.set_index("seed")
    seed_differences = eligible_scores(first) - eligible_scores(second)

    # Seeds that give the same run on both sides are one piece of evidence.
    draws = pd.concat([first["draw"], second["draw"]], axis=1)
    is_repeat = draws.reindex(seed_differences.index).duplicated()
    seed_differences = seed_differences[~is_repeat]

    differences = seed_differences.dropna()
    wins = int((differences * score.sign > 0).sum())
    losses = int((differences * score.sign < 0).sum())
    low, high = median_interval(differences.to_numpy())
    comparison = {
        "pairs": len(differences),
        "unpaired": len(seed_differences) - len(differences),
        "wins": wins,
        "losses": losses,
        "ties": len(differences) - wins - losses,
        "difference": float(differences.median()),
        "difference_low": low,
        "difference_high": high,
        "p_value": sign_test(wins, losses),
    }
    return pd.Series(comparison, dtype=object)


def best_of_k(
    results: "Results", metric: str | None = None, *, maximize: bool | None = None
) -> pd.DataFrame:
    """Return what the best of k of a cell's seeds scores after binarization.

    A failed, pruned or infeasible trial is a seed spent on nothing, so a score can be NaN.

    Args:
        results: A sweep, as `hsray.load` returns it.
        metric: The metric to compare; by default the one that ranks the sweep.
        maximize: Whether a higher score is better; by default what the metric declares.

    Returns:
        A row for each `cell` and `k`. Over all ways to pick the k seeds, half reach the score
        `median`, 9 in 10 reach `unlucky`, and 1 in 10 reaches `lucky`.
    """
    score = score_of(results, metric, maximize)
    trials = scored_trials(results, score)
    trials = trials.sort_values(["eligible", "after"], ascending=[False, not score.maximize])
    chances = list(_BEST_OF_K_CHANCES.values())
    cells = dict(list(trials.groupby("cell")))
    rows = []
    for label in cell_labels(trials):
        scores = eligible_scores(cells[label]).to_numpy()
        for k in range(1, len(scores) + 1):
            ranks = best_rank_quantiles(len(scores), k, chances)
            rows.append((label, k, *scores[ranks]))
    return pd.DataFrame(rows, columns=["cell", "k", *_BEST_OF_K_CHANCES])


def _score_of_best_quarter(trials: pd.DataFrame, score: Ranking) -> float:
    """Return the score that the best quarter of the eligible trials reaches."""
    scores = eligible_scores(trials)
    if score.maximize:
        return float(scores.quantile(0.75))
    return float(scores.quantile(0.25))


def _summary_row(cell: pd.DataFrame, score: Ranking, threshold: float) -> dict[str, Any]:
    """Return the row of `summarize` for one cell, whose trials are ordered best first."""
    finished = cell[cell["status"] == "finished"]
    best_trial = None
    if cell["eligible"].any():
        best_trial = cell["trial_id"].iloc[0]
    return {
        "trials": len(cell),
        **{status: int((cell["status"] == status).sum()) for status in _STATUSES},
        "infeasible": int(cell["infeasible"].sum()),
        **_statistics(cell, "before", score, threshold),
        **BINARIZED.columns(_statistics(cell, "after", score, threshold)),
        "threshold": threshold,
        "best_trial": best_trial,
        "seconds": numbers(finished, "seconds").median(),
    }


def _statistics(
    cell: pd.DataFrame, column: str, score: Ranking, threshold: float
) -> dict[str, float]:
    """Return the statistics of one column of scores, over a cell's eligible trials."""
    scores = cell.loc[cell["eligible"], column].dropna()
    merits = scores * score.sign
    # Seeds that give the same run must not narrow the interval.
    is_repeat = cell.loc[scores.index, "draw"].duplicated()
    median_low, median_high = median_interval(scores[~is_repeat].to_numpy())
    q25, q75 = scores.quantile([0.25, 0.75])
    return {
        "best": merits.max() * score.sign,
        "median": scores.median(),
        "median_low": median_low,
        "median_high": median_high,
        "q25": q25,
        "q75": q75,
        "worst": merits.min() * score.sign,
        "share": (merits >= threshold * score.sign).sum() / len(cell),
    }


def _trials_of_cell(trials: pd.DataFrame, wanted: str | Mapping[str, Any]) -> pd.DataFrame:
    """Return the trials of the one cell that has this label, or these settings."""
    if isinstance(wanted, str):
        matching = trials[trials["cell"] == wanted]
    else:
        matching = trials
        for key, value in wanted.items():
            if key not in trials.columns:
                raise InputError(f"cell: unknown setting {key!r}. {suggest(key, list(trials))}")
            matching = matching[matching[key] == value]

    labels = cell_labels(matching)
    if len(labels) == 1:
        return matching
    if labels:
        complaint = f"fits {len(labels)} cells"
    else:
        complaint = "fits no cell"
        labels = cell_labels(trials)
    choices = "; ".join(map(repr, labels)) or "none has a trial yet"
    raise InputError(f"cell: {wanted!r} {complaint}. Choose from: {choices}.")
