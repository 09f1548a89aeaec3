"""A design's loss and gradient, with a count of the solves that they took."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from hsray.errors import SolverError
from hsray.fabrication.etch import Etch, merit_signs
from hsray.optimization.settings import RunSettings
from hsray.problems.base import Problem
from hsray.ranking import WORST_ETCH


@dataclass(frozen=True)
class Point:
    """An evaluated design. The loss is the one that the run lowers."""

    design: np.ndarray
    loss: float
    gradient: np.ndarray
    metrics: dict[str, float]


class Objective:
    def __init__(self, problem: Problem, settings: RunSettings) -> None:
        self._problem = problem
        self._etch = Etch(problem, settings.etch_nm) if settings.robust else None
        self._worst = smooth_worst if settings.robust == "smooth" else _worst
        self.solves = 0

    def __call__(self, design: torch.Tensor) -> Point:
        _require_finite("design", design)
        with torch.enable_grad():
            design = design.detach().requires_grad_()
            variants = [design, *(self._etch(design).values() if self._etch else ())]
            evaluations = [self._problem.evaluate(variant) for variant in variants]
            self.solves += len(evaluations)
            for evaluation in evaluations:
                _require_finite("loss", evaluation.loss)
            lowered = self._worst([evaluation.loss for evaluation in evaluations])
            (gradient,) = torch.autograd.grad(lowered, design)
        _require_finite("gradient", gradient)
        loss = float(lowered.detach())
        metrics = evaluations[0].metrics
        if self._etch:
            for name, sign in merit_signs(self._problem).items():
                merits = (sign * each.metrics[name] for each in evaluations)
                metrics[WORST_ETCH + name] = sign * min(merits)
        return Point(design.detach().cpu().numpy(), loss, gradient.cpu().numpy(), metrics)


def smooth_worst(losses: list[torch.Tensor]) -> torch.Tensor:
    """mean + deviation / sqrt(2), of three losses.

    It rises with each of them, never passes the largest, and equals it where the two largest tie,
    as the two etched designs do at a robust optimum.
    """
    stacked = torch.stack(losses)
    deviation = torch.linalg.vector_norm(stacked - stacked.mean()) / math.sqrt(len(losses))
    return stacked.mean() + deviation / math.sqrt(2)


def _worst(losses: list[torch.Tensor]) -> torch.Tensor:
    return max(losses, key=lambda loss: float(loss.detach()))


def _require_finite(what: str, values: torch.Tensor) -> None:
    if not math.isfinite(values.detach().sum()):
        raise SolverError(f"the {what} became NaN or infinite.")
