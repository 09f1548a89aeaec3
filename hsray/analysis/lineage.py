"""What stages and a search add to the analysis: lineages, importances, and the best point's job."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import yaml
from scipy import stats

from hsray.job.dotted import flatten, merge
from hsray.job.search import Point, Range, Search, Space

if TYPE_CHECKING:
    from hsray.results import Results

_FEWEST_POINTS_TO_WEIGH = 8
_LEAST_PREDICTED_SHARE = 0.2


def lineage(results: "Results", trial_id: str) -> list[pd.Series]:
    """The trial's row and its ancestors', from the first stage on, each with its stage's score."""
    rows: list[pd.Series] = []
    stage = int(results.trials.set_index("trial_id")["stage"][trial_id])
    for number in range(stage, -1, -1):
        ranked = results.of_stage(number).ranked().set_index("trial_id", drop=False)
        rows.insert(0, ranked.loc[trial_id])
        trial_id = rows[0]["parent_id"]
    return rows


class SearchView:
    """The points of a search whose trials have ended, in the order in which they were chosen."""

    def __init__(self, results: "Results") -> None:
        first = results.of_stage(0)
        self.ranking = first.ranking
        self.space = Space(Search.model_validate(results.job["search"]))
        self._document = results.job["document"]
        self.points: list[Point] = []
        self.merits: list[float] = []
        for point, trials in _trials_by_point(first):
            self.points.append(point)
            self.merits.append(self.ranking.merit_of_cell(trials))

    @property
    def has_a_best(self) -> bool:
        return any(map(math.isfinite, self.merits))

    def importances(self) -> dict[str, float]:
        """Each setting's share of what the settings predict; empty if that is too little to tell.

        A setting predicts what its own trend does of the order of points that the trend has not
        seen.
        """
        if len(self.points) < _FEWEST_POINTS_TO_WEIGH or len(set(self.merits)) < 2:
            return {}
        scores = stats.norm.ppf(stats.rankdata(self.merits) / (len(self.merits) + 1))
        predicted = {
            key: _predicted_share([point.get(key) for point in self.points], each, scores)
            for key, each in self.space.search.space.items()
        }
        if max(predicted.values()) < _LEAST_PREDICTED_SHARE:
            return {}
        return {key: share / sum(predicted.values()) for key, share in predicted.items()}

    def best_job(self) -> str:
        """The job, with the best point in place of the search."""
        best = self.points[max(range(len(self.points)), key=self.merits.__getitem__)]
        document = merge(_without_search(self._document), flatten(best))
        if "stages" in document:
            document["stages"] = [_without_search(stage) for stage in document["stages"]]
        document.pop("name", None)
        return yaml.safe_dump(
            document, sort_keys=False, default_flow_style=None, allow_unicode=True
        )


def _predicted_share(values: list[Any], choices: Range | list[Any], scores: np.ndarray) -> float:
    """The leave-one-out R^2 of a line or a parabola in the rank, or of each choice's mean."""
    if isinstance(choices, Range):
        ranks = stats.rankdata(np.array(values, float), nan_policy="omit") / len(values)
        trends = [np.vander(np.nan_to_num(ranks), terms) for terms in (2, 3)]
    else:
        trends = [np.array([[value == choice for choice in choices] for value in values], float)]
    shares = [0.0]
    for trend in trends:
        fitted = trend @ np.linalg.pinv(trend)
        is_alone = fitted.diagonal() > 1 - 1e-9
        errors = (scores - fitted @ scores) / np.where(is_alone, 1, 1 - fitted.diagonal())
        errors = np.where(is_alone, scores - scores.mean(), errors)
        shares.append(1 - float(np.mean(errors**2) / scores.var()))
    return max(shares)


def _without_search(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key != "search"}


def _trials_by_point(first: "Results") -> Iterator[tuple[Point, pd.DataFrame]]:
    cells = dict(list(first.ranked().groupby("cell_id")))
    # A point that was left out has no cell, and one that repeats has that of its first time.
    for point, cell_id in zip(first.job["points"], first.job["point_cells"], strict=True):
        if cell_id in cells:
            yield point, cells.pop(cell_id)
