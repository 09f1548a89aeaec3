"""What "best" means. The pruner, stages, `start`, `export`, the report and MLflow all ask here.

Of two trials, the better is found by the first of these that tells them apart:

1. It is eligible: it finished, has a score, and breaks no rule.
2. Its verdict is `met`.
3. Its score after binarization is better. A yield counts by the lower end of its interval, and
   a margin is rounded.
4. Its targets have more margin: the worst target first, then the next, and so on.
5. Its exact score is better.
"""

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

    For `Ranking("rescored_margin", maximize=True)`, designs are compared by the column
    `binary_rescored_margin`. Where a row lacks that re-score, `binary_margin` stands in.
    """

    #: A metric with the prefix of its condition, like "worst_corner_margin", but not "binary_".
    metric: str = "loss"
    #: Whether more of it is better.
    maximize: bool = False

    @property
    def sign(self) -> int:
        """The factor, 1 or -1, that makes a better score a larger number."""
        if self.maximize:
            return 1
        return -1

    @property
    def binary(self) -> str:
        """The column that holds the metric of the binarized design."""
        return BINARIZED.column(self.metric)

    @property
    def plain(self) -> str:
        """The metric as every step measures it: as drawn, and by the run's own solver."""
        if self.is_by_yield:
            return "margin"
        _, plain_metric = Condition.parse(self.metric)
        return plain_metric

    @property
    def is_by_yield(self) -> bool:
        """Whether designs are compared by the share of chips that meet their targets."""
        return self.metric == YIELD and self.maximize

    @property
    def condition(self) -> Condition:
        """The condition of the metric, such as the worst corner. Binarization is left out."""
        condition, _ = Condition.parse(self.metric)
        return condition

    def under(self, condition: Condition) -> Ranking:
        """Return the ranking by the same metric under another condition."""
        return Ranking(condition.column(self.plain), self.maximize)

    def before(self, values: Mapping[str, Any] | pd.DataFrame) -> np.ndarray:
        """Return the score before binarization.

        Args:
            values: The row of a trial or of a step, or a table of such rows.

        Returns:
            The score, shaped () for a row and (rows,) for a table. It is NaN where there is none.
        """
        return _first_found(values, self.metric, self.plain)

    def after(self, values: Mapping[str, Any] | pd.DataFrame) -> np.ndarray:
        """Return the score after binarization.

        Where a row lacks the score at a corner, its re-score stands in, and then its own score.
        Nothing stands in for a yield.

        Args:
            values: The row of a trial, or a table of such rows.

        Returns:
            The score, shaped () for a row and (rows,) for a table. It is NaN where there is none.
        """
        if self.is_by_yield:
            return _first_found(values, self.binary)
        columns = [self.binary]
        if self.condition.corner:
            columns.append(BINARIZED.column(RESCORED.column(self.plain)))
        columns.append(BINARIZED.column(self.plain))
        return _first_found(values, *columns)

    def ranked(self, trials: pd.DataFrame) -> pd.DataFrame:
        """Sort trials so that the best comes first.

        Only finished trials have scores, and of those only the ones by the latest revision of the
        solver that is among them.

        Args:
            trials: A row for each trial, with its `trial_id`, its `status` and its scores.

        Returns:
            Every trial, with ties in the order of their ids, and with five more columns:
            `before` and `after` hold the score before and after binarization, or NaN;
            `infeasible` says that it has scores but breaks a rule; `eligible` that it has a score
            and breaks none; and `outdated` that it finished by an earlier revision.
        """
        is_finished = (trials["status"] == "finished").to_numpy()
        revisions = _first_found(trials, "algorithm_revision")
        latest_revision = np.nan_to_num(revisions[is_finished]).max(initial=0)
        is_outdated = is_finished & (revisions < latest_revision)
        has_scores = is_finished & ~is_outdated

        before = np.where(has_scores, self.before(trials), np.nan)
        after = np.where(has_scores, self.after(trials), np.nan)
        is_infeasible = has_scores & (_first_found(trials, "feasible") == 0)
        scored = trials.assign(
            before=before,
            after=after,
            infeasible=is_infeasible,
            eligible=~np.isnan(after) & ~is_infeasible,
            outdated=is_outdated,
        )

        standings = self.standings(scored)
        rows_by_id = np.argsort(scored["trial_id"].to_numpy(), kind="stable")
        best_first = sorted(rows_by_id, key=lambda row: standings[row], reverse=True)
        return scored.iloc[best_first].reset_index(drop=True)

    def standings(self, scored: pd.DataFrame) -> list[tuple[Any, ...]]:
        """Return the keys by which trials are sorted.

        Designs may tie on their worst target, as when a symmetry fixes it. That is why a margin
        is rounded, and the next target then decides.

        Args:
            scored: Trials with the columns that `ranked` adds.

        Returns:
            A tuple for each row, which is larger for the better trial. Its five entries are those
            that the module's docstring lists.
        """
        signed_scores = np.nan_to_num(self.sign * scored["after"].to_numpy(), nan=-np.inf)
        if self.is_by_yield:
            lower_ends = _first_found(scored, YIELD_LOW, self.binary)
            leading_scores = np.where(np.isinf(signed_scores), signed_scores, lower_ends)
        elif self.plain == "margin":
            leading_scores = signed_scores.round(MARGIN_DECIMALS)
        else:
            leading_scores = signed_scores

        # A table may lack either column, which `reindex` then fills with NaN.
        texts = scored.reindex(columns=[VERDICT, TARGET_MARGINS])
        is_eligible = scored["eligible"]
        is_met = (texts[VERDICT] == MET) & is_eligible
        margin_texts = texts[TARGET_MARGINS].astype(object).fillna("[]")
        margins = [json.loads(text) for text in margin_texts]
        return list(zip(is_eligible, is_met, leading_scores, margins, signed_scores, strict=True))

    def eligible_score(self, row: Mapping[str, Any]) -> float | None:
        """Return one trial's score after binarization, or None if the trial is not eligible."""
        present = {name: value for name, value in row.items() if value is not None}
        score = float(self.after(present))
        breaks_a_rule = present.get("feasible") == 0
        if row["status"] != "finished" or breaks_a_rule or np.isnan(score):
            return None
        return score

    def merit_of_cell(self, ranked: pd.DataFrame) -> float:
        """Return the number by which the cells of a grid are compared.

        Args:
            ranked: The trials of one cell, as `ranked` gives them.

        Returns:
            The median score of the eligible trials, signed so that more is better. A few lucky
            survivors do not make a cell the one to choose: it is minus infinity if under half of
            the trials are eligible, not counting the pruned and the outdated ones.
        """
        eligible_count = ranked["eligible"].sum()
        ended_count = ((ranked["status"] != "pruned") & ~ranked["outdated"]).sum()
        if eligible_count == 0 or 2 * eligible_count < ended_count:
            return -np.inf
        scores = ranked.loc[ranked["eligible"], "after"]
        return self.sign * float(scores.median())


def _first_found(values: Mapping[str, Any] | pd.DataFrame, *names: str) -> np.ndarray:
    """Return, row by row, the value in the first of these columns that has one.

    It is NaN if none has a value, or if that value is infinite.
    """
    # A table's shape is (rows, columns). A single row is a series, or a mapping with no shape.
    shape_of_a_column = getattr(values, "shape", (1,))[:-1]
    found = np.full(shape_of_a_column, np.nan)
    for name in names:
        if name in values:
            found = np.where(np.isnan(found), np.asarray(values[name], float), found)
    return np.where(np.isfinite(found), found, np.nan)
