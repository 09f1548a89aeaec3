"""Which metric judges a sweep, what its metrics mean, and its trials in order."""

import json
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hsray.errors import InputError
from hsray.problems.columns import BINARIZED
from hsray.problems.ranking import Ranking
from hsray.support.validation import suggest

if TYPE_CHECKING:
    from hsray.problems.metrics import Metric
    from hsray.results import Results

# A number in a cell's label, like 20, 0.5 or 1e-05. The group makes `split` keep it.
_NUMBER = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?)")


def score_of(
    results: "Results", metric: str | None = None, maximize: bool | None = None
) -> Ranking:
    """Return the sweep's own ranking, or a ranking by another of its metrics.

    Args:
        results: A sweep, or one stage of it.
        metric: The metric to rank by, with or without the prefix `binary_`; by default the sweep's.
        maximize: Whether a higher score is better; by default what the metric declares.

    Raises:
        InputError: If the sweep lacks the metric, or nothing says which way it is better.
    """
    ranking = results.ranking
    name = ranking.metric
    if metric is not None:
        name = BINARIZED.metric(metric)
    known = metric_names(results.trials)
    if known and name not in (*known, ranking.metric):
        raise InputError(f"metric: this sweep has no {name!r}. {suggest(name, known)}")

    if maximize is not None:
        return Ranking(name, maximize)
    if name in (ranking.metric, ranking.plain):
        return Ranking(name, ranking.maximize)

    from hsray.problems.metrics import look_up

    declared = look_up(declared_metrics(results), name)
    if declared is None or declared.maximize is None:
        raise InputError(f"metric: say which way {name!r} is better: maximize=True or False.")
    return Ranking(name, declared.maximize)


def declared_metrics(results: "Results") -> dict[str, "Metric"]:
    """Return what the sweep's problems declare of their metrics.

    Args:
        results: A sweep, or one stage of it.

    Returns:
        Each metric's declaration by its name, those common to all problems included. A problem
        that cannot be rebuilt adds none.
    """
    from hsray.problems.metrics import COMMON_METRICS
    from hsray.problems.registry import stored_problem

    declared = dict(COMMON_METRICS)
    # Many cells share a problem. As text it can be hashed, so that each is built only once.
    problem_texts = [json.dumps(cell["settings"]["problem"]) for cell in results.job["cells"]]
    for text in dict.fromkeys(problem_texts):
        with suppress(InputError):
            declared |= stored_problem(json.loads(text)).declared_metrics
    return declared


def metric_names(trials: pd.DataFrame) -> list[str]:
    """Return the metrics that the trials table holds both before and after binarization."""
    return [name for name in trials.columns if BINARIZED.column(name) in trials.columns]


def numbers(table: pd.DataFrame, column: str) -> pd.Series:
    """Return a column as floats.

    Args:
        table: Any table, such as that of the trials or of the steps.
        column: The column's name. The table need not have it.

    Returns:
        A value for each row. It is NaN for all that is missing, infinite or no number.
    """
    if column not in table.columns:
        return pd.Series(np.nan, index=table.index)
    values = pd.to_numeric(table[column], errors="coerce").astype(float)
    return values.where(np.isfinite(values))


def scored_trials(results: "Results", score: Ranking) -> pd.DataFrame:
    """Return the trials with their scores, best first.

    Trials that were scored by an older revision of the solver than the sweep's latest are left out.

    Args:
        results: A sweep, or one stage of it.
        score: The ranking by which to score them.

    Returns:
        The table of `Ranking.ranked`, with one more column. `draw` holds the seed, or -1 where the
        seed changes nothing: a cell's trials with the same draw are the same run.
    """
    seedless_cell_ids = [
        cell["id"] for cell in results.job["cells"] if _ignores_the_seed(cell["settings"])
    ]
    trials = score.ranked(results.trials).query("not outdated")
    is_seedless = trials["cell_id"].isin(seedless_cell_ids)
    return trials.assign(draw=trials["seed"].mask(is_seedless, -1))


def eligible_scores(scored: pd.DataFrame) -> pd.Series:
    """Return each trial's score after binarization, or NaN if the trial is not eligible.

    Args:
        scored: Rows of `scored_trials`.
    """
    return scored["after"].where(scored["eligible"])


def cell_labels(trials: pd.DataFrame) -> list[str]:
    """Return the labels of the cells that have a trial, in the order of their settings.

    Numbers count by their value, so beta=20 comes before beta=100.

    Args:
        trials: Rows of the trials table.
    """
    return sorted(trials["cell"].unique(), key=_natural_sort_key)


def _ignores_the_seed(settings: dict[str, Any]) -> bool:
    """Return whether a cell with these settings gives the same run for every seed."""
    if settings.get("corner") == "random":
        return False
    start = settings["start"]
    if not start:
        return False
    return not (start["noise"] or start.get("shape"))


def _natural_sort_key(label: str) -> list[str | float]:
    """Split a label into text and numbers, which alternate."""
    parts: list[str | float] = list(_NUMBER.split(label))
    parts[1::2] = [float(number) for number in parts[1::2]]
    return parts
