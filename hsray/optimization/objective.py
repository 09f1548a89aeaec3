"""A design's loss and gradient, with a count of the solves that they took."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from hsray.errors import SolverError
from hsray.geometry.design import Design
from hsray.optimization.corner_choice import CornerChoice
from hsray.optimization.run_plan import stepped_problem
from hsray.optimization.run_settings import RunSettings
from hsray.optimization.shorthands import Robustness
from hsray.problems.problem import Evaluation, Problem
from hsray.scoring.fabricated import worst_merits

# A step that moves the latent's pixels by 1 moves a free setting by a twentieth of its range.
_PARAMETER_RATE = 0.2
# Of the mean that stands in for the worse of two corners' losses.
_WORST_POWER = 6


@dataclass(frozen=True)
class Iterate:
    """An evaluated design. The loss is the one that the run lowers."""

    design: np.ndarray
    loss: float
    gradient: np.ndarray
    metrics: dict[str, float]
    #: The gradient by `Objective.parameters`, if there are any.
    parameter_gradients: list[torch.Tensor]


class Objective:
    """What a run lowers: the loss of a design, or its worst over the corners of the run's plan."""

    def __init__(
        self,
        problem: Problem,
        settings: RunSettings,
        robustness: Robustness,
        inherited: Mapping[str, float],
    ) -> None:
        """`inherited` holds the free settings as the stage before left them."""
        self._problem, self._stepped = problem, stepped_problem(problem, settings)
        #: Whether the steps trade accuracy for speed.
        self.is_rough = self._stepped is not problem
        corners = robustness.corner_set.corners
        self._corners = corners
        self._worst_condition = robustness.corner_set.worst
        self._settings = settings
        #: The wavelengths that the run has added to the problem's own. They get no metrics.
        self.added_nm: list[float] = []
        self._metric_names = problem.declared_metrics.keys()
        self._worst = smooth_worst if robustness.strategy == "smooth" else _worst
        #: Where the corners are chosen, which of them the next solves are of. Else they are of all.
        self.choice = CornerChoice(problem, corners) if robustness.strategy == "chosen" else None
        self.solves = 0
        #: At each corner, the fine model's response less the problem's own, as last measured.
        self.residuals: list[torch.Tensor | None] = [None] * len(corners)
        #: The problem's own response at which each of those was measured.
        self.measured_at: list[torch.Tensor | None] = [None] * len(corners)
        shares = [
            (inherited.get(name, start) - least) / (most - least)
            for name, (start, least, most) in problem.free_settings.items()
        ]
        inside = torch.tensor(shares, dtype=torch.float64, device=settings.device).clip(0.01, 0.99)
        #: One unbounded number for each free setting, which a descent moves with its latent.
        self.parameters = (inside.logit() / _PARAMETER_RATE).requires_grad_()

    def _with_parameters(self, problem: Problem) -> Problem:
        """With its free settings where the parameters stand."""
        free, shares = self._problem.free_settings, (_PARAMETER_RATE * self.parameters).sigmoid()
        return problem.with_free(
            {
                name: least + (most - least) * share
                for (name, (_, least, most)), share in zip(free.items(), shares, strict=True)
            }
        )

    @torch.no_grad()
    def correct(self, design: Design, x: np.ndarray, of_all: bool) -> None:
        """From now on, score the coarse response plus its residual at this design.

        `x` holds the pixels by which the run itself solves the design. Unless `of_all`, only
        the corners that are being solved are corrected.
        """
        final = self._with_parameters(self._problem)
        fine = final.fine or final
        places = self.choice.places if self.choice and not of_all else range(len(self._corners))
        for place in places:
            problem, variant = self._case(place, self._problem.checked(x))
            made, made_x = fine.at_corner(self._corners[place], design)
            coarse = self.measured_at[place] = problem.solve(variant)
            self.residuals[place] = problem.residual(coarse, made.solve(made_x))
        self.solves += 2 * len(places)

    @torch.no_grad()
    def choose_corners(self, x: np.ndarray) -> None:
        """Solve every corner, without a gradient, and go on with the worst two."""
        assert self.choice is not None
        for place in range(len(self._corners)):
            problem, variant = self._case(place, self._problem.checked(x))
            self.choice.record(place, problem.evaluate(variant).metrics)
        self.choice.keep_the_worst_two()
        self.solves += len(self._corners)

    @torch.no_grad()
    def refine_band(self, x: np.ndarray) -> bool:
        """Add the wavelength at which each corner in hand fares worst. Say if there was any."""
        found: list[float] = []
        for place in self.choice.places if self.choice else [0]:
            problem, variant = self._case(place, self._problem.checked(x))
            found += problem.worst_wavelengths_nm(variant)
            self.solves += 1
        self.add_wavelengths(found)
        return bool(found)

    def add_wavelengths(self, wavelengths_nm: list[float]) -> None:
        """The residuals do not cover them, and are dropped."""
        if wavelengths_nm:
            self.added_nm += wavelengths_nm
            self._problem = self._problem.with_wavelengths(wavelengths_nm)
            self._stepped = stepped_problem(self._problem, self._settings)
            self.residuals = [None] * len(self._corners)

    def _case(self, place: int, x: torch.Tensor) -> tuple[Problem, torch.Tensor]:
        """The design at one corner, with the problem that solves it."""
        problem, variant = self._stepped.at_corner(self._corners[place], x)
        return self._with_parameters(problem), variant

    def _corrected(self, place: int, x: torch.Tensor) -> Evaluation:
        problem, variant = self._case(place, x)
        residual, measured_at = self.residuals[place], self.measured_at[place]
        if residual is None or measured_at is None:
            return problem.evaluate(variant)
        response = problem.solve(variant := problem.checked(variant))
        residual = problem.carried(residual.to(response), measured_at.to(response), response)
        return problem.evaluation_of(variant, response + residual)

    def __call__(self, design: torch.Tensor) -> Iterate:
        _require_finite("design", design)
        if self.choice is None:
            point, cases = self._over(design, range(len(self._corners)))
            if len(cases) == 1:
                return point
            worst = self._worst_condition.columns(worst_merits(self._problem, cases))
            return replace(point, metrics=point.metrics | worst)
        # One corner's fields are let go before the next is solved.
        points = [self._over(design, [place])[0] for place in self.choice.places]
        for place, point in zip(self.choice.places, points, strict=True):
            self.choice.record(place, point.metrics)
        worse = max(points, key=lambda point: point.loss)
        metrics = worse.metrics | self._worst_condition.columns(self.choice.worst_merits())
        losses = np.array([point.loss for point in points]).clip(1e-9)
        loss = float(np.mean(losses**_WORST_POWER) ** (1 / _WORST_POWER))
        weights = (losses / loss) ** (_WORST_POWER - 1) / len(points)
        gradient = np.tensordot(weights, [point.gradient for point in points], 1)
        of_parameters = [
            torch.stack([weight * own for weight, own in zip(weights, each, strict=True)]).sum(0)
            for each in zip(*(point.parameter_gradients for point in points), strict=True)
        ]
        return Iterate(worse.design, loss, gradient, metrics, of_parameters)

    def _over(
        self, design: torch.Tensor, places: Sequence[int]
    ) -> tuple[Iterate, list[dict[str, float]]]:
        """The worst loss of these corners with the first one's metrics, and the metrics of each."""
        with torch.enable_grad():
            design, evaluations = design.detach().to(self.parameters.device).requires_grad_(), []
            for place in places:
                evaluations.append(self._corrected(place, design))
            self.solves += len(evaluations)
            for evaluation in evaluations:
                _require_finite("loss", evaluation.loss)
            worst_loss = self._worst([evaluation.loss for evaluation in evaluations])
            inputs = (design, self.parameters) if len(self.parameters) else (design,)
            gradient, *of_parameters = torch.autograd.grad(worst_loss, inputs)
        _require_finite("gradient", gradient)
        loss, cases = float(worst_loss.detach()), [each.metrics for each in evaluations]
        if self.added_nm:
            cases = [{k: v for k, v in own.items() if k in self._metric_names} for own in cases]
        plain, slope = design.numpy(force=True), gradient.numpy(force=True)
        return Iterate(
            plain, loss, slope, cases[0], [each.detach() for each in of_parameters]
        ), cases


def smooth_worst(losses: list[torch.Tensor]) -> torch.Tensor:
    """mean + deviation / sqrt(2), of three losses.

    It rises with each of them, never passes the largest, and equals it where the two largest tie,
    as the narrower and the wider design do at a robust optimum.
    """
    stacked = torch.stack(losses)
    deviation = torch.linalg.vector_norm(stacked - stacked.mean()) / math.sqrt(len(losses))
    return stacked.mean() + deviation / math.sqrt(2)


def _worst(losses: list[torch.Tensor]) -> torch.Tensor:
    return max(losses, key=lambda loss: float(loss.detach()))


def _require_finite(what: str, values: torch.Tensor) -> None:
    if not math.isfinite(values.detach().sum()):
        raise SolverError(f"the {what} became NaN or infinite.")
