"""Losses and scores of the efficiencies in the target orders."""

import math
from typing import Literal

import torch

LossName = Literal["variance", "log_variance", "balanced"]

# These keep the losses and their gradients finite when the orders are all dark, or perfectly even.
_DARK_FLOOR = 1e-30
_EVEN_FLOOR = 1e-12
# Below this relative spread the balanced loss is quadratic, so that it has no kink at its minimum.
_SMOOTH_SPREAD = 0.02
# The exponent of the power mean that stands in for the largest loss.
_WORST_CASE_EXPONENT = 16


def splitter_loss(
    name: LossName, powers: torch.Tensor, weights: torch.Tensor, efficiency_weight: float
) -> torch.Tensor:
    """Return the loss under each illumination.

    With I = powers / weights, and v = var(I) / mean(I)^2 over the targets, the losses are

        variance:       var(I)
        log_variance:   log(v)
        balanced:       sqrt(v + 0.02^2) - 0.02 + efficiency_weight * (1 - sum(powers)).

    Args:
        name: Which loss.
        powers: Shares of the incident power, shaped (illuminations, targets).
        weights: The relative power that each target should get, shaped (targets,).
        efficiency_weight: What lost light counts against unevenness, in the balanced loss.

    Returns:
        The differentiable losses, shaped (illuminations,).
    """
    levels = powers / weights
    variance = levels.var(dim=-1, correction=0)
    if name == "variance":
        return variance
    relative_variance = variance / (levels.mean(dim=-1) ** 2 + _DARK_FLOOR)
    if name == "log_variance":
        return (relative_variance + _EVEN_FLOOR).log()
    spread = (relative_variance + _SMOOTH_SPREAD**2).sqrt() - _SMOOTH_SPREAD
    lost_light = 1 - powers.sum(dim=-1)
    return spread + efficiency_weight * lost_light


def worst_loss(name: LossName, losses: torch.Tensor) -> torch.Tensor:
    """Return the power mean of the losses, mean(loss^16)^(1/16).

    It is near the largest, but has no kink where two tie.

    Args:
        name: Which loss they are. A `log_variance` is a logarithm already, and so is its result.
        losses: One for each illumination, shaped (illuminations,).

    Returns:
        A differentiable scalar.
    """
    if name == "log_variance":
        return _log_of_power_mean(losses)
    return _log_of_power_mean(losses.clamp_min(_DARK_FLOOR).log()).exp()


def splitter_scores(powers: torch.Tensor, weights: torch.Tensor | float = 1) -> dict[str, float]:
    """Return the scores of the target orders under one illumination.

    Args:
        powers: Shares of the incident power, shaped (targets,).
        weights: The relative power that each target should get.

    Returns:
        `uniformity_error`, U = (max - min) / (max + min) of powers / weights, or 1 if all are dark;
        `efficiency`, the sum of the powers; and `score`, which is efficiency * (1 - U).
    """
    levels = powers / weights
    lowest = float(levels.min())
    highest = float(levels.max())
    if highest > _DARK_FLOOR:
        uniformity_error = (highest - lowest) / (highest + lowest)
    else:
        uniformity_error = 1.0
    efficiency = float(powers.sum())
    return {
        "uniformity_error": uniformity_error,
        "efficiency": efficiency,
        "score": efficiency * (1 - uniformity_error),
    }


def _log_of_power_mean(logarithms: torch.Tensor) -> torch.Tensor:
    """Return the logarithm of the power mean of some values, from their logarithms."""
    log_of_sum = (_WORST_CASE_EXPONENT * logarithms).logsumexp(dim=0)
    return (log_of_sum - math.log(len(logarithms))) / _WORST_CASE_EXPONENT
