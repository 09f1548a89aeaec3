"""Losses and scores of the efficiencies in the target orders."""

import math
from typing import Literal

import torch

LossName = Literal["variance", "log_variance", "balanced"]

# Keeps the losses and their gradients finite when the orders are all dark, or perfectly even.
_DARK = 1e-30
_EVEN = 1e-12
# Below this relative spread the balanced loss is quadratic, so that it has no kink at its minimum.
_SMOOTH_SPREAD = 0.02
_WORST_POWER = 16


def splitter_loss(
    name: LossName, powers: torch.Tensor, weights: torch.Tensor, efficiency_weight: float
) -> torch.Tensor:
    """`powers` are shaped (illuminations, targets), and the result (illuminations,)."""
    levels = powers / weights
    variance = levels.var(dim=-1, correction=0)
    if name == "variance":
        return variance
    relative_variance = variance / (levels.mean(dim=-1) ** 2 + _DARK)
    if name == "log_variance":
        return (relative_variance + _EVEN).log()
    spread = (relative_variance + _SMOOTH_SPREAD**2).sqrt() - _SMOOTH_SPREAD
    return spread + efficiency_weight * (1 - powers.sum(dim=-1))


def worst_loss(name: LossName, losses: torch.Tensor) -> torch.Tensor:
    """A power mean, which is near the largest but has no kink where two tie."""
    logarithms = losses if name == "log_variance" else losses.clamp_min(_DARK).log()
    worst = ((_WORST_POWER * logarithms).logsumexp(0) - math.log(len(losses))) / _WORST_POWER
    return worst if name == "log_variance" else worst.exp()


def splitter_scores(powers: torch.Tensor, weights: torch.Tensor | float = 1) -> dict[str, float]:
    low, high = (float(value) for value in (powers / weights).aminmax())
    uniformity_error = (high - low) / (high + low) if high > _DARK else 1.0
    efficiency = float(powers.sum())
    return {
        "uniformity_error": uniformity_error,
        "efficiency": efficiency,
        "score": efficiency * (1 - uniformity_error),
    }
