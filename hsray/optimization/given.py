"""The method of a run with `corner`, which moves nothing and only scores its start."""

import numpy as np

from hsray.geometry.design import Design
from hsray.geometry.region import Region
from hsray.optimization.method import Method, State
from hsray.optimization.objective import Iterate
from hsray.problems.columns import Condition
from hsray.problems.problem import Problem
from hsray.process.corners import Corner
from hsray.scoring.final_design import assess_at_corner, with_corner_columns


class GivenMethod(Method):
    """A method whose only step assesses a design at one corner. That is also the final score."""

    def __init__(self, problem: Problem, design: Design, corner: Corner) -> None:
        self._problem = problem
        self._design = design
        self._corner = corner

    def begin(self, previous: Iterate | None) -> None:
        assessment = assess_at_corner(self._problem, self._design, self._corner)
        self.assessment = with_corner_columns(assessment, self._corner)

        # A row of the history holds only the metrics under no condition: none that is re-scored.
        step_metrics = {}
        for column, value in self.assessment.metrics.items():
            condition, _ = Condition.parse(column)
            if condition == Condition():
                step_metrics[column] = value
        pixels = self._design.pixels()
        self.point = Iterate(
            design=pixels,
            loss=self.assessment.metrics["loss"],
            gradient=np.zeros_like(pixels),
            metrics=step_metrics,
            parameter_gradients=[],
        )

    def advance(self, step: int) -> None:
        raise NotImplementedError

    def follow_objective(self) -> None:
        raise NotImplementedError

    def design(self, region: Region) -> Design:
        return self._design

    def state(self) -> dict[str, np.ndarray]:
        return {}

    def restore(self, state: State, step: int) -> None:
        self.begin(previous=None)
