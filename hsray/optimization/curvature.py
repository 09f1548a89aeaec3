"""BFGS where no line search will do: a loss's Hessian from its steps, and a small minimizer."""

import math
from collections.abc import Callable

import torch

_MEMORY = 16
# Powell's damping: a step's curvature counts as at least this share of what was expected.
_LEAST_SHARE = 0.2


class Curvature:
    """B = base * I + a low-rank part, with B s = y for a step s and its change of gradient y."""

    def __init__(self, steps: torch.Tensor, changes: torch.Tensor, base: float) -> None:
        """`steps` and `changes` are shaped (pairs, size), the oldest first."""
        self.steps, self.changes, self.base = steps, changes, base
        # All of the update happens in the span of the pairs, which has few dimensions.
        both = torch.cat([steps, changes])
        both = both / both.norm(dim=1, keepdim=True)
        sizes, axes = torch.linalg.eigh(both @ both.T)
        kept = sizes > 1e-10
        span = (axes[:, kept] / sizes[kept].sqrt()).T @ both
        matrix = base * torch.eye(len(span), dtype=span.dtype)
        for s, y in zip(steps @ span.T, changes @ span.T, strict=True):
            expected = matrix @ s
            if s @ y < _LEAST_SHARE * (s @ expected):
                y = torch.lerp(expected, y, (1 - _LEAST_SHARE) / (1 - s @ y / (s @ expected)))
            matrix += torch.outer(y, y) / (s @ y) - torch.outer(expected, expected) / (s @ expected)
        self._values, vectors = torch.linalg.eigh(matrix)
        self._vectors = vectors.T @ span

    def learned(
        self, step: torch.Tensor, change: torch.Tensor, memory: int = _MEMORY
    ) -> "Curvature":
        """With this pair added, of which it keeps the latest `memory`."""
        if not (step.any() and change.any()):
            return self
        steps, changes = (
            torch.cat([old, new[None]])[-memory:]
            for old, new in ((self.steps, step), (self.changes, change))
        )
        return Curvature(steps, changes, float(change.norm() / step.norm()))

    def whitening(self, damping: float) -> Callable[[torch.Tensor], torch.Tensor]:
        """The map z -> d under which d' (B + damping * base * I) d = z' z."""
        plain = ((1 + damping) * self.base) ** -0.5
        extra = (self._values.clamp_min(1e-6 * self.base) + damping * self.base).rsqrt() - plain
        return lambda z: plain * z + (extra * (self._vectors @ z)) @ self._vectors


@torch.enable_grad()
def minimized(
    function: Callable[[torch.Tensor], torch.Tensor], start: torch.Tensor, evaluations: int
) -> torch.Tensor:
    """The lowest place that L-BFGS finds, on a function that has kinks.

    A line search would end on a kink, and stay. Here a step that fails is not taken, but its
    curvature turns the next one along the kink.
    """

    def evaluated(place: torch.Tensor) -> tuple[float, torch.Tensor]:
        value = function(place := place.detach().requires_grad_())
        return float(value.detach()), torch.autograd.grad(value, place)[0]

    place, (value, gradient) = start, evaluated(start)
    # Polyak's step, as if the function could fall to 0.
    scale = min(1.0, value / float(gradient @ gradient)) if value > 0 and gradient.any() else 1.0
    pairs: list[tuple[torch.Tensor, torch.Tensor, float]] = []
    for _ in range(evaluations):
        step, shares = -gradient, []
        for s, y, product in reversed(pairs):
            shares.append(float(s @ step) / product)
            step.add_(y, alpha=-shares[-1])
        step *= scale
        for (s, y, product), share in zip(pairs, reversed(shares), strict=True):
            step.add_(s, alpha=share - float(y @ step) / product)
        new_value, new_gradient = evaluated(place + step)
        change = new_gradient - gradient
        is_convex = (product := float(step @ change)) > 0
        if is_convex:
            pairs = [*pairs, (step, change, product)][-_MEMORY:]
        fitted = float(step.norm() / change.norm()) if is_convex else math.inf
        if new_value < value:
            place, value, gradient = place + step, new_value, new_gradient
            scale = min(fitted, 10 * scale)
        else:
            scale = max(min(fitted, scale / 2), scale / 10)
    return place
