"""The checks that every problem should pass, whether built in or a user's."""

import math
from collections.abc import Iterator

import numpy as np
import torch

from hsray.errors import InputError
from hsray.problems.problem import Problem

# Large steps suit single precision, and small ones a loss with kinks.
_DIFFERENCE_STEPS = (1e-5, 1e-3, 1e-7, 1e-2)


def check_problem(problem: Problem, *, tolerance: float = 1e-3) -> None:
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
    first_metrics, first_gradient = _evaluate(problem, gray)
    errors = [
        f"{error} for {kind}."
        for kind, design in designs.items()
        for error in _faults_at(problem, design, list(first_metrics))
    ]
    metrics, gradient = _evaluate(problem, gray)
    if list(metrics) == list(first_metrics) and not (
        _same([*metrics.values()], [*first_metrics.values()]) and _same(gradient, first_gradient)
    ):
        errors.append("the same design gave two answers. Seed any noise, and keep no state.")
    if problem.ranking.metric not in problem.score_twice(gray).metrics:
        errors.append(f"designs are ranked by '{problem.ranking.metric}', which is no metric.")
    if not errors:
        errors += _gradient_errors(problem, gray, gradient, tolerance, random)
    if errors:
        raise InputError("\n".join(f"{problem.settings.name}: {error}" for error in errors))


def _evaluate(problem: Problem, design: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
    x = torch.tensor(design, requires_grad=True)
    with torch.enable_grad():
        evaluation = problem.evaluate(x)
        (gradient,) = torch.autograd.grad(evaluation.loss, x, materialize_grads=True)
    return evaluation.metrics, gradient.numpy()


def _faults_at(problem: Problem, design: np.ndarray, names: list[str]) -> Iterator[str]:
    metrics, gradient = _evaluate(problem, design)
    if list(metrics) != names:
        yield f"the metrics changed from {names} to {list(metrics)}"
    for name, value in metrics.items():
        if not math.isfinite(value):
            yield f"'{name}' is {value}"
    if not np.isfinite(gradient).all():
        yield "the gradient has NaN or infinity"


def _same(first: np.ndarray | list[float], second: np.ndarray | list[float]) -> bool:
    return np.allclose(first, second, rtol=1e-10, atol=1e-14, equal_nan=True)


def _gradient_errors(
    problem: Problem,
    design: np.ndarray,
    gradient: np.ndarray,
    tolerance: float,
    random: np.random.Generator,
) -> list[str]:
    size = float(np.linalg.norm(gradient))
    if size == 0:
        return ["the gradient is zero everywhere, so no run can move. Is x rounded or detached?"]
    # Along random signs, a slope is about as large as the gradient's norm.
    for direction in (np.sign(gradient), *random.choice([-1.0, 1.0], (2, *design.shape))):
        slope = float((gradient * direction).sum())
        allowed = tolerance * max(size, abs(slope))
        if not any(
            abs(_slope(problem, design, direction, step) - slope) <= allowed
            for step in _DIFFERENCE_STEPS
        ):
            measured = _slope(problem, design, direction, _DIFFERENCE_STEPS[0])
            return [
                f"the gradient gives a slope of {slope:.6g} where finite differences give "
                f"{measured:.6g}. Is a part of the loss detached, or computed outside torch?"
            ]
    return []


def _slope(problem: Problem, design: np.ndarray, direction: np.ndarray, step: float) -> float:
    with torch.no_grad():
        ahead, behind = (problem.evaluate(design + s * direction).loss for s in (step, -step))
    return float(ahead - behind) / (2 * step)
