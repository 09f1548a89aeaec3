"""L-BFGS without a line search, for a cheap function that has kinks, such as a rule's penalty.

The L-BFGS of torch and of SciPy search along a line, which would end on a kink and stay there.
Here a step that fails is not taken, but its curvature turns the next one along the kink.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch

_MEMORY = 16


class _Pair(NamedTuple):
    """A step that was tried, and how the gradient changed over it."""

    step: torch.Tensor
    change: torch.Tensor
    #: step . change, which is positive.
    curvature: float


@torch.enable_grad()
def minimize_nonsmooth(
    function: Callable[[torch.Tensor], torch.Tensor], start: torch.Tensor, evaluations: int
) -> torch.Tensor:
    """Return the lowest point that is found in a fixed number of evaluations.

    Args:
        function: A differentiable map from a point, shaped (variables,), to a scalar.
        start: The point to start from.
        evaluations: How many steps to try. The start takes one more evaluation.

    Returns:
        A point at which `function` is no higher than at `start`.
    """
    point = start
    value, gradient = _value_and_gradient(function, start)
    scale = 1.0
    if value > 0 and gradient.any():
        # This is Polyak's step, as if the function could fall to 0.
        scale = min(1.0, value / float(gradient @ gradient))

    pairs: list[_Pair] = []
    for _ in range(evaluations):
        step = _lbfgs_step(gradient, pairs, scale)
        new_value, new_gradient = _value_and_gradient(function, point + step)

        change = new_gradient - gradient
        curvature = float(step @ change)
        fitted_scale = math.inf
        if curvature > 0:
            pairs = [*pairs, _Pair(step, change, curvature)][-_MEMORY:]
            fitted_scale = float(step.norm() / change.norm())

        if new_value < value:
            point = point + step
            value = new_value
            gradient = new_gradient
            scale = min(fitted_scale, 10 * scale)
        else:
            scale = max(min(fitted_scale, scale / 2), scale / 10)
    return point


def _value_and_gradient(
    function: Callable[[torch.Tensor], torch.Tensor], point: torch.Tensor
) -> tuple[float, torch.Tensor]:
    point = point.detach().requires_grad_()
    value = function(point)
    (gradient,) = torch.autograd.grad(value, point)
    return float(value.detach()), gradient


def _lbfgs_step(gradient: torch.Tensor, pairs: list[_Pair], scale: float) -> torch.Tensor:
    """Return -H gradient by the two-loop recursion, where H starts as `scale` * I."""
    step = -gradient
    alphas = []
    for pair in reversed(pairs):
        alpha = float(pair.step @ step) / pair.curvature
        alphas.append(alpha)
        step.add_(pair.change, alpha=-alpha)
    step *= scale
    for pair, alpha in zip(pairs, reversed(alphas), strict=True):
        beta = float(pair.change @ step) / pair.curvature
        step.add_(pair.step, alpha=alpha - beta)
    return step
