"""A design from an earlier sweep, to start from or to export."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsray.errors import InputError
from hsray.fabrication.drc import DesignRule
from hsray.fabrication.outline import Outline
from hsray.optimization.settings import rule_in
from hsray.problems.base import Problem
from hsray.problems.registry import stored_problem
from hsray.ranking import Ranking


@dataclass(frozen=True)
class EarlierTrial:
    trial_id: str
    #: Its row of the trials table.
    row: Mapping[str, Any]
    problem: Problem
    design: np.ndarray
    ranking: Ranking
    is_final: bool
    outline: Outline | None
    rule: DesignRule | None

    def flaws(self) -> Iterator[str]:
        """What its user must be told."""
        if self.row.get("feasible") == 0:
            yield f"trial {self.trial_id} is not feasible: it breaks its job's min_feature_nm."
        for name in self.problem.free_settings:
            yield f"trial {self.trial_id} chose {name} = {self.row[name]:.6g}: it holds only there."
        if not self.is_final:
            yield f"trial {self.trial_id} is of stage {self.row['stage']}, which is not the last."
        if self.row["status"] != "finished":
            yield f"trial {self.trial_id} was {self.row['status']}."
        if isinstance(warnings := self.row["warnings"], str):
            yield from (f"trial {self.trial_id}: {line}" for line in warnings.splitlines())

    def design_for(self, problem: Problem) -> np.ndarray:
        """The design on the pixels of `problem`, which may cut the same region otherwise."""
        design = self.design
        if self.outline and problem.covers_the_region_of(self.problem):
            return self.outline.covered(problem)
        if design.shape != problem.shape and problem.covers_the_region_of(self.problem):
            nearest = (
                (2 * np.arange(new) + 1) * old // (2 * new)
                for old, new in zip(design.shape, problem.shape, strict=True)
            )
            design = design[np.ix_(*nearest)]
        return problem.checked(design).numpy()


def earlier_trial(folder: str, wanted: str | None) -> EarlierTrial:
    """The trial whose id starts with `wanted`. For None or "best", the sweep's best."""
    from hsray.store import load  # Here, as pandas is slow to import.

    results = load(folder)
    start = (wanted or "best").strip().lower()
    start = results.best() if start == "best" else start
    rows = results.trials[results.trials["trial_id"].str.startswith(start)]
    if len(rows) != 1:
        raise InputError(
            f"{len(rows)} trials in {folder} have an id that starts with {wanted!r:.80}. "
            "Give one trial_id from its trials table, or 'best'."
        )
    row = rows.iloc[0].to_dict()
    trial_id = row["trial_id"]
    settings = results.settings(trial_id)
    problem = stored_problem(settings["problem"]).with_free(row)
    ranking = results.of_stage(row.get("stage", 0)).ranking
    is_final = row.get("stage", 0) == results.stage_count - 1
    return EarlierTrial(
        trial_id,
        row,
        problem,
        results.design(trial_id),
        ranking,
        is_final,
        results.outline(trial_id),
        rule_in(settings),
    )
