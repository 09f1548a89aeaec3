"""What "best" means. The pruner, stages, `start`, `export`, the report and MLflow all ask here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hsray.columns import (
    BINARIZED,
    OVER_ETCH,
    RESCORED,
    UNDER_ETCH,
    WORST_CORNER,
    WORST_ETCH,
    YIELD,
    Condition,
    users_own,
)

if TYPE_CHECKING:
    import pandas as pd

_AMPLE_YIELD = 0.99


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
        return BINARIZED.column(self.metric)

    @property
    def plain(self) -> str:
        """The metric as every step measures it: as drawn, and by the run's own solver."""
        return "margin" if self.is_by_yield else Condition.parse(self.metric)[1]

    @property
    def is_by_yield(self) -> bool:
        return self.metric == YIELD and self.maximize

    def at_the_worst_corner(self) -> Ranking:
        return Ranking(WORST_CORNER.column(self.plain), self.maximize)

    def under_etch_error(self) -> Ranking:
        return Ranking(WORST_ETCH.column(self.plain), self.maximize)

    def before(self, values: Mapping[str, Any] | pd.DataFrame) -> np.ndarray:
        """The score before binarization, of a trial or of a step."""
        return _first_found(values, users_own(self.metric), self.metric, self.plain)

    def after(self, values: Mapping[str, Any] | pd.DataFrame) -> np.ndarray:
        """The score after binarization."""
        corner = Condition.parse(self.metric)[0].corner
        if self.is_by_yield:
            return _first_found(values, self.binary)
        if not corner:
            return _first_found(values, self.binary, BINARIZED.column(self.plain))
        if corner == WORST_CORNER.corner:
            return _first_found(values, self.binary, *self._as_drawn)
        as_drawn = _first_found(values, *self._as_drawn)
        etched = [_first_found(values, each.column(self.plain)) for each in (OVER_ETCH, UNDER_ETCH)]
        return self.sign * np.fmin.reduce([self.sign * each for each in (as_drawn, *etched)])

    @property
    def _as_drawn(self) -> tuple[str, str]:
        """The columns of the binarized design as it is drawn, the finer first."""
        return BINARIZED.column(RESCORED.column(self.plain)), BINARIZED.column(self.plain)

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
        # Yields often tie, at none of the chips or at all of them.
        margin = np.nan_to_num(_first_found(trials, *self._as_drawn)) if self.is_by_yield else merit
        order = np.lexsort((trials["trial_id"], -margin, -merit, ~scored["eligible"]))
        return scored.iloc[order].reset_index(drop=True)

    def eligible_score(self, row: Mapping[str, Any]) -> float | None:
        """The score of one trial, if it is eligible by the rule of `ranked`."""
        numbers = {name: value for name, value in row.items() if value is not None}
        score, is_fit = float(self.after(numbers)), numbers.get("feasible") != 0
        return score if row["status"] == "finished" and is_fit and not np.isnan(score) else None

    def is_met(self, row: Mapping[str, Any]) -> bool:
        """Whether a trial keeps its rule and meets every target, wherever this ranking looks."""
        if self.plain != "margin" or (score := self.eligible_score(row)) is None:
            return False
        return score >= (_AMPLE_YIELD if self.is_by_yield else 0)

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
