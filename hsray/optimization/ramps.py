"""Beta, the radius and the step size, step by step."""

from typing import Any

from hsray.optimization.run_settings import RunSettings

# A sharper projection needs shorter steps.
_LR_EXPONENT_OF_BETA = -0.7


def beta_at(settings: RunSettings, step: int) -> float:
    if settings.ramp is None or settings.steps == 0:
        return settings.beta
    ramp_steps = settings.ramp.fraction * settings.steps
    progress = max(0.0, 1 - (settings.steps - step) / ramp_steps)
    return settings.beta * settings.ramp.factor**progress


def radius_at(settings: RunSettings, step: int) -> float:
    if settings.grow is None or settings.steps == 0:
        return 1.0
    progress = min(1.0, step / (settings.grow.fraction * settings.steps))
    return 1 - (1 - settings.grow.start) * (1 - progress)


def at_the_end(settings: RunSettings) -> dict[str, Any]:
    """The settings, by dotted name, of a run that goes on as this one ended."""
    ended = {"beta": beta_at(settings, settings.steps), "ramp": None, "grow": None}
    return ended | ({"optimizer.lr": lr_at(settings, settings.steps)} if settings.ramp else {})


def lr_at(settings: RunSettings, step: int) -> float:
    lr = settings.optimizer.lr or _default_lr(settings)
    if settings.optimizer.name == "lbfgs":
        return lr
    return lr * (beta_at(settings, step) / settings.beta) ** _LR_EXPONENT_OF_BETA


def _default_lr(settings: RunSettings) -> float:
    if settings.optimizer.name != "adam":
        return {"sgd": 10.0, "lbfgs": 1.0}[settings.optimizer.name]
    # Fitted to the bend and the converter at the paper's four cells. The two baselines are half
    # as sharp at the same beta.
    sharpness = settings.beta if settings.projection == "hypersphere" else settings.beta / 2
    return 0.015 * (max(sharpness, 1) / 100) ** -0.4
