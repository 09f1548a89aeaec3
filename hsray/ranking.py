"""What "best" means. The pruner, stages, `start`, `export`, the report and MLflow all ask here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

BINARY, RESCORED, WORST_ETCH = "binary_", "rescored_", "worst_etch_"
ETCHES = ("over_etch_", "under_etch_")


@dataclass(frozen=True)
class Ranking:
    """The metric by which designs are compared, after binarization.

    Where a row lacks a re-score, its own score stands in. `values` is one row or a whole table.
    """

    metric: str = "loss"
    maximize: bool = False

    @property
    def sign(self) -> int:
        return 1 if self.maximize else -1

    @property
    def binary(self) -> str:
        return BINARY + self.metric

    @property
    def plain(self) -> str:
        """The metric as every step measures it: as drawn, and by the run's own solver."""
        return self.metric.removeprefix(WORST_ETCH).removeprefix(RESCORED)

    def under_etch_error(self) -> Ranking:
        return Ranking(WORST_ETCH + self.plain, self.maximize)

    def before(self, values: Mapping[str, Any] | pd.DataFrame) -> np.ndarray:
        """The score before binarization, of a trial or of a step."""
        return _first_found(values, self.metric, self.plain)

    def after(self, values: Mapping[str, Any] | pd.DataFrame) -> np.ndarray:
        if not self.metric.startswith(WORST_ETCH):
            return _first_found(values, self.binary, BINARY + self.plain)
        cases = (BINARY, BINARY + RESCORED, *ETCHES)
        merits = [self.sign * _first_found(values, case + self.plain) for case in cases]
        return self.sign * np.fmin.reduce(merits)

    def ranked(self, trials: pd.DataFrame) -> pd.DataFrame:
        """Every trial, best first, with `before`, `after`, `infeasible` and `eligible`.

        Only finished trials have scores. One is eligible if it has a score and breaks no rule.
        """
        finished = (trials["status"] == "finished").to_numpy()
        after = np.where(finished, self.after(trials), np.nan)
        infeasible = finished & (_first_found(trials, "feasible") == 0)
        scored = trials.assign(
            before=np.where(finished, self.before(trials), np.nan),
            after=after,
            infeasible=infeasible,
            eligible=~np.isnan(after) & ~infeasible,
        )
        merit = np.nan_to_num(self.sign * after, nan=-np.inf)
        order = np.lexsort((trials["trial_id"], -merit, ~scored["eligible"]))
        return scored.iloc[order].reset_index(drop=True)

    def eligible_score(self, row: Mapping[str, Any]) -> float | None:
        """Of one trial, by the rule of `ranked`."""
        numbers = {name: value for name, value in row.items() if value is not None}
        score, is_fit = float(self.after(numbers)), numbers.get("feasible") != 0
        return score if row["status"] == "finished" and is_fit and not np.isnan(score) else None

    def merit_of_cell(self, ranked: pd.DataFrame) -> float:
        """The median of a cell's eligible trials, signed so that more is better.

        A few lucky survivors do not make a cell the one to choose: that gives minus infinity.
        """
        eligible, ended = ranked["eligible"].sum(), (ranked["status"] != "pruned").sum()
        if eligible == 0 or 2 * eligible < ended:
            return -np.inf
        return self.sign * float(ranked.loc[ranked["eligible"], "after"].median())


def _first_found(values: Mapping[str, Any] | pd.DataFrame, *names: str) -> np.ndarray:
    """Row by row, the first of these columns that has a value; NaN if none, or an infinite one."""
    found = np.full(getattr(values, "shape", (1,))[:-1], np.nan)
    for name in (name for name in names if name in values):
        found = np.where(np.isnan(found), np.asarray(values[name], float), found)
    return np.where(np.isfinite(found), found, np.nan)
