"""What "best" means. The pruner, stages, `start`, `export`, the report and MLflow all ask here."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hsray.problems.columns import (
    BINARIZED,
    MARGIN_DECIMALS,
    MET,
    RESCORED,
    TARGET_MARGINS,
    VERDICT,
    YIELD,
    YIELD_LOW,
    Condition,
)

if TYPE_CHECKING:
    import pandas as pd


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

    @property
    def condition(self) -> Condition:
        """The condition of the metric, such as the worst corner. Binarization is left out."""
        return Condition.parse(self.metric)[0]

    def under(self, condition: Condition) -> Ranking:
        """Return the ranking by the same metric under another condition."""
        return Ranking(condition.column(self.plain), self.maximize)

    def before(self, values: Mapping[str, Any] | pd.DataFrame) -> np.ndarray:
        """The score before binarization, of a trial or of a step."""
        return _first_found(values, self.metric, self.plain)

    def after(self, values: Mapping[str, Any] | pd.DataFrame) -> np.ndarray:
        """The score after binarization."""
        if self.is_by_yield:
            return _first_found(values, self.binary)
        columns = [self.binary]
        if self.condition.corner:
            columns.append(BINARIZED.column(RESCORED.column(self.plain)))
        return _first_found(values, *columns, BINARIZED.column(self.plain))

    def ranked(self, trials: pd.DataFrame) -> pd.DataFrame:
        """Give every trial, best first, with `before`, `after`, `infeasible` and `eligible`.

        Only finished trials have scores, and of those only the ones by the latest revision of the
        solver that is among them. A trial is eligible if it has a score and breaks no rule.
        """
        finished = (trials["status"] == "finished").to_numpy()
        revisions = _first_found(trials, "algorithm_revision")
        is_outdated = finished & (revisions < np.nan_to_num(revisions[finished]).max(initial=0))
        has_scores = finished & ~is_outdated
        after = np.where(has_scores, self.after(trials), np.nan)
        infeasible = has_scores & (_first_found(trials, "feasible") == 0)
        scored = trials.assign(
            before=np.where(has_scores, self.before(trials), np.nan),
            after=after,
            infeasible=infeasible,
            eligible=~np.isnan(after) & ~infeasible,
            outdated=is_outdated,
        )
        standings = self.standings(scored)
        by_id = np.argsort(scored["trial_id"].to_numpy(), kind="stable")
        order = sorted(by_id, key=standings.__getitem__, reverse=True)
        return scored.iloc[order].reset_index(drop=True)

    def standings(self, scored: pd.DataFrame) -> list[tuple[Any, ...]]:
        """Give a key for each row of `ranked`, which is larger for the better trial.

        A design that is met comes before any other. A yield counts by its lower end. Designs that
        tie on their worst target, as when a symmetry fixes it, are told apart by the next.
        """
        merits = np.nan_to_num(self.sign * scored["after"].to_numpy(), nan=-np.inf)
        texts = scored.reindex(columns=[VERDICT, TARGET_MARGINS])
        is_met = (texts[VERDICT] == MET) & scored["eligible"]
        leading = merits
        if self.is_by_yield:
            lower_ends = _first_found(scored, YIELD_LOW, self.binary)
            leading = np.where(np.isinf(merits), merits, lower_ends)
        elif self.plain == "margin":
            leading = merits.round(MARGIN_DECIMALS)
        margins = map(json.loads, texts[TARGET_MARGINS].astype(object).fillna("[]"))
        return list(zip(scored["eligible"], is_met, leading, margins, merits, strict=True))

    def eligible_score(self, row: Mapping[str, Any]) -> float | None:
        """The score of one trial, if it is eligible by the rule of `ranked`."""
        numbers = {name: value for name, value in row.items() if value is not None}
        score, is_fit = float(self.after(numbers)), numbers.get("feasible") != 0
        return score if row["status"] == "finished" and is_fit and not np.isnan(score) else None

    def merit_of_cell(self, ranked: pd.DataFrame) -> float:
        """The median of a cell's eligible trials, signed so that more is better.

        A few lucky survivors do not make a cell the one to choose: that gives minus infinity.
        """
        eligible = ranked["eligible"].sum()
        ended = ((ranked["status"] != "pruned") & ~ranked["outdated"]).sum()
        if eligible == 0 or 2 * eligible < ended:
            return -np.inf
        return self.sign * float(ranked.loc[ranked["eligible"], "after"].median())


def _first_found(values: Mapping[str, Any] | pd.DataFrame, *names: str) -> np.ndarray:
    """Row by row, the first of these columns that has a value; NaN if none, or an infinite one."""
    found = np.full(getattr(values, "shape", (1,))[:-1], np.nan)
    for name in (name for name in names if name in values):
        found = np.where(np.isnan(found), np.asarray(values[name], float), found)
    return np.where(np.isfinite(found), found, np.nan)
