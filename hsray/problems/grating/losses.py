"""Losses and scores of the efficiencies in the target orders."""

from typing import Literal

import torch

LossName = Literal["variance", "log_variance", "balanced"]

# Keeps the losses and their gradients finite when the orders are all dark, or perfectly even.
_DARK = 1e-30
_EVEN = 1e-12
# Below this relative spread the balanced loss is quadratic, so that it has no kink at its minimum.
_SMOOTH_SPREAD = 0.02


def splitter_loss(name: LossName, targets: torch.Tensor, efficiency_weight: float) -> torch.Tensor:
    variance = targets.var(correction=0)
    if name == "variance":
        return variance
    relative_variance = variance / (targets.mean() ** 2 + _DARK)
    if name == "log_variance":
        return (relative_variance + _EVEN).log()
    spread = (relative_variance + _SMOOTH_SPREAD**2).sqrt() - _SMOOTH_SPREAD
    return spread + efficiency_weight * (1 - targets.sum())


def splitter_scores(targets: torch.Tensor) -> dict[str, float]:
    low, high = (float(value) for value in targets.aminmax())
    uniformity_error = (high - low) / (high + low) if high > _DARK else 1.0
    efficiency = float(targets.sum())
    return {
        "uniformity_error": uniformity_error,
        "efficiency": efficiency,
        "score": efficiency * (1 - uniformity_error),
    }
