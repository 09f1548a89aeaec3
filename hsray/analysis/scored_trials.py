"""Which metric judges a sweep, what its metrics mean, and its trials in order."""

import json
import re
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hsray.errors import InputError
from hsray.problems.columns import BINARIZED
from hsray.problems.ranking import Ranking
from hsray.support.validation import suggest

if TYPE_CHECKING:
    from hsray.problems.metrics import Metric
    from hsray.results import Results


def score_of(
    results: "Results", metric: str | None = None, maximize: bool | None = None
) -> Ranking:
    """The sweep's own ranking, or another of its metrics."""
    ranking = results.ranking
    name = ranking.metric if metric is None else BINARIZED.metric(metric)
    known = metric_names(results.trials)
    if known and name not in (*known, ranking.metric):
        raise InputError(f"metric: this sweep has no {name!r}. {suggest(name, known)}")
    if maximize is None and name in (ranking.metric, ranking.plain):
        maximize = ranking.maximize
    if maximize is None:
        from hsray.problems.metrics import look_up

        declared = look_up(declared_metrics(results), name)
        if declared is None or (maximize := declared.maximize) is None:
            raise InputError(f"metric: say which way {name!r} is better: maximize=True or False.")
    return Ranking(name, maximize)


def declared_metrics(results: "Results") -> dict[str, "Metric"]:
    """What the sweep's problems say of their metrics."""
    from hsray.problems.metrics import COMMON_METRICS
    from hsray.problems.registry import stored_problem

    declared = dict(COMMON_METRICS)
    for text in {json.dumps(cell["settings"]["problem"]): 0 for cell in results.job["cells"]}:
        with suppress(InputError):
            declared |= stored_problem(json.loads(text)).declared_metrics
    return declared


def metric_names(trials: pd.DataFrame) -> list[str]:
    """The metrics that were taken both before and after binarization."""
    return [name for name in trials.columns if BINARIZED.column(name) in trials.columns]


def numbers(table: pd.DataFrame, column: str) -> pd.Series:
    """A column as floats, with NaN for all that is missing or infinite."""
    if column not in table.columns:
        return pd.Series(np.nan, index=table.index)
    values = pd.to_numeric(table[column], errors="coerce").astype(float)
    return values.where(np.isfinite(values))


def scored_trials(results: "Results", score: Ranking) -> pd.DataFrame:
    """Give `score.ranked`, without the trials of an earlier solver than the sweep's latest.

    The column `draw` holds the seed, or -1 where the seed changes nothing.
    """
    cells = (cell for cell in results.job["cells"] if cell["settings"].get("corner") != "random")
    starts = {cell["id"]: cell["settings"]["start"] for cell in cells}
    seedless = [
        k for k, each in starts.items() if each and not (each["noise"] or each.get("shape"))
    ]
    trials = score.ranked(results.trials).query("not outdated")
    return trials.assign(draw=trials["seed"].mask(trials["cell_id"].isin(seedless), -1))


def eligible_scores(scored: pd.DataFrame) -> pd.Series:
    """The score after binarization, and NaN for a trial that is not eligible."""
    return scored["after"].where(scored["eligible"])


def cell_labels(trials: pd.DataFrame) -> list[str]:
    """The cells that have a trial, in the order of their settings: beta=20 before beta=100."""

    def natural(label: str) -> list[str | float]:
        parts = re.split(r"(\d+\.?\d*(?:e[-+]?\d+)?)", label)
        return [float(part) if index % 2 else part for index, part in enumerate(parts)]

    return sorted(trials["cell"].unique(), key=natural)
