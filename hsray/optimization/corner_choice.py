"""Choose which of a process's corners a step solves, so that a robust run costs little extra."""

from collections.abc import Mapping, Sequence

import numpy as np

from hsray.problems.problem import Problem
from hsray.process.corners import Corner
from hsray.scoring.fabricated import worst_merits


class CornerChoice:
    """A record of how each corner fared when it was last solved, and of which to solve next."""

    def __init__(self, problem: Problem, corners: Sequence[Corner]) -> None:
        """Start with only the first of `corners` chosen, which is the design as drawn."""
        self._problem = problem
        self._corners = corners
        self._merit_names = list(dict.fromkeys(["loss", *problem.merits]))
        #: Shaped (corners, merits), with the loss first. It is NaN until a corner is solved.
        self._merits = np.full((len(corners), len(self._merit_names)), np.nan)
        #: The step of each corner's latest turn, or -1 if it has had none.
        self._last_turns = np.full(len(corners), -1)
        #: The indices of the corners that the next step solves.
        self.chosen = [0]

    def record(self, index: int, metrics: Mapping[str, float]) -> None:
        """Remember the loss and the merits of the corner at `index`."""
        self._merits[index] = [metrics[name] for name in self._merit_names]

    def worst_merits(self) -> dict[str, float]:
        """Return the worst loss and merits of all corners, each as it was last solved."""
        solved = self._merits[~np.isnan(self._losses)]
        cases = [dict(zip(self._merit_names, row, strict=True)) for row in solved.tolist()]
        return worst_merits(self._problem, cases)

    def take_turn(self, step: int) -> None:
        """Choose one corner for this step.

        Once every corner has had a turn, the odd steps go to the worst. The rest go to the corner
        that has waited longest, so that none is forgotten.
        """
        index = int(self._last_turns.argmin())
        all_had_a_turn = self._last_turns[index] >= 0
        if step % 2 == 1 and all_had_a_turn:
            index = int(np.nanargmax(self._losses))
        self.chosen = [index]
        self._last_turns[index] = step

    def keep_the_worst_two(self) -> None:
        """Choose the worst corner, and the worst of those on its far side.

        With two corners on one side, a design would merely shift towards them.
        """
        worst, *others = np.argsort(-self._losses, kind="stable").tolist()
        worst_corner = self._corners[worst]
        opposed = [index for index in others if _are_opposed(self._corners[index], worst_corner)]
        candidates = opposed or others
        self.chosen = [worst, candidates[0]]

    def state(self) -> dict[str, np.ndarray]:
        """Return this part of a run's checkpoint."""
        return {
            "corner_merits": np.array(self._merits),
            "corner_turns": np.array(self._last_turns),
            "corner_places": np.array(self.chosen),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from what `state` returned."""
        self._merits = np.array(state["corner_merits"])
        self._last_turns = np.array(state["corner_turns"])
        self.chosen = state["corner_places"].tolist()

    @property
    def _losses(self) -> np.ndarray:
        return self._merits[:, 0]


def _are_opposed(first: Corner, second: Corner) -> bool:
    """Return whether two corners change more variables in opposite ways than in the same way."""
    agreements = [np.sign(change * second[name]) for name, change in first.changes]
    return sum(agreements) < 0
