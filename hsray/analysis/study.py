"""What stages and a search add to the analysis: lineages, importances, and the best point's job."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from hsray.spec.dotted import flatten, merge
from hsray.spec.search import Point, Search, Space

if TYPE_CHECKING:
    from hsray.store import Results

_FEWEST_POINTS_TO_WEIGH = 8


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
        """Empty while there is too little to tell from."""
        if len(self.points) < _FEWEST_POINTS_TO_WEIGH or len(set(self.merits)) < 2:
            return {}
        return self.space.importances(self.points, self.merits)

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


def _without_search(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key != "search"}


def _trials_by_point(first: "Results") -> Iterator[tuple[Point, pd.DataFrame]]:
    cells = dict(list(first.ranked().groupby("cell_id")))
    # A point that was left out has no cell, and one that repeats has that of its first time.
    for point, cell_id in zip(first.job["points"], first.job["point_cells"], strict=True):
        if cell_id in cells:
            yield point, cells.pop(cell_id)
