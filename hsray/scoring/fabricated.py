"""One design as it is fabricated at any corner, by the finest solve."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import torch

from hsray.errors import SolverError
from hsray.geometry.design import Design
from hsray.problems.outcomes import Outcome
from hsray.problems.problem import Problem
from hsray.problems.scores import FinalScores, Spectrum
from hsray.process.corners import AS_DRAWN, Corner


class Fabricated:
    """Solves each corner once, and remembers those that cannot be solved."""

    def __init__(self, problem: Problem, design: Design, as_drawn: FinalScores) -> None:
        self.problem = problem.fine or problem
        self.solved = {AS_DRAWN: as_drawn}
        self.warnings: list[str] = []
        self._design = design
        self._failed: set[Corner] = set()

    def scores_at(self, corner: Corner) -> FinalScores | None:
        """Give the scores there; or None, and a warning, if it cannot be solved."""
        if corner not in self.solved and corner not in self._failed:
            try:
                self.solved[corner] = self._solve(corner)
            except SolverError as error:
                self._failed.add(corner)
                self.warnings.append(f"the design has no score when {corner}: {error}")
        return self.solved.get(corner)

    def spectrum_at(self, corner: Corner) -> Spectrum:
        """Solve a waveguide device on one chip, of which nothing is kept."""
        spectrum = self._solve(corner).spectrum
        assert spectrum is not None
        return spectrum

    def outcomes_at(self, corner: Corner) -> list[Outcome]:
        """Give each target's outcome there. Its value is NaN if the corner cannot be solved."""
        if scores := self.scores_at(corner):
            return at_corner(scores.outcomes, corner)
        unknown = [replace(each, value=math.nan) for each in self.solved[AS_DRAWN].outcomes]
        return at_corner(unknown, corner)

    def worst_merits(self, corners: Iterable[Corner]) -> dict[str, float]:
        """Give the worst loss and merits over those of the corners that can be solved."""
        cases = filter(None, map(self.scores_at, corners))
        return worst_merits(self.problem, [case.all_metrics for case in cases])

    @torch.no_grad()
    def _solve(self, corner: Corner) -> FinalScores:
        made, x = self.problem.at_corner(corner, self._design)
        return made.score_final(x)


def at_corner(outcomes: Iterable[Outcome], corner: Corner) -> list[Outcome]:
    """Mark outcomes as those of this corner."""
    if corner == AS_DRAWN:
        return list(outcomes)
    return [replace(each, corner=str(corner)) for each in outcomes]


def worst_merits(problem: Problem, cases: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Give the loss and each of the problem's merits, at the case in which it is worst."""
    worst = {}
    for name in dict.fromkeys(["loss", *problem.merits]):
        if name in cases[0]:
            choose = min if problem.declared_metrics[name].maximize else max
            worst[name] = choose(case[name] for case in cases)
    return worst
