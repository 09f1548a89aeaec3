"""The paper's toy problem: reach a given fill, with no physics."""

from typing import Any

import torch
from pydantic import Field

from hsray.problems.base import Problem, ProblemSettings


class ToySettings(ProblemSettings):
    """The loss is |mean(x) - target|."""

    size: int = Field(1024, ge=1, le=1_000_000)
    """Number of pixels."""
    target: float = Field(0.25, ge=0, le=1)
    """The mean to reach."""

    def run_defaults(self) -> dict[str, Any]:
        return {"beta": 5, "sigma": 0}


class ToyProblem(Problem):
    settings: ToySettings

    def __init__(self, settings: ToySettings) -> None:
        self.settings = settings
        self.shape = (settings.size,)

    def simulate(self, x: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        return (x.mean() - self.settings.target).abs(), {}
