"""A design's loss and gradient, with a count of the solves that they took.

The methods that move a design see only this loss. Behind it lie the corners of a robust run, the
correction towards the fine model, the wavelengths that the run adds, and the free settings.
"""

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
from hsray.problems.problem import Problem
from hsray.problems.scores import Evaluation
from hsray.scoring.fabricated import worst_merits

# A step that moves the latent's pixels by 1 moves a free setting by a twentieth of its range.
_PARAMETER_RATE = 0.2
# The exponent of the power mean that stands in for the worse of two corners' losses.
_WORST_POWER = 6


@dataclass(frozen=True)
class Iterate:
    """An evaluated design."""

    #: The pixels, with the problem's shape. 0 is void and 1 is solid.
    design: np.ndarray
    #: The loss that the run lowers. In a robust run it may differ from `metrics["loss"]`.
    loss: float
    #: The gradient of the loss with respect to each pixel.
    gradient: np.ndarray
    metrics: dict[str, float]
    #: The gradient with respect to `Objective.parameters`. The list is empty if there are none.
    parameter_gradients: list[torch.Tensor]

    def edge_pull(self) -> float:
        """Return the root mean square of the gradient on the edges, or 0 if no pixel is gray.

        A rule's penalty is weighted in units of this pull, whatever the size of the loss.
        """
        on_edge = np.abs(self.design - 0.5) < 0.45
        if not on_edge.any():
            return 0.0
        return math.sqrt(np.square(self.gradient[on_edge]).mean())


