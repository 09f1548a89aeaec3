"""The method of a run with `corner`, which moves nothing and scores its start."""

import numpy as np

from hsray.geometry.design import Design
from hsray.geometry.region import Region
from hsray.optimization.method import Method, State
from hsray.optimization.objective import Iterate
from hsray.problems.columns import Condition
from hsray.problems.problem import Problem
from hsray.process.corners import Corner
from hsray.scoring.final_design import assess_at_corner, with_its_corner


class GivenMethod(Method):
    """Its one step is the final score."""

    def __init__(self, problem: Problem, design: Design, corner: Corner) -> None:
        self._problem, self._design, self._corner = problem, design, corner

    def begin(self, previous: Iterate | None) -> None:
        assessment = assess_at_corner(self._problem, self._design, self._corner)
        self.assessment = with_its_corner(assessment, self._corner)
        pixels = self._design.pixels()
        metrics = self.assessment.metrics
        own = {k: value for k, value in metrics.items() if Condition.parse(k)[0] == Condition()}
        self.point = Iterate(pixels, metrics["loss"], np.zeros_like(pixels), own, [])

    def advance(self, step: int) -> None:
        raise NotImplementedError

    def follow_objective(self) -> None:
        raise NotImplementedError

    def design(self, region: Region) -> Design:
        return self._design

    def state(self) -> dict[str, np.ndarray]:
        return {}

    def restore(self, state: State, step: int) -> None:
        self.begin(None)
