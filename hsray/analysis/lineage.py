"""What stages and a search add to the analysis: lineages, importances, and the best point's job."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from hsray.formats.document import format_yaml
from hsray.job.dotted import flatten, merge
from hsray.job.search import Point, Range, Search, Space

if TYPE_CHECKING:
    from hsray.results import Results

_FEWEST_POINTS_TO_WEIGH = 8
# Unless some setting predicts this share of the scores' variance, no importances are given.
_LEAST_PREDICTED_SHARE = 0.2


def lineage(results: "Results", trial_id: str) -> list[pd.Series]:
    """Return a trial and its ancestors: the trials of earlier stages that it continues.

    Args:
        results: A sweep of several stages, with all of them.
        trial_id: A trial of any stage.

    Returns:
        One row for each stage, from the first to the trial's own. Each has its own stage's score.
    """
    rows: list[pd.Series] = []
    last_stage = int(results.trials.set_index("trial_id")["stage"][trial_id])
    for stage in range(last_stage, -1, -1):
        ranked = results.of_stage(stage).ranked().set_index("trial_id", drop=False)
        row = ranked.loc[trial_id]
        rows.insert(0, row)
        trial_id = row["parent_id"]
    return rows


class SearchView:
    """The points of a search whose trials have ended, in the order in which they were chosen.

    Args:
        results: A sweep whose job has a `search`, with all its stages.

    Attributes:
        ranking: How the first stage, in which the search runs, ranks its trials.
        space: The settings that are searched, with their ranges or choices.
        points: The settings of each point.
        merits: Each point's median score, signed so that more is better. It is minus infinity
            where too few of the point's trials are eligible.
    """

    def __init__(self, results: "Results") -> None:
        first_stage = results.of_stage(0)
        self.ranking = first_stage.ranking
        self.space = Space(Search.model_validate(results.job["search"]))
        self._document = results.job["document"]
        self.points: list[Point] = []
        self.merits: list[float] = []
        for point, trials in _trials_by_point(first_stage):
            self.points.append(point)
            self.merits.append(self.ranking.merit_of_cell(trials))

    @property
    def has_a_best(self) -> bool:
        """Whether any point has a usable score."""
        return any(map(math.isfinite, self.merits))

    def importances(self) -> dict[str, float]:
        """Return how much each setting matters to the order of the points.

        A trend is fitted to each setting alone, and judged on points that it has not seen.

        Returns:
            By dotted key, each setting's share of all that the settings predict. The shares sum
            to 1. There are none if the points are too few, or the settings predict too little.
        """
        has_too_few_points = len(self.points) < _FEWEST_POINTS_TO_WEIGH
        are_all_tied = len(set(self.merits)) < 2
        if has_too_few_points or are_all_tied:
            return {}
        # Only the order counts: each rank becomes the quantile of a normal distribution.
        normal_scores = stats.norm.ppf(stats.rankdata(self.merits) / (len(self.merits) + 1))
        predicted = {}
        for key, domain in self.space.search.space.items():
            values = [point.get(key) for point in self.points]
            predicted[key] = _predicted_share(values, domain, normal_scores)
        if max(predicted.values()) < _LEAST_PREDICTED_SHARE:
            return {}
        total = sum(predicted.values())
        return {key: share / total for key, share in predicted.items()}

    def best_job(self) -> str:
        """Return the job as YAML, with the best point in place of the search, and no name."""
        best = self.points[self.merits.index(max(self.merits))]
        document = merge(_without_search(self._document), flatten(best))
        if "stages" in document:
            document["stages"] = [_without_search(stage) for stage in document["stages"]]
        document.pop("name", None)
        return format_yaml(document)


def _predicted_share(values: list[Any], domain: Range | list[Any], scores: np.ndarray) -> float:
    """Return the share of the scores' variance that one setting predicts, from 0 to 1.

    A range is tried with a line and with a parabola in the rank of its value. A list of choices
    predicts each choice's mean.

    Args:
        values: The setting's value at each point.
        domain: The range or the choices from which the values were taken.
        scores: The score of each point, shaped (points,).
    """
    if isinstance(domain, Range):
        ranks = stats.rankdata(np.array(values, float), nan_policy="omit") / len(values)
        ranks = np.nan_to_num(ranks)
        line_r_squared = _leave_one_out_r_squared(np.vander(ranks, N=2), scores)
        parabola_r_squared = _leave_one_out_r_squared(np.vander(ranks, N=3), scores)
        return max(0.0, line_r_squared, parabola_r_squared)
    one_hot = np.zeros((len(values), len(domain)))
    for row, value in enumerate(values):
        one_hot[row] = [value == choice for choice in domain]
    return max(0.0, _leave_one_out_r_squared(one_hot, scores))


def _leave_one_out_r_squared(regressors: np.ndarray, scores: np.ndarray) -> float:
    """Return the R^2 of a least-squares fit in which each point is predicted from the others.

    With the regressors X, shaped (points, terms), and the hat matrix H = X pinv(X), the error at a
    point that is left out is e_i = (y - H y)_i / (1 - H_ii). Then R^2 = 1 - mean(e^2) / var(y).
    """
    hat_matrix = regressors @ np.linalg.pinv(regressors)
    leverages = hat_matrix.diagonal()
    # The others say nothing of a point that is alone in its choice, so the mean predicts it.
    is_alone = leverages > 1 - 1e-9
    errors = (scores - hat_matrix @ scores) / np.where(is_alone, 1, 1 - leverages)
    errors = np.where(is_alone, scores - scores.mean(), errors)
    return 1 - float(np.mean(errors**2) / scores.var())


def _without_search(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key != "search"}


def _trials_by_point(first_stage: "Results") -> Iterator[tuple[Point, pd.DataFrame]]:
    """Yield each point that has trials, once, with those trials ranked."""
    cells = dict(list(first_stage.ranked().groupby("cell_id")))
    job = first_stage.job
    # A point that was left out has no cell, and one that repeats has that of its first time.
    for point, cell_id in zip(job["points"], job["point_cells"], strict=True):
        if cell_id in cells:
            yield point, cells.pop(cell_id)
