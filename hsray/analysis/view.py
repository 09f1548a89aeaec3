"""One sweep as its figures and its report see it. Whatever is costly is computed once."""

import json
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from hsray.analysis.labels import Quantity
from hsray.analysis.lineage import SearchView
from hsray.analysis.scored_trials import (
    cell_labels,
    declared_metrics,
    numbers,
    score_of,
    scored_trials,
)
from hsray.analysis.sphere import FAMILY_ANGLE_DEG, angles_deg, founder_indices
from hsray.analysis.tables import best_of_k, summarize
from hsray.errors import InputError
from hsray.problems.columns import BINARIZED
from hsray.results.reading_results import assessment_of, design_of, stages_of, without_set_aside
from hsray.results.state import SweepState
from hsray.results.storage import Storage
from hsray.scoring.assessment import Assessment

if TYPE_CHECKING:
    from hsray.geometry.design import Design
    from hsray.problems.problem import Problem
    from hsray.problems.waveguide import WaveguideProblem
    from hsray.results import Results

# A figure stays readable up to this many cells. Tables list them all.
MOST_CELLS = 16
# Angles take a design file each, and memory with the square of their number.
MOST_COMPARED_DESIGNS = 1000


class SweepView:
    """The last stage of a sweep that has results, with its trials in the order of their scores."""

    def __init__(self, results: "Results", threshold: float | None = None) -> None:
        #: All stages. Figures and scores are of `results`, the latest that has any.
        self.study = without_set_aside(results)
        self.state = SweepState.read(Storage(results.location)).with_table(self.study)
        self.replaced_count = len(results.trials) - len(self.study.trials)
        self.results = results = results.last_stage()
        self.score = score_of(results)
        self.declared = declared_metrics(self.study)
        #: Best first.
        self.trials = scored_trials(results, self.score)
        self.finished = self.trials.dropna(subset="after")
        #: The finished trials that break no feature rule: the first rows of `finished`.
        self.eligible = self.finished[self.finished["eligible"]]
        self.summary = summarize(results, threshold=threshold)
        self.quantity = self.quantity_of(self.score.metric)
        #: The cells that figures show, best first, and the same in the order of their settings.
        scored_cells = self.summary.index[self.summary.index.isin(self.finished["cell"])]
        self.ranked_cells = list(scored_cells[:MOST_CELLS])
        self.cells = [label for label in cell_labels(self.trials) if label in self.ranked_cells]
        #: What a reader should know about parts that were left out.
        self.warnings: list[str] = []
        self._problems: dict[str, Problem | None] = {}

    @property
    def best(self) -> pd.Series:
        """Not eligible if no trial is, and then to be shown only with `status_suffix`."""
        return self.finished.iloc[0]

    @property
    def is_selected(self) -> bool:
        """Whether these trials were picked by an earlier stage, and so are no sample of seeds."""
        return bool(stages_of(self.results).any())

    def in_cell(self, label: str) -> pd.DataFrame:
        """A cell's finished trials, best first."""
        return self.finished[self.finished["cell"] == label]

    @staticmethod
    def binary_metrics(trial: pd.Series) -> dict[str, float]:
        """Those after binarization, under their plain names."""
        return BINARIZED.metrics(trial.dropna().to_dict())

    def assessment(self, trial_id: str) -> Assessment:
        return assessment_of(self.results, trial_id)

    def quantity_of(self, metric: str) -> Quantity:
        return Quantity.of(metric, self.declared)

    def has(self, column: str) -> bool:
        return bool(numbers(self.finished, column).notna().any())

    @cached_property
    def search(self) -> SearchView | None:
        found = SearchView(self.study) if "search" in self.study.job else None
        return found if found and found.has_a_best else None

    @cached_property
    def best_of_k(self) -> pd.DataFrame:
        return best_of_k(self.results)

    def curves(self, trial_ids: pd.Series | list[str], metric: str) -> pd.DataFrame:
        """A metric by step (rows) and trial (columns)."""
        steps = self.results.steps
        rows = steps[steps["trial_id"].isin(trial_ids)]
        values = rows[["step", "trial_id"]].assign(value=numbers(rows, metric))
        return values.pivot(index="step", columns="trial_id", values="value")

    @cached_property
    def curve_metrics(self) -> list[str]:
        """The loss, the score if it adds to that, and the degree of binarization."""
        problem = None if self.finished.empty else self.problem(self.best["trial_id"])
        scores = problem.traced_metrics if problem else [self.score.plain]
        known = [name for name in scores if numbers(self.results.steps, name).notna().any()]
        return list(dict.fromkeys(["loss", *known, "dob"]))

    @cached_property
    def angles_deg(self) -> np.ndarray:
        """Between the binarized designs of the first rows of `eligible`."""
        trial_ids = self.eligible["trial_id"].head(MOST_COMPARED_DESIGNS)
        return angles_deg([self.results.design(trial_id) > 0.5 for trial_id in trial_ids])

    @cached_property
    def founders(self) -> np.ndarray:
        return founder_indices(self.angles_deg, FAMILY_ANGLE_DEG)

    def problem(self, trial_id: str) -> "Problem | None":
        """The trial's problem, if it is built in. A results folder never decides what code runs."""
        values = self.results.settings(trial_id)["problem"]
        key = json.dumps(values, sort_keys=True)
        if key not in self._problems:
            self._problems[key] = self._rebuild(values)
        problem, trials = self._problems[key], self.results.trials
        if problem and problem.free_settings:
            return problem.with_free(
                trials[trials["trial_id"] == trial_id].iloc[0].dropna().to_dict()
            )
        return problem

    def waveguide(self, trial_id: str) -> "WaveguideProblem":
        """The problem of a trial that is known to show a field."""
        return cast("WaveguideProblem", self.problem(trial_id))

    def design(self, trial_id: str, binarized: bool) -> "Design":
        """The design of a trial whose problem is built in."""
        problem = self.problem(trial_id)
        assert problem is not None
        design = design_of(self.results, trial_id, problem.region)
        return design.binarized() if binarized else design

    def _rebuild(self, values: dict[str, Any]) -> "Problem | None":
        from hsray.problems.registry import BUILT_IN_NAMES, stored_problem

        if values.get("name") not in BUILT_IN_NAMES:
            return None
        try:
            problem = stored_problem(values)
        except InputError as error:
            self.warnings.append(f"Fields are left out, as the problem cannot be rebuilt: {error}")
            return None
        return problem if len(problem.region.shape) == 2 else None
