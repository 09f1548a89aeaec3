"""One optimization run, advanced a step at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch

from hsray.errors import InputError, SolverError
from hsray.fabrication.measure import fabrication_metrics
from hsray.optimization.history import History
from hsray.optimization.optimizers import make_optimizer, optimizer_state, restore_optimizer
from hsray.optimization.parametrization import Parametrization
from hsray.optimization.schedule import beta_at, lr_at
from hsray.optimization.settings import RunSettings
from hsray.problems.base import Problem


@dataclass(frozen=True)
class RunResult:
    """A finished run."""

    #: The final design, before binarization.
    design: np.ndarray
    latent: np.ndarray
    #: The final metrics, and each again after binarization as `binary_<metric>`.
    metrics: dict[str, float]
    #: One row per step, from the start (step 0) to the final design.
    history: list[dict[str, float]]
    #: The binarized design at each of `frame_steps`, shaped (frames, *design.shape).
    frames: np.ndarray
    frame_steps: np.ndarray
    warnings: list[str]

    @property
    def binary_design(self) -> np.ndarray:
        return (self.design > 0.5).astype(float)


@dataclass(frozen=True)
class _Point:
    """A latent with all that was computed from it."""

    latent: torch.Tensor
    beta: float
    design: np.ndarray
    loss: torch.Tensor
    gradient: torch.Tensor
    metrics: dict[str, float]


def check_run(problem: Problem, settings: RunSettings) -> None:
    """Refuse settings that this problem cannot honour. Does no set-up."""
    if problem.pixel_nm is None:
        for key in ("min_feature_nm", "robust"):
            if getattr(settings, key):
                raise InputError(f"{key}: '{problem.settings.name}' has no pixel size; remove it.")


class Run:
    """Call `step` until `done`, then `finish`. `state` and `restore` carry it over a crash."""

    def __init__(
        self, problem: Problem, settings: RunSettings, start_design: np.ndarray | None = None
    ) -> None:
        check_run(problem, settings)
        self._problem = problem
        self._settings = settings
        self._parametrization = Parametrization(problem, settings)
        self._latent = self._parametrization.initial_latent(start_design).requires_grad_()
        self._optimizer = make_optimizer(settings.optimizer.name, self._latent, lr_at(settings, 0))
        self._history = History(problem.shape, settings.steps)
        self._last_point: _Point | None = None

    @property
    def history(self) -> list[dict[str, float]]:
        """The rows so far. A finished run has `steps + 1`."""
        return self._history.rows

    @property
    def done(self) -> bool:
        return len(self.history) > self._settings.steps

    def step(self) -> dict[str, float]:
        """Update the latent (but at step 0), evaluate it, and return the new row."""
        step = len(self.history)
        if step > 0:
            self._update(step - 1)
        point = self._evaluate(beta_at(self._settings, step))
        return self._history.record(point.design, point.metrics)

    def finish(self) -> RunResult:
        """Score the latest design, before and after binarization. A pruned run may call it too."""
        point = self._evaluate(beta_at(self._settings, len(self.history) - 1))
        before = self._problem.score(point.design)
        after = self._problem.score(point.design > 0.5)
        fabrication = fabrication_metrics(self._problem, point.design, self._settings.etch_nm)
        frame_steps, frames = self._history.frames()
        return RunResult(
            design=point.design,
            latent=point.latent.cpu().numpy(),
            metrics=before | {f"binary_{name}": value for name, value in after.items()} | fabrication,
            history=self.history,
            frames=frames,
            frame_steps=frame_steps,
            warnings=self._problem.warnings(before),
        )

    def state(self) -> dict[str, np.ndarray]:
        """Plain arrays from which `restore` continues with the very same numbers."""
        latent = self._latent.detach().cpu().numpy().copy()
        return {"latent": latent} | optimizer_state(self._optimizer) | self._history.state()

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        with torch.no_grad():
            self._latent.copy_(torch.tensor(state["latent"]))
        restore_optimizer(self._optimizer, state)
        self._history.restore(state)

    def _update(self, step: int) -> None:
        beta = beta_at(self._settings, step)

        def loss_with_gradient() -> float:
            point = self._evaluate(beta)
            self._latent.grad = point.gradient
            return float(point.loss)

        self._optimizer.param_groups[0]["lr"] = lr_at(self._settings, step)
        self._optimizer.step(loss_with_gradient)
        if self._settings.projection == "filter_project" and self._settings.optimizer.name != "lbfgs":
            with torch.no_grad():
                self._latent.clamp_(-1, 1)

    def _evaluate(self, beta: float) -> _Point:
        # An update starts where the last row was taken, and a line search ends on the next one.
        last = self._last_point
        if last is not None and last.beta == beta and torch.equal(last.latent, self._latent):
            return last
        with torch.enable_grad():
            design = self._parametrization.design(self._latent, beta)
            self._require_finite("design", design)
            evaluation = self._problem.evaluate(design)
            self._require_finite("loss", evaluation.loss)
            (gradient,) = torch.autograd.grad(evaluation.loss, self._latent)
        self._require_finite("gradient", gradient)
        self._last_point = _Point(
            latent=self._latent.detach().clone(),
            beta=beta,
            design=design.detach().cpu().numpy(),
            loss=evaluation.loss.detach(),
            gradient=gradient.contiguous(),
            metrics=evaluation.metrics,
        )
        return self._last_point

    def _require_finite(self, what: str, values: torch.Tensor) -> None:
        if not math.isfinite(values.detach().sum()):
            raise SolverError(f"the {what} became NaN or infinite at step {len(self.history)}.")
