"""Tables that compare the cells of a sweep."""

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
from hsray.problems.columns import BINARIZED, Condition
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


def summarize(
    results: "Results",
    metric: str | None = None,
    *,
    threshold: float | None = None,
    maximize: bool | None = None,
) -> pd.DataFrame:
    """One row per cell, best first, with each statistic before and after (`binary_`) binarization.

    Statistics cover the finished trials that break no feature rule. `share` is the part of all
    the cell's trials that reach `threshold`: by default what the sweep's best quarter reaches.
    """
    score = score_of(results, metric, maximize)
    trials = scored_trials(results, score)
    if threshold is None:
        threshold = float(eligible_scores(trials).quantile(0.75 if score.maximize else 0.25))
    elif not math.isfinite(threshold):
        raise InputError(f"threshold: should be a finite number; got {threshold}.")
    rows = {label: _cell_row(cell, score, threshold) for label, cell in trials.groupby("cell")}
    labels = pd.Index(cell_labels(trials), name="cell")
    table = pd.DataFrame([rows[label] for label in labels], labels, _SUMMARY_COLUMNS)
    cells = trials.groupby("cell")
    stages = trials["trial_id"].map(stages_of(results)).astype(int)
    order = pd.DataFrame(
        {
            "unusable": table[BINARIZED.column("median")].isna(),
            "stage": -stages.groupby(trials["cell"]).max(),
            "merit": pd.Series({label: -score.merit_of_cell(cell) for label, cell in cells}),
            "median": table[BINARIZED.column("median")] * -score.sign,
        },
        index=table.index,
    )
    return table.loc[order.sort_values(list(order.columns)).index]


def compare(
    results: "Results",
    first: str | Mapping[str, Any],
    second: str | Mapping[str, Any],
    metric: str | None = None,
    *,
    other: "Results | None" = None,
    maximize: bool | None = None,
) -> pd.Series:
    """Two cells after binarization, seed by seed. Wins and differences are those of `first`.

    Name a cell by its label, or by settings that single it out: `{"beta": 100, "sigma": 5}`.
    With `other`, the second cell is from that sweep. A seed that is missing, failed, pruned or
    infeasible on either side counts as `unpaired`.
    """
    score = score_of(results, metric, maximize)
    if other is not None:
        score_of(other, score.metric, score.maximize)
    return paired(
        _cell(scored_trials(results, score), first),
        _cell(scored_trials(results if other is None else other, score), second),
        score,
    )


def paired(first: pd.DataFrame, second: pd.DataFrame, score: Ranking) -> pd.Series:
    """The comparison of two cells' scored trials."""
    ours, theirs = (eligible_scores(cell.set_index("seed")) for cell in (first, second))
    every_seed = ours - theirs
    # Seeds that give the same run on both sides are one piece of evidence.
    draws = pd.concat([cell.set_index("seed")["draw"] for cell in (first, second)], axis=1)
    every_seed = every_seed[~draws.reindex(every_seed.index).duplicated()]
    differences = every_seed.dropna()
    wins = int((differences * score.sign > 0).sum())
    losses = int((differences * score.sign < 0).sum())
    low, high = median_interval(differences.to_numpy())
    comparison = {
        "pairs": len(differences),
        "unpaired": len(every_seed) - len(differences),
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
    """What the best of k of a cell's seeds scores after binarization, for each cell and k.

    Over all ways to pick the k, half reach `median`, 9 in 10 `unlucky` and 1 in 10 `lucky`.
    A failed, pruned or infeasible trial is a seed spent on nothing, so a score can be NaN.
    """
    score = score_of(results, metric, maximize)
    trials = scored_trials(results, score)
    trials = trials.sort_values(["eligible", "after"], ascending=[False, not score.maximize])
    cells = dict(list(trials.groupby("cell")))
    rows = []
    for label in cell_labels(trials):
        scores = eligible_scores(cells[label]).to_numpy()
        for k in range(1, len(scores) + 1):
            rows.append((label, k, *scores[best_rank_quantiles(len(scores), k, [0.5, 0.9, 0.1])]))
    return pd.DataFrame(rows, columns=["cell", "k", "median", "unlucky", "lucky"])


def _cell_row(cell: pd.DataFrame, score: Ranking, threshold: float) -> dict[str, Any]:
    finished = cell[cell["status"] == "finished"]
    row = {
        "trials": len(cell),
        **{status: int((cell["status"] == status).sum()) for status in _STATUSES},
        "infeasible": int(cell["infeasible"].sum()),
        "threshold": threshold,
        "best_trial": cell["trial_id"].iloc[0] if cell["eligible"].any() else None,
        "seconds": numbers(finished, "seconds").median(),
    }
    for condition, column in ((Condition(), "before"), (BINARIZED, "after")):
        values = cell.loc[cell["eligible"], column].dropna()
        merit = values * score.sign
        statistics = [
            merit.max() * score.sign,
            values.median(),
            *median_interval(values[~cell.loc[values.index, "draw"].duplicated()].to_numpy()),
            *values.quantile([0.25, 0.75]),
            merit.min() * score.sign,
            (merit >= threshold * score.sign).sum() / len(cell),
        ]
        row |= condition.columns(dict(zip(_STATISTICS, statistics, strict=True)))
    return row


def _cell(trials: pd.DataFrame, wanted: str | Mapping[str, Any]) -> pd.DataFrame:
    labels = cell_labels(trials)
    if isinstance(wanted, str):
        found = trials[trials["cell"] == wanted]
    else:
        found = trials
        for key, value in wanted.items():
            if key not in trials.columns:
                raise InputError(f"cell: unknown setting {key!r}. {suggest(key, list(trials))}")
            found = found[found[key] == value]
    matches = cell_labels(found)
    if len(matches) != 1:
        problem = f"fits {len(matches)} cells" if matches else "fits no cell"
        choices = "; ".join(map(repr, matches or labels)) or "none has a trial yet"
        raise InputError(f"cell: {wanted!r} {problem}. Choose from: {choices}.")
    return found
