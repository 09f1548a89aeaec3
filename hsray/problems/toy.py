"""The paper's toy problem: reach a given fill, with no physics."""

import torch
from pydantic import Field

from hsray.geometry.region import Region
from hsray.problems.problem import Problem
from hsray.problems.problem_settings import ProblemSettings


class ToySettings(ProblemSettings):
    """The loss is |mean(x) - target|."""

    size: int = Field(1024, ge=1, le=1_000_000)
    """Number of pixels."""
    target: float = Field(0.25, ge=0, le=1)
    """The mean to reach."""

    RUN_DEFAULTS = {"beta": 5, "sigma": 0}


class ToyProblem(Problem):
    """A row of pixels whose mean should reach a target."""

    settings: ToySettings

    def __init__(self, settings: ToySettings) -> None:
        self.settings = settings
        self.region = Region((settings.size,))

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        loss = (x.mean() - self.settings.target).abs()
        return loss, {}
