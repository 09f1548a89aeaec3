"""Which trial comes next: a grid's, a search's, or one that goes on from the stage before.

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

#: A trial to run, or None while the next choice waits for one that is running.
Turn = Trial | None


class Schedule:
    """`ended` has the row of each trial that has ended; the caller keeps it up to date."""

    def __init__(
        self,
        job: Job,
        rankings: Sequence[Ranking],
        ended: Mapping[str, Mapping[str, Any]],
        stored_points: Sequence[Point],
        notify: Callable[[str], None],
        lost: Collection[tuple[str, int]] = (),
    ) -> None:
        """`lost` has the cell's id and the seed of each stored trial that has lost a file."""
        self._lost = lost
        self._job, self._rankings, self._ended, self._notify = job, rankings, ended, notify
        #: A search's points so far, and the cells of those that are valid.
        self.points = list(stored_points)
        self.chains: dict[str, Chain] = {} if job.space else {c[0].cell_id: c for c in job.chains}
        self.point_cells: dict[int, str | None] = {}
        #: The trials that each stage has, or until that is known, the most that it can have.
        self.counts = job.trial_counts

    def cells(self) -> list[Cell]:
        return [cell for chain in self.chains.values() for cell in chain]

    def turns(self) -> Iterator[Turn]:
        """Every trial once, ended or not."""
        trials: list[Trial] = []
        for turn in self._search(self._job.space) if self._job.space else self._job.trials():
            if turn and self._job.stages:
                trials.append(turn)
            yield turn
        restored: list[Trial] = []
        for number in range(1, len(self._job.stages)):
            yield from self._waiting_for(trials + restored)
            trials = self._children(number, trials)
            # A stored trial may have gone on from a parent that more seeds have since outdone.
            chosen = {trial.trial_id for trial in trials}
            restored = [each for each in self._lost_in(number) if each.trial_id not in chosen]
            self.counts[number] = len(trials) + len(restored)
            for later in range(number + 1, len(self.counts)):
                most = min(len(trials), self._job.trial_counts[later])
                self.counts[later] = most + len(self._lost_in(later))
            yield from trials + restored

    def _lost_in(self, stage: int) -> list[Trial]:
        cells = {chain[stage].cell_id: chain[stage] for chain in self.chains.values()}
        return [Trial(cells[cell_id], seed) for cell_id, seed in self._lost if cell_id in cells]

    def _search(self, space: Space) -> Iterator[Turn]:
        trials_of_point: list[list[Trial]] = []
        merits: list[float] = []
        for number in range(space.search.points):
            if number >= len(self.points):
                for trials in trials_of_point[
                    len(merits) : max(0, number + 1 - space.search.parallel)
                ]:
                    yield from self._waiting_for(trials)
                    merits.append(self._merit(trials))
                self.points.append(space.new_point(self.points, merits, self._is_valid))
            chain = self.chain_at(self.points[number])
            self.point_cells[number] = chain[0].cell_id if chain else None
            trials_of_point.append([Trial(chain[0], s) for s in self._job.seeds] if chain else [])
            if chain and chain[0].cell_id not in self.chains:
                self.chains[chain[0].cell_id] = chain
                yield from trials_of_point[-1]
            else:
                self.counts[0] -= len(self._job.seeds)

    def _is_valid(self, point: Point) -> bool:
        try:
            self._job.chain_at(point)
        except InputError:
            return False
        return True

    def chain_at(self, point: Point) -> Chain:
        try:
            return self._job.chain_at(point)
        except InputError as error:
            self._notify(f"warning: a point of the search is left out: {error}")
            return ()

    def _merit(self, trials: list[Trial]) -> float:
        return self._rankings[0].merit_of_cell(self._ranked(0, trials)) if trials else -math.inf

    def _children(self, number: int, parents: list[Trial]) -> list[Trial]:
        if not parents:
            return []
        stage, ranked = self._job.stages[number], self._ranked(number - 1, parents)
        ranked = ranked.dropna(subset="after")
        is_met = len(ranked) > 0 and ranked[VERDICT].iloc[0] == MET
        if stage.unless_met and is_met:
            self._notify(f"Stage {number - 1} has a design that is met, so the job ends early.")
            return []
        best = (ranked.groupby("cell_id", sort=False) if stage.per_cell else ranked).head(
            stage.keep
        )
        if best.empty:
            self._notify(f"warning: no trial of stage {number - 1} has a score, so none goes on.")
        elif best["infeasible"].any():
            self._notify(f"warning: stage {number} goes on from a trial that breaks its rule.")
        cells: dict[str, Cell] = {c[number - 1].cell_id: c[number] for c in self.chains.values()}
        return [Trial(cells[row.cell_id], int(row.seed)) for row in best.itertuples()]

    def _ranked(self, stage: int, trials: list[Trial]) -> pd.DataFrame:
        return self._rankings[stage].ranked(pd.DataFrame(self._ended[t.trial_id] for t in trials))

    def _waiting_for(self, trials: list[Trial]) -> Iterator[None]:
        for trial_id in (trial.trial_id for trial in trials):
            while trial_id not in self._ended:
                yield None
