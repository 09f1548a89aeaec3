"""Which of a process's corners a step solves, so that a robust run costs little extra."""

from collections.abc import Mapping, Sequence

import numpy as np

from hsray.problems.problem import Problem
from hsray.process.corners import Corner
from hsray.scoring.fabricated import worst_merits


class CornerChoice:
    """Remembers how each corner fared when it was last solved. `places` index the corners."""

    def __init__(self, problem: Problem, corners: Sequence[Corner]) -> None:
        self._problem, self._corners = problem, corners
        self._names = list(dict.fromkeys(["loss", *problem.merits]))
        self._merits = np.full((len(corners), len(self._names)), np.nan)
        self._last_turns = np.full(len(corners), -1)
        self.places = [0]

    def record(self, place: int, metrics: Mapping[str, float]) -> None:
        self._merits[place] = [metrics[name] for name in self._names]

    def worst_merits(self) -> dict[str, float]:
        known = self._merits[~np.isnan(self._merits[:, 0])]
        cases = [dict(zip(self._names, row, strict=True)) for row in known.tolist()]
        return worst_merits(self._problem, cases)

    def take_turn(self, step: int) -> None:
        """Every other turn is the worst corner's. The rest go round, so that none is forgotten."""
        place = int(self._last_turns.argmin())
        if step % 2 and self._last_turns[place] >= 0:
            place = int(np.nanargmax(self._merits[:, 0]))
        self.places, self._last_turns[place] = [place], step

    def keep_the_worst_two(self) -> None:
        """The worst, and the worst of those on its far side.

        With two corners on one side, a design would merely shift towards them.
        """
        worst, *others = np.argsort(-self._merits[:, 0], kind="stable").tolist()
        own = self._corners[worst]
        opposed = [
            place
            for place in others
            if sum(np.sign(change * own[name]) for name, change in self._corners[place].changes) < 0
        ]
        self.places = [worst, (opposed or others)[0]]

    def state(self) -> dict[str, np.ndarray]:
        kept = {"merits": self._merits, "turns": self._last_turns, "places": self.places}
        return {f"corner_{key}": np.array(value) for key, value in kept.items()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._merits, self._last_turns = (
            np.array(state[f"corner_{k}"]) for k in ("merits", "turns")
        )
        self.places = state["corner_places"].tolist()
