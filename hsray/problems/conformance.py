"""The checks that every problem should pass, whether built in or a user's."""

import math
from collections.abc import Iterator

import numpy as np
import torch

from hsray.errors import InputError
from hsray.problems.roles.judgeable import JudgeableProblem
from hsray.problems.roles.solvable import SolvableProblem

# Large steps suit single precision, and small ones a loss with kinks.
_DIFFERENCE_STEPS = (1e-5, 1e-3, 1e-7, 1e-2)


def check_problem(problem: JudgeableProblem, *, tolerance: float = 1e-3) -> None:
    """Raise an InputError that lists every way in which `problem` would mislead a sweep.

    `tolerance` bounds the gradient's relative error against finite differences.
    """
    random = np.random.default_rng(0)
    gray = random.uniform(0.1, 0.9, problem.shape)
    designs = {
        "a gray design": gray,
        "a binary design": (gray > 0.5).astype(float),
        "a design that passes 0 and 1, as those on the sphere do": 1.5 * gray - 0.25,
    }
    first_metrics, first_gradient = _metrics_and_gradient(problem, gray)
    metric_names = list(first_metrics)

    errors = []
    for kind, design in designs.items():
        for fault in _faults_at(problem, design, metric_names):
            errors.append(f"{fault} for {kind}.")

    # The other designs were solved in between, so any state that they left shows now.
    metrics, gradient = _metrics_and_gradient(problem, gray)
    if list(metrics) == metric_names:
        has_same_metrics = _are_close(list(metrics.values()), list(first_metrics.values()))
        if not (has_same_metrics and _are_close(gradient, first_gradient)):
            errors.append("the same design gave two answers. Seed any noise, and keep no state.")

    if problem.ranking.metric not in problem.score_by_both_models(gray).metrics:
        errors.append(f"designs are ranked by '{problem.ranking.metric}', which is no metric.")
    if not errors:
        errors += _gradient_errors(problem, gray, gradient, tolerance, random)
    if errors:
        raise InputError("\n".join(f"{problem.settings.name}: {error}" for error in errors))


def _metrics_and_gradient(
    problem: SolvableProblem, design: np.ndarray
) -> tuple[dict[str, float], np.ndarray]:
    x = torch.tensor(design, requires_grad=True)
    with torch.enable_grad():
        evaluation = problem.evaluate(x)
        (gradient,) = torch.autograd.grad(evaluation.loss, x, materialize_grads=True)
    return evaluation.metrics, gradient.numpy()


def _faults_at(problem: SolvableProblem, design: np.ndarray, names: list[str]) -> Iterator[str]:
    """Say if a design's metrics have other names than these, or if any number is not finite."""
    metrics, gradient = _metrics_and_gradient(problem, design)
    if list(metrics) != names:
        yield f"the metrics changed from {names} to {list(metrics)}"
    for name, value in metrics.items():
        if not math.isfinite(value):
            yield f"'{name}' is {value}"
    if not np.isfinite(gradient).all():
        yield "the gradient has NaN or infinity"


def _are_close(first: np.ndarray | list[float], second: np.ndarray | list[float]) -> bool:
    return np.allclose(first, second, rtol=1e-10, atol=1e-14, equal_nan=True)


def _gradient_errors(
    problem: SolvableProblem,
    design: np.ndarray,
    gradient: np.ndarray,
    tolerance: float,
    random: np.random.Generator,
) -> list[str]:
    """Compare the gradient with finite differences, along its own signs and two random sets."""
    norm = float(np.linalg.norm(gradient))
    if norm == 0:
        return ["the gradient is zero everywhere, so no run can move. Is x rounded or detached?"]
    random_signs = random.choice([-1.0, 1.0], (2, *design.shape))
    for direction in (np.sign(gradient), *random_signs):
        slope = float((gradient * direction).sum())
        # Along random signs, a slope is about as large as the gradient's norm.
        allowed_error = tolerance * max(norm, abs(slope))
        agrees_at_some_step = any(
            abs(_central_difference(problem, design, direction, step) - slope) <= allowed_error
            for step in _DIFFERENCE_STEPS
        )
        if not agrees_at_some_step:
            measured = _central_difference(problem, design, direction, _DIFFERENCE_STEPS[0])
            return [
                f"the gradient gives a slope of {slope:.6g} where finite differences give "
                f"{measured:.6g}. Is a part of the loss detached, or computed outside torch?"
            ]
    return []


def _central_difference(
    problem: SolvableProblem, design: np.ndarray, direction: np.ndarray, step: float
) -> float:
    """Return (L(x + h d) - L(x - h d)) / 2h, the slope of the loss L along the direction d."""
    with torch.no_grad():
        ahead = problem.evaluate(design + step * direction).loss
        behind = problem.evaluate(design - step * direction).loss
    return float(ahead - behind) / (2 * step)
