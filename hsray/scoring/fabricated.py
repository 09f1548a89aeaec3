"""One design as it is fabricated at any corner, by the finest solve."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import torch

from hsray.errors import SolverError
from hsray.geometry.design import Design
from hsray.problems.outcomes import Outcome
from hsray.problems.roles.judgeable import JudgeableProblem
from hsray.problems.scores import FinalScores, Spectrum
from hsray.process.corners import AS_DRAWN, Corner


class Fabricated:
    """A design's scores at any corner. It solves each corner once, even one that fails."""

    def __init__(self, problem: JudgeableProblem, design: Design, as_drawn: FinalScores) -> None:
        """Start from the one corner that is already solved.

        Args:
            problem: The device. Its fine model, if it has one, does the solves.
            design: The design as drawn.
            as_drawn: The scores of that design as drawn, by the same model.
        """
        self.problem = problem.fine or problem
        self.solved = {AS_DRAWN: as_drawn}
        self.warnings: list[str] = []
        self._design = design
        self._failed: set[Corner] = set()

    def scores_at(self, corner: Corner) -> FinalScores | None:
        """Return the scores at a corner. If it cannot be solved, note a warning and return None."""
        if corner not in self.solved and corner not in self._failed:
            try:
                self.solved[corner] = self._solve(corner)
            except SolverError as error:
                self._failed.add(corner)
                self.warnings.append(f"the design has no score when {corner}: {error}")
        return self.solved.get(corner)

    def spectrum_at(self, corner: Corner) -> Spectrum:
        """Solve a waveguide device on one chip, and return its S. The result is not kept."""
        spectrum = self._solve(corner).spectrum
        assert spectrum is not None
        return spectrum

    def outcomes_at(self, corner: Corner) -> list[Outcome]:
        """Return each target's outcome there. Its value is NaN if the corner cannot be solved."""
        if scores := self.scores_at(corner):
            return at_corner(scores.outcomes, corner)
        unknown = [replace(each, value=math.nan) for each in self.solved[AS_DRAWN].outcomes]
        return at_corner(unknown, corner)

    def worst_merits(self, corners: Iterable[Corner]) -> dict[str, float]:
        """Return the worst loss and merits over those of the corners that can be solved."""
        cases = []
        for corner in corners:
            if scores := self.scores_at(corner):
                cases.append(scores.all_metrics)
        return worst_merits(self.problem, cases)

    @torch.no_grad()
    def _solve(self, corner: Corner) -> FinalScores:
        problem, pixels = self.problem.at_corner(corner, self._design)
        return problem.score_final(pixels)


def at_corner(outcomes: Iterable[Outcome], corner: Corner) -> list[Outcome]:
    """Return the outcomes, each labelled with this corner unless that is as drawn."""
    if corner == AS_DRAWN:
        return list(outcomes)
    return [replace(each, corner=str(corner)) for each in outcomes]


def worst_merits(
    problem: JudgeableProblem, cases: Sequence[Mapping[str, float]]
) -> dict[str, float]:
    """Return the worst value of the loss, and of each of the problem's merits.

    Args:
        problem: The device, which declares whether each merit is better high or low.
        cases: The metrics at each corner. There must be at least one.

    Returns:
        The worst values by name. They need not all come from the same corner.
    """
    worst = {}
    for name in dict.fromkeys(["loss", *problem.merits]):
        if name not in cases[0]:
            continue
        values = [case[name] for case in cases]
        if problem.declared_metrics[name].maximize:
            worst[name] = min(values)
        else:
            worst[name] = max(values)
    return worst
