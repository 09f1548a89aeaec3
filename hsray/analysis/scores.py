"""Which metric judges a sweep, and the order in which it puts trials and cells."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hsray.errors import InputError
from hsray.settings import suggest

if TYPE_CHECKING:
    from hsray.store import Results

_HIGHER_IS_BETTER = re.compile(
    r"(rescored_|worst_)?(transmission(_[\d.]+)?|efficiency|margin|score|dob)"
)
_LOWER_IS_BETTER = re.compile(r"(rescored_)?(loss|reflection(_[\d.]+)?|uniformity_error)")


@dataclass(frozen=True)
class Score:
    """A metric, which is also its column before binarization, and the direction that is better."""

    metric: str
    maximize: bool

    @property
    def binary(self) -> str:
        return f"binary_{self.metric}"

    @property
    def sign(self) -> int:
        return 1 if self.maximize else -1


def score_of(results: "Results", metric: str | None = None, maximize: bool | None = None) -> Score:
    """The sweep's own ranking, or another of its metrics."""
    ranking = results.ranking
    name = ranking.metric if metric is None else metric.removeprefix("binary_")
    if name == ranking.metric:
        return Score(name, ranking.maximize if maximize is None else maximize)
    known = metric_names(results.trials)
    if known and name not in known:
        raise InputError(f"metric: this sweep has no {name!r}. {suggest(name, known)}")
    if maximize is None:
        maximize = bool(_HIGHER_IS_BETTER.fullmatch(name))
        if not maximize and not _LOWER_IS_BETTER.fullmatch(name):
            raise InputError(f"metric: say which way {name!r} is better: maximize=True or False.")
    return Score(name, maximize)


def metric_names(trials: pd.DataFrame) -> list[str]:
    """The metrics that were taken both before and after binarization."""
    return [name for name in trials.columns if f"binary_{name}" in trials.columns]


def numbers(table: pd.DataFrame, column: str) -> pd.Series:
    """A column as floats, with NaN for all that is missing or infinite."""
    if column not in table.columns:
        return pd.Series(np.nan, index=table.index)
    values = pd.to_numeric(table[column], errors="coerce").astype(float)
    return values.where(np.isfinite(values))


def scored_trials(results: "Results", score: Score) -> pd.DataFrame:
    """Every trial, best first, with `before`, `after`, `infeasible` and `eligible`.

    Only finished trials have scores. One is eligible if it has a score and breaks no feature rule.
    """
    trials = results.trials
    finished = trials["status"] == "finished"
    after = numbers(trials, score.binary).where(finished)
    infeasible = finished & (numbers(trials, "feasible") == 0)
    scored = trials.assign(
        before=numbers(trials, score.metric).where(finished),
        after=after,
        infeasible=infeasible,
        eligible=after.notna() & ~infeasible,
    )
    return scored.sort_values(
        ["eligible", "after", "trial_id"], ascending=[False, not score.maximize, True]
    ).reset_index(drop=True)


def eligible_scores(scored: pd.DataFrame) -> pd.Series:
    """The score after binarization, and NaN for a trial that is not eligible."""
    return scored["after"].where(scored["eligible"])


def cell_labels(trials: pd.DataFrame) -> list[str]:
    """The cells that have a trial, in the order of their settings: beta=20 before beta=100."""

    def natural(label: str) -> list[str | float]:
        parts = re.split(r"(\d+\.?\d*(?:e[-+]?\d+)?)", label)
        return [float(part) if index % 2 else part for index, part in enumerate(parts)]

    return sorted(trials["cell"].unique(), key=natural)