class Objective:
    """The function that a run lowers: a design's loss, or its worst over the plan's corners."""

    def __init__(
        self,
        problem: Problem,
        settings: RunSettings,
        robustness: Robustness,
        inherited: Mapping[str, float],
    ) -> None:
        """Set up the loss, without solving anything.

        Args:
            problem: The device to optimize.
            settings: The run's settings, which decide the model of its steps and the torch device.
            robustness: The corners to solve, and how their losses are combined.
            inherited: The free settings as the stage before left them. Any that is missing takes
                the problem's own start.
        """
        self._problem = problem
        self._settings = settings
        self._stepped_problem = stepped_problem(problem, settings)
        self._metric_names = problem.declared_metrics.keys()
        self._corners = robustness.corner_set.corners
        self._worst_condition = robustness.corner_set.worst
        self._is_smooth = robustness.strategy == "smooth"
        #: The wavelengths that the run has added to the problem's own. They get no metrics.
        self._added_nm: list[float] = []

        #: Whether the steps trade accuracy for speed.
        self.is_rough = self._stepped_problem is not problem
        #: How many solves the run has taken.
        self.solves = 0
        #: Which of the corners the next step solves. With None, it solves all of them.
        self.choice: CornerChoice | None = None
        if robustness.strategy == "chosen":
            self.choice = CornerChoice(problem, self._corners)
        #: At each corner, the fine model's response less that of the steps, as last measured.
        self.residuals: list[torch.Tensor | None] = [None] * len(self._corners)
        #: The steps' own response at which each of those residuals was measured.
        self.measured_at: list[torch.Tensor | None] = [None] * len(self._corners)
        #: One unbounded number for each free setting, which a method moves with the design.
        self.parameters = _first_parameters(problem, inherited, settings.device)

    def __call__(self, design: torch.Tensor) -> Iterate:
        """Solve a design, and return its loss and gradient.

        Args:
            design: The pixels, with the problem's shape. No gradient flows back through them.

        Returns:
            The evaluated design. In a robust run, its metrics include those of the worst corner.

        Raises:
            SolverError: If a solve fails, or the design, loss or gradient is not finite.
        """
        _require_finite("design", design)
        if self.choice is not None:
            return self._evaluate_chosen(design, self.choice)
        point, corner_metrics = self._evaluate_together(design, range(len(self._corners)))
        if len(corner_metrics) == 1:
            return point
        worst_columns = self._worst_condition.columns(worst_merits(self._problem, corner_metrics))
        return replace(point, metrics=point.metrics | worst_columns)

    @torch.no_grad()
    def correct(self, design: Design, pixels: np.ndarray, at_every_corner: bool) -> None:
        """Measure the residual against the fine model, and add it to each response from now on.

        Args:
            design: The present design, as the fine model solves it.
            pixels: The same design, as the steps solve it.
            at_every_corner: Whether to correct also the corners that are not chosen at present.
        """
        final_problem = self._with_parameters(self._problem)
        fine_problem = final_problem.fine or final_problem
        indices: Sequence[int] = range(len(self._corners))
        if self.choice and not at_every_corner:
            indices = self.choice.chosen
        for index in indices:
            coarse, coarse_pixels = self._at_corner(index, self._problem.checked(pixels))
            fine, fine_pixels = fine_problem.at_corner(self._corners[index], design)
            coarse_response = coarse.solve(coarse_pixels)
            self.measured_at[index] = coarse_response
            self.residuals[index] = coarse.residual(coarse_response, fine.solve(fine_pixels))
        self.solves += 2 * len(indices)

    @torch.no_grad()
    def choose_corners(self, pixels: np.ndarray) -> None:
        """Solve a design at every corner, without a gradient, and go on with the worst two."""
        assert self.choice is not None
        for index in range(len(self._corners)):
            problem, corner_pixels = self._at_corner(index, self._problem.checked(pixels))
            self.choice.record(index, problem.evaluate(corner_pixels).metrics)
        self.choice.keep_the_worst_two()
        self.solves += len(self._corners)

    @torch.no_grad()
    def refine_band(self, pixels: np.ndarray) -> bool:
        """Add the wavelengths, between those that are solved, at which a design fares worst.

        It looks at the chosen corners, or else at the design as drawn.

        Returns:
            Whether any wavelength was added.
        """
        indices = [0]
        if self.choice:
            indices = self.choice.chosen
        wavelengths_nm: list[float] = []
        for index in indices:
            problem, corner_pixels = self._at_corner(index, self._problem.checked(pixels))
            wavelengths_nm += problem.worst_wavelengths_nm(corner_pixels)
            self.solves += 1
        self._add_wavelengths(wavelengths_nm)
        return bool(wavelengths_nm)

    def state(self) -> dict[str, np.ndarray]:
        """Return this part of a run's checkpoint. The history keeps the count of solves."""
        state = {"parameters": self.parameters.numpy(force=True).copy()}
        if self._added_nm:
            state["added_nm"] = np.array(self._added_nm)
        if self.choice:
            state |= self.choice.state()
        for index, residual in enumerate(self.residuals):
            if residual is not None:
                response = self.measured_at[index]
                assert response is not None
                state[f"residual_{index}"] = residual.numpy(force=True)
                state[f"measured_at_{index}"] = response.numpy(force=True)
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from what `state` returned."""
        self.parameters.detach().copy_(torch.tensor(state["parameters"]))
        if "added_nm" in state:
            self._add_wavelengths(state["added_nm"].tolist())
        if self.choice:
            self.choice.restore(state)
        for index in range(len(self._corners)):
            if f"residual_{index}" in state:
                self.residuals[index] = torch.tensor(state[f"residual_{index}"])
                self.measured_at[index] = torch.tensor(state[f"measured_at_{index}"])

    def _add_wavelengths(self, wavelengths_nm: list[float]) -> None:
        """Solve at these wavelengths too. The residuals do not cover them, and so are dropped."""
        if wavelengths_nm:
            self._added_nm += wavelengths_nm
            self._problem = self._problem.with_wavelengths(wavelengths_nm)
            self._stepped_problem = stepped_problem(self._problem, self._settings)
            self.residuals = [None] * len(self._corners)

    def _with_parameters(self, problem: Problem) -> Problem:
        """Return the problem with each free setting at least + (most - least) * sigmoid(rate p)."""
        shares = (_PARAMETER_RATE * self.parameters).sigmoid()
        values = {}
        for (name, free), share in zip(self._problem.free_settings.items(), shares, strict=True):
            values[name] = free.least + (free.most - free.least) * share
        return problem.with_free(values)

    def _at_corner(self, index: int, pixels: torch.Tensor) -> tuple[Problem, torch.Tensor]:
        """Return the steps' problem and the pixels, as both are fabricated at one corner."""
        problem, corner_pixels = self._stepped_problem.at_corner(self._corners[index], pixels)
        return self._with_parameters(problem), corner_pixels

    def _evaluate_corner(self, index: int, pixels: torch.Tensor) -> Evaluation:
        """Solve and score one corner, with its residual if one has been measured."""
        problem, corner_pixels = self._at_corner(index, pixels)
        residual = self.residuals[index]
        if residual is None:
            return problem.evaluate(corner_pixels)
        measured_at = self.measured_at[index]
        assert measured_at is not None
        corner_pixels = problem.checked(corner_pixels)
        response = problem.solve(corner_pixels)
        residual = problem.phase_aligned_residual(
            residual.to(response), measured_at.to(response), response
        )
        return problem.evaluation_of(corner_pixels, response + residual)

    def _evaluate_together(
        self, design: torch.Tensor, indices: Sequence[int]
    ) -> tuple[Iterate, list[dict[str, float]]]:
        """Solve some corners, and differentiate the worst of their losses.

        Returns:
            An iterate with that loss and the first corner's metrics; and each corner's metrics.
        """
        with torch.enable_grad():
            design = design.detach().to(self.parameters.device).requires_grad_()
            evaluations = [self._evaluate_corner(index, design) for index in indices]
            self.solves += len(evaluations)
            losses = [evaluation.loss for evaluation in evaluations]
            for loss in losses:
                _require_finite("loss", loss)
            if self._is_smooth:
                worst_loss = smooth_worst(losses)
            else:
                worst_loss = max(losses, key=lambda loss: float(loss.detach()))
            variables = [design]
            if len(self.parameters) > 0:
                variables.append(self.parameters)
            gradient, *parameter_gradients = torch.autograd.grad(worst_loss, variables)
        _require_finite("gradient", gradient)

        corner_metrics = [self._own_metrics(evaluation) for evaluation in evaluations]
        point = Iterate(
            design=design.numpy(force=True),
            loss=float(worst_loss.detach()),
            gradient=gradient.numpy(force=True),
            metrics=corner_metrics[0],
            parameter_gradients=[each.detach() for each in parameter_gradients],
        )
        return point, corner_metrics

    def _evaluate_chosen(self, design: torch.Tensor, choice: CornerChoice) -> Iterate:
        """Solve the n chosen corners, and combine them by a power mean.

        The loss is L = (sum of L_i^p / n)^(1 / p), so that dL / dL_i = (L_i / L)^(p - 1) / n.
        """
        # One corner's fields are let go before the next is solved.
        points = []
        for index in choice.chosen:
            point, _ = self._evaluate_together(design, [index])
            points.append(point)
        for index, point in zip(choice.chosen, points, strict=True):
            choice.record(index, point.metrics)
        worse = max(points, key=lambda point: point.loss)
        metrics = worse.metrics | self._worst_condition.columns(choice.worst_merits())

        losses = np.array([point.loss for point in points]).clip(1e-9)
        loss = float(np.mean(losses**_WORST_POWER) ** (1 / _WORST_POWER))
        weights = (losses / loss) ** (_WORST_POWER - 1) / len(points)
        gradient = np.tensordot(weights, [point.gradient for point in points], axes=1)
        parameter_gradients = []
        for by_corner in zip(*(point.parameter_gradients for point in points), strict=True):
            weighted = [weight * each for weight, each in zip(weights, by_corner, strict=True)]
            parameter_gradients.append(torch.stack(weighted).sum(0))
        return Iterate(worse.design, loss, gradient, metrics, parameter_gradients)

    def _own_metrics(self, evaluation: Evaluation) -> dict[str, float]:
        """Return the metrics without those of added wavelengths, so that all rows are alike."""
        metrics = evaluation.metrics
        if not self._added_nm:
            return metrics
        return {name: value for name, value in metrics.items() if name in self._metric_names}


def smooth_worst(losses: list[torch.Tensor]) -> torch.Tensor:
    """Return mean + deviation / sqrt(2), a smooth stand-in for the largest of three losses.

    It rises with each of them, never passes the largest, and equals it where the two largest tie,
    as the narrower and the wider design do at a robust optimum.
    """
    stacked = torch.stack(losses)
    deviation = torch.linalg.vector_norm(stacked - stacked.mean()) / math.sqrt(len(losses))
    return stacked.mean() + deviation / math.sqrt(2)


def _first_parameters(
    problem: Problem, inherited: Mapping[str, float], device: str
) -> torch.Tensor:
    """Return the parameters that put each free setting at its start, or just inside its range."""
    shares = []
    for name, free in problem.free_settings.items():
        value = inherited.get(name, free.start)
        shares.append((value - free.least) / (free.most - free.least))
    inside = torch.tensor(shares, dtype=torch.float64, device=device).clip(0.01, 0.99)
    return (inside.logit() / _PARAMETER_RATE).requires_grad_()


def _require_finite(what: str, values: torch.Tensor) -> None:
    if not math.isfinite(values.detach().sum()):
        raise SolverError(f"the {what} became NaN or infinite.")
