"""One sweep as its figures and its report see it. Whatever is costly is computed once."""

import json
from collections.abc import Sequence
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
    """The last stage of a sweep that has results, with its trials in the order of their scores.

    A cell is one set of settings, run with each seed. It is named by its label.

    Attributes:
        study: All stages of the job.
        results: The latest stage that has results. Figures and scores are of this one.
        state: How far the sweep has come.
        replaced_count: How many stored trials belong to stages that the job has since changed.
        score: The ranking that judges the trials.
        quantity: How to name and print that score.
        declared: What the problems declare of their metrics, by name.
        trials: The stage's table of `scored_trials`, best first.
        finished: The trials that have a score after binarization.
        eligible: The finished trials that break no feature rule: the first rows of `finished`.
        summary: The table of `summarize`, with a row for each cell, best first.
        ranked_cells: The cells that figures show, best first.
        cells: The same cells, in the order of their settings.
        warnings: What a reader should know about parts that were left out. It grows with use.
    """

    def __init__(self, results: "Results", threshold: float | None = None) -> None:
        """Score and summarize a sweep.

        Args:
            results: A sweep, as `hsray.load` returns it.
            threshold: The score for the summary's share of good trials, as in `summarize`.
        """
        self.study = without_set_aside(results)
        self.state = SweepState.read(Storage(results.location)).with_table(self.study)
        self.replaced_count = len(results.trials) - len(self.study.trials)
        self.results = results.last_stage()

        self.score = score_of(self.results)
        self.declared = declared_metrics(self.study)
        self.trials = scored_trials(self.results, self.score)
        self.finished = self.trials.dropna(subset="after")
        self.eligible = self.finished[self.finished["eligible"]]
        self.summary = summarize(self.results, threshold=threshold)
        self.quantity = self.quantity_of(self.score.metric)

        has_a_score = self.summary.index.isin(self.finished["cell"])
        self.ranked_cells = list(self.summary.index[has_a_score][:MOST_CELLS])
        self.cells = [label for label in cell_labels(self.trials) if label in self.ranked_cells]

        self.warnings: list[str] = []
        self._problems: dict[str, Problem | None] = {}

    @property
    def best(self) -> pd.Series:
        """The row of the best finished trial.

        If no trial is eligible, neither is this one. Then show it only with `status_suffix`.
        """
        return self.finished.iloc[0]

    @property
    def is_selected(self) -> bool:
        """Whether these trials were picked by an earlier stage, and so are no sample of seeds."""
        return bool(stages_of(self.results).any())

    def in_cell(self, label: str) -> pd.DataFrame:
        """Return the finished trials of the cell with this label, best first."""
        return self.finished[self.finished["cell"] == label]

    @staticmethod
    def binary_metrics(trial: pd.Series) -> dict[str, float]:
        """Return the metrics after binarization in a trial's row, without the prefix `binary_`."""
        return BINARIZED.metrics(trial.dropna().to_dict())

    def assessment(self, trial_id: str) -> Assessment:
        """Return what is stored of a trial's final design: its metrics, verdict and warnings."""
        return assessment_of(self.results, trial_id)

    def quantity_of(self, metric: str) -> Quantity:
        """Return how to name and print a metric."""
        return Quantity.of(metric, self.declared)

    def has(self, column: str) -> bool:
        """Return whether any finished trial has a finite number in this column."""
        return bool(numbers(self.finished, column).notna().any())

    @cached_property
    def search(self) -> SearchView | None:
        """The job's search over settings, or None if it has none or has found no best point yet."""
        if "search" not in self.study.job:
            return None
        search = SearchView(self.study)
        if not search.has_a_best:
            return None
        return search

    @cached_property
    def best_of_k(self) -> pd.DataFrame:
        """The table of `best_of_k`: what the best of k seeds scores in each cell."""
        return best_of_k(self.results)

    def curves(self, trial_ids: pd.Series | list[str], metric: str) -> pd.DataFrame:
        """Return how a metric changed during some runs.

        Args:
            trial_ids: The trials to include.
            metric: A column of the steps table.

        Returns:
            A row for each step and a column for each trial, with NaN where there is no value.
        """
        steps = self.results.steps
        rows = steps[steps["trial_id"].isin(trial_ids)]
        values = rows[["step", "trial_id"]].assign(value=numbers(rows, metric))
        return values.pivot(index="step", columns="trial_id", values="value")

    @cached_property
    def curve_metrics(self) -> list[str]:
        """The metrics to plot by step: the loss, the scores, and the degree of binarization."""
        scores: Sequence[str] = [self.score.plain]
        if not self.finished.empty:
            problem = self.problem(self.best["trial_id"])
            if problem is not None:
                scores = problem.traced_metrics
        recorded = [name for name in scores if numbers(self.results.steps, name).notna().any()]
        # The score may be the loss itself, which is then listed once.
        return list(dict.fromkeys(["loss", *recorded, "dob"]))

    @cached_property
    def angles_deg(self) -> np.ndarray:
        """The angles between the binarized designs of the first n rows of `eligible`, as [n, n]."""
        trial_ids = self.eligible["trial_id"].head(MOST_COMPARED_DESIGNS)
        return angles_deg([self.results.design(trial_id) > 0.5 for trial_id in trial_ids])

    @cached_property
    def founders(self) -> np.ndarray:
        """For each design of `angles_deg`, the index of the design that founded its family."""
        return founder_indices(self.angles_deg, FAMILY_ANGLE_DEG)

    def problem(self, trial_id: str) -> "Problem | None":
        """Return a trial's problem, with its free settings as the trial left them.

        Only a built-in problem is rebuilt, as a results folder must never decide what code runs.

        Returns:
            The problem, or None if it is the user's own, cannot be rebuilt, or has a region that
            is no plane.
        """
        problem_settings = self.results.settings(trial_id)["problem"]
        key = json.dumps(problem_settings, sort_keys=True)
        if key not in self._problems:
            self._problems[key] = self._rebuild_problem(problem_settings)
        problem = self._problems[key]
        if problem is None or not problem.free_settings:
            return problem
        trials = self.results.trials
        row = trials[trials["trial_id"] == trial_id].iloc[0]
        return problem.with_free(row.dropna().to_dict())

    def waveguide(self, trial_id: str) -> "WaveguideProblem":
        """Return the problem of a trial that the caller knows to be of a waveguide device."""
        return cast("WaveguideProblem", self.problem(trial_id))

    def design(self, trial_id: str, binarized: bool) -> "Design":
        """Return a trial's final design, on its problem's region.

        Args:
            trial_id: A trial whose problem is built in.
            binarized: Whether to binarize the design, or leave it as its run did.
        """
        problem = self.problem(trial_id)
        assert problem is not None
        design = design_of(self.results, trial_id, problem.region)
        if binarized:
            return design.binarized()
        return design

    def _rebuild_problem(self, problem_settings: dict[str, Any]) -> "Problem | None":
        """Build a problem from its stored settings, and note a warning if they are refused."""
        from hsray.problems.registry import BUILT_IN_NAMES, stored_problem

        if problem_settings.get("name") not in BUILT_IN_NAMES:
            return None
        try:
            problem = stored_problem(problem_settings)
        except InputError as error:
            self.warnings.append(f"Fields are left out, as the problem cannot be rebuilt: {error}")
            return None
        if len(problem.region.shape) != 2:
            return None
        return problem
