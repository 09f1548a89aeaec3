"""Which trial comes next: a grid's, a search's, or one that goes on from the stage before.

A *cell* is one combination of settings, and a *trial* is one seed in one cell. A *point* of a grid
or of a search has one cell for each stage of the job, and those cells are its *chain*. The first
stage runs every seed at every point. Each later stage goes on from the best trials of the stage
before, with the same seed in the next cell of the chain.

Every choice follows from the job and from the scores of trials that have ended, never from the
order in which they did. So a sweep that is continued makes the choices of an undisturbed one.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from hsray.errors import InputError
from hsray.job import Cell, Job, Trial
from hsray.job.cells import Chain
from hsray.job.search import Point, Space
from hsray.problems.columns import MET, VERDICT
from hsray.problems.ranking import Ranking


class Schedule:
    """The order of a job's trials, which `next_trials` hands out one by one.

    Args:
        job: The job.
        rankings: How the trials of each stage are compared.
        ended: The row of each trial that has ended, by its id. The caller keeps it up to date.
        stored_points: The points that a search has chosen already, in their order.
        notify: Is given a sentence whenever a choice needs the user's attention.
        lost: The cell's id and the seed of each stored trial that has lost a file.

    Attributes:
        points: A search's points so far.
        point_cells: The id of each point's first cell, by the point's number. None if it is
            invalid.
        chains: The chain of each valid point so far, by the id of its first cell.
        counts: The number of trials in each stage, or until that is known, the most it can have.
    """

    def __init__(
        self,
        job: Job,
        rankings: Sequence[Ranking],
        ended: Mapping[str, Mapping[str, Any]],
        stored_points: Sequence[Point],
        notify: Callable[[str], None],
        lost: Collection[tuple[str, int]] = (),
    ) -> None:
        self._job = job
        self._rankings = rankings
        self._ended = ended
        self._notify = notify
        self._lost = lost
        self.points = list(stored_points)
        self.point_cells: dict[int, str | None] = {}
        self.chains: dict[str, Chain] = {}
        if not job.space:
            self.chains = {chain[0].cell_id: chain for chain in job.chains}
        self.counts = job.trial_counts

    def cells(self) -> list[Cell]:
        """Return the cells of every valid point so far, chain by chain."""
        return [cell for chain in self.chains.values() for cell in chain]

    def next_trials(self) -> Iterator[Trial | None]:
        """Hand out every trial of the job once, whether it has ended already or not.

        Yields:
            The next trial, or None while the next choice waits for a trial that has not ended.
            After a None, ask again when `ended` has grown.
        """
        first_stage = []
        for trial in self._first_stage():
            if trial is not None and self._job.stages:
                first_stage.append(trial)
            yield trial
        yield from self._later_stages(first_stage)

    def chain_at(self, point: Point) -> Chain:
        """Return the cells of a search's point. An invalid point has none, and the user is told."""
        try:
            return self._job.chain_at(point)
        except InputError as error:
            self._notify(f"warning: a point of the search is left out: {error}")
            return ()

    def _first_stage(self) -> Iterator[Trial | None]:
        if self._job.space:
            return self._search(self._job.space)
        return self._job.trials()

    def _search(self, space: Space) -> Iterator[Trial | None]:
        """Yield the first stage of a search, choosing each point from the merits of those before.

        Point n is chosen from the merits of the points 0 to n - `parallel`, even if later ones have
        ended. So `parallel` points can run at once, and no choice depends on which is quickest.
        """
        trials_of_point: list[list[Trial]] = []
        merits: list[float] = []
        for number in range(space.search.points):
            is_chosen_already = number < len(self.points)
            if not is_chosen_already:
                merits_needed = max(0, number + 1 - space.search.parallel)
                for trials in trials_of_point[len(merits) : merits_needed]:
                    yield from self._wait_for(trials)
                    merits.append(self._merit_of_point(trials))
                self.points.append(space.next_valid_point(self.points, merits, self._is_valid))

            chain = self.chain_at(self.points[number])
            if chain:
                self.point_cells[number] = chain[0].cell_id
                trials = [Trial(chain[0], seed) for seed in self._job.seeds]
            else:
                self.point_cells[number] = None
                trials = []
            trials_of_point.append(trials)

            if chain and chain[0].cell_id not in self.chains:
                self.chains[chain[0].cell_id] = chain
                yield from trials
            else:
                # The point is invalid, or repeats an earlier one. It adds no trials.
                self.counts[0] -= len(self._job.seeds)

    def _is_valid(self, point: Point) -> bool:
        try:
            self._job.chain_at(point)
        except InputError:
            return False
        return True

    def _merit_of_point(self, trials: list[Trial]) -> float:
        """Return the number that a search maximizes. An invalid point has no trials, and -inf."""
        if not trials:
            return -math.inf
        ranked = self._ranked(trials, stage=0)
        return self._rankings[0].merit_of_cell(ranked)

    def _later_stages(self, first_stage: list[Trial]) -> Iterator[Trial | None]:
        """Yield the trials of each stage after the first, once the stage before it has ended."""
        chosen = first_stage
        restored: list[Trial] = []
        for stage in range(1, len(self._job.stages)):
            yield from self._wait_for(chosen + restored)
            chosen = self._choose_trials(stage, parents=chosen)

            # A stored trial may have gone on from a parent that more seeds have since outdone. If
            # it has lost a file, it is computed again, though it is not chosen.
            chosen_ids = {trial.trial_id for trial in chosen}
            restored = [trial for trial in self._lost_in(stage) if trial.trial_id not in chosen_ids]

            self.counts[stage] = len(chosen) + len(restored)
            for later_stage in range(stage + 1, len(self.counts)):
                most_chosen = min(len(chosen), self._job.trial_counts[later_stage])
                self.counts[later_stage] = most_chosen + len(self._lost_in(later_stage))
            yield from chosen + restored

    def _choose_trials(self, stage: int, parents: list[Trial]) -> list[Trial]:
        """Return the trials of `stage` that go on from the best of the stage before."""
        if not parents:
            return []
        settings = self._job.stages[stage]
        parent_stage = stage - 1
        # The column "after" holds the score after binarization.
        scored = self._ranked(parents, parent_stage).dropna(subset="after")

        is_best_met = len(scored) > 0 and scored[VERDICT].iloc[0] == MET
        if settings.unless_met and is_best_met:
            self._notify(f"Stage {parent_stage} has a design that is met, so the job ends early.")
            return []

        if settings.per_cell:
            best = scored.groupby("cell_id", sort=False).head(settings.keep)
        else:
            best = scored.head(settings.keep)
        if best.empty:
            self._notify(f"warning: no trial of stage {parent_stage} has a score, so none goes on.")
        elif best["infeasible"].any():
            self._notify(f"warning: stage {stage} goes on from a trial that breaks its rule.")

        next_cell = {chain[parent_stage].cell_id: chain[stage] for chain in self.chains.values()}
        return [Trial(next_cell[parent.cell_id], int(parent.seed)) for parent in best.itertuples()]

    def _lost_in(self, stage: int) -> list[Trial]:
        """Return the stored trials of this stage that have lost a file."""
        cells = {chain[stage].cell_id: chain[stage] for chain in self.chains.values()}
        return [Trial(cells[cell_id], seed) for cell_id, seed in self._lost if cell_id in cells]

    def _ranked(self, trials: list[Trial], stage: int) -> pd.DataFrame:
        """Return the rows of these ended trials, best first by the ranking of their stage."""
        rows = [self._ended[trial.trial_id] for trial in trials]
        return self._rankings[stage].ranked(pd.DataFrame(rows))

    def _wait_for(self, trials: list[Trial]) -> Iterator[None]:
        """Yield None until all of these trials have ended."""
        for trial in trials:
            trial_id = trial.trial_id
            while trial_id not in self._ended:
                yield None
