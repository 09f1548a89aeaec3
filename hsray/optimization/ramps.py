"""The schedules of the density method: beta, the sphere's radius and the step size."""

from typing import Any

from hsray.optimization.run_settings import RunSettings

# A sharper projection needs shorter steps.
_LR_EXPONENT_OF_BETA = -0.7


def beta_at(settings: RunSettings, step: int) -> float:
    """Return beta at a step. A ramp raises it geometrically over the end of the run."""
    if settings.ramp is None or settings.steps == 0:
        return settings.beta
    ramp_steps = settings.ramp.fraction * settings.steps
    progress = max(0.0, 1 - (settings.steps - step) / ramp_steps)
    return settings.beta * settings.ramp.factor**progress


def radius_at(settings: RunSettings, step: int) -> float:
    """Return the sphere's radius at a step. With `grow` it rises evenly to 1, the binary radius."""
    if settings.grow is None or settings.steps == 0:
        return 1.0
    progress = min(1.0, step / (settings.grow.fraction * settings.steps))
    return 1 - (1 - settings.grow.start) * (1 - progress)


def lr_at(settings: RunSettings, step: int) -> float:
    """Return the step size at a step. It falls as beta rises, unless a line search finds it."""
    lr = settings.optimizer.lr or _default_lr(settings)
    if settings.optimizer.name == "lbfgs":
        return lr
    return lr * (beta_at(settings, step) / settings.beta) ** _LR_EXPONENT_OF_BETA


def settings_to_continue(settings: RunSettings) -> dict[str, Any]:
    """Return the settings with which a later stage goes on just as this run ended.

    Returns:
        Values by dotted name: the last beta, no ramp and no growth, and after a ramp the last
        step size.
    """
    ended = {"beta": beta_at(settings, settings.steps), "ramp": None, "grow": None}
    if settings.ramp:
        ended["optimizer.lr"] = lr_at(settings, settings.steps)
    return ended


def sharpness_of(settings: RunSettings) -> float:
    """Return the factor on the blurred latent inside the projection's tanh, before any ramp.

    The two baseline projections are half as sharp as the hypersphere at the same beta.
    """
    if settings.projection == "hypersphere":
        return settings.beta
    return settings.beta / 2


def _default_lr(settings: RunSettings) -> float:
    if settings.optimizer.name == "sgd":
        return 10.0
    if settings.optimizer.name == "lbfgs":
        return 1.0
    # Adam's is fitted to the bend and the converter at the paper's four pairs of beta and sigma.
    return 0.015 * (max(sharpness_of(settings), 1) / 100) ** -0.4
