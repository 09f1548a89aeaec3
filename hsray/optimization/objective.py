"""A design's loss and gradient, with a count of the solves that they took."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch

from hsray.errors import SolverError
from hsray.fabrication.etch import Etch, merit_signs
from hsray.fabrication.outline import Outline
from hsray.optimization.settings import RunSettings
from hsray.problems.base import Problem, refined
from hsray.ranking import WORST_ETCH

# A step that moves the latent's pixels by 1 moves a free setting by a twentieth of its range.
_KNOB_RATE = 0.2


@dataclass(frozen=True)
class Point:
    """An evaluated design. The loss is the one that the run lowers."""

    design: np.ndarray
    loss: float
    gradient: np.ndarray
    metrics: dict[str, float]
    #: By `Objective.knobs`; empty where there are none.
    knob_gradients: list[torch.Tensor]


class Objective:
    def __init__(
        self, problem: Problem, settings: RunSettings, inherited: Mapping[str, float] | None = None
    ) -> None:
        """`inherited` holds the free settings as the stage before left them."""
        self._problem = problem
        self._etch = Etch(problem, settings.etch_nm) if settings.robust else None
        self._worst = smooth_worst if settings.robust == "smooth" else _worst
        self.solves = 0
        #: What the twin's response had more than the problem's own, where that was last measured.
        self.defect: torch.Tensor | None = None
        shares = [
            ((inherited or {}).get(name, start) - least) / (most - least)
            for name, (start, least, most) in problem.free_settings.items()
        ]
        inside = torch.tensor(shares, dtype=torch.float64, device=settings.device).clip(0.01, 0.99)
        #: One unbounded number for each free setting, which a descent moves with its latent.
        self.knobs = (inside.logit() / _KNOB_RATE).requires_grad_()

    def problem(self) -> Problem:
        """With its free settings where the knobs stand."""
        free, shares = self._problem.free_settings, (_KNOB_RATE * self.knobs).sigmoid()
        return self._problem.with_free(
            {
                name: least + (most - least) * share
                for (name, (_, least, most)), share in zip(free.items(), shares, strict=True)
            }
        )

    @torch.no_grad()
    def correct(self, design: np.ndarray, outline: Outline | None) -> None:
        """From now on, score the rough response plus its defect at this design."""
        problem = self.problem()
        twin = problem.twin
        assert twin is not None
        rough = problem.checked(design)
        fine = twin.checked(outline.covered(twin)) if outline else refined(rough, twin.shape)
        self.defect = problem.defect(problem.response(rough), twin.response(fine))
        self.solves += 2

    def __call__(self, design: torch.Tensor) -> Point:
        _require_finite("design", design)
        with torch.enable_grad():
            design = design.detach().requires_grad_()
            variants = [design, *(self._etch(design).values() if self._etch else ())]
            problem = self.problem()
            evaluations = [problem.evaluate(variant, self.defect) for variant in variants]
            self.solves += len(evaluations)
            for evaluation in evaluations:
                _require_finite("loss", evaluation.loss)
            lowered = self._worst([evaluation.loss for evaluation in evaluations])
            inputs = (design, self.knobs) if len(self.knobs) else (design,)
            gradient, *of_knobs = torch.autograd.grad(lowered, inputs)
        _require_finite("gradient", gradient)
        loss = float(lowered.detach())
        metrics = evaluations[0].metrics
        if self._etch:
            for name, sign in merit_signs(self._problem).items():
                merits = (sign * each.metrics[name] for each in evaluations)
                metrics[WORST_ETCH + name] = sign * min(merits)
        plain, slope = design.numpy(force=True), gradient.numpy(force=True)
        return Point(plain, loss, slope, metrics, [each.detach() for each in of_knobs])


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
