"""The paper's method: a latent, blurred and projected, follows the gradient."""

import numpy as np
import torch

from hsray.optimization.descent import Descent
from hsray.optimization.objective import Objective, Point
from hsray.optimization.schedule import beta_at, lr_at
from hsray.optimization.settings import RunSettings, StartSettings
from hsray.optimization.stage import Stage, State
from hsray.problems.base import Problem
from hsray.projection import filter_project, gaussian_blur, hypercube, hypersphere, symmetrize

_MAPS = {"hypersphere": hypersphere, "hypercube": hypercube, "filter_project": filter_project}
# Arguments of tanh: its slope is 1e-10 at the first, and at the second it is still 0.995.
_SATURATED, _FIRM = 12, 3
_MOVABLE_SHARE = 0.01


class ProjectedStage(Stage):
    def __init__(
        self,
        problem: Problem,
        settings: RunSettings,
        objective: Objective,
        start_design: np.ndarray | None,
    ) -> None:
        self._problem = problem
        self._settings = settings
        # The seed alone decides the random part, so that grid cells compare in pairs.
        latent = torch.from_numpy(
            np.random.default_rng(settings.seed).uniform(-1, 1, problem.shape)
        )
        if start_design is not None:
            noise = (settings.start or StartSettings()).noise
            latent = 2 * problem.checked(start_design).detach() - 1 + noise * latent
            latent = self._free_to_move(latent) if settings.steps else latent
        latent = latent.to(settings.device)
        self._descent = Descent(objective, self._design, latent, settings.optimizer.name)

    @property
    def latent(self) -> np.ndarray:
        return self._descent.latent.numpy(force=True).copy()

    def begin(self, previous: Point | None) -> None:
        self.point = self._descent.evaluate(beta_at(self._settings, 0))

    def advance(self, step: int) -> None:
        settings = self._settings
        self._descent.update(beta_at(settings, step - 1), lr_at(settings, step - 1))
        # The usual method bounds its density. Clipping would spoil a line search's curvature.
        if settings.projection == "filter_project" and settings.optimizer.name != "lbfgs":
            self._descent.latent.detach().clamp_(-1, 1)
        self.point = self._descent.evaluate(beta_at(settings, step))

    def state(self) -> dict[str, np.ndarray]:
        return self._descent.state()

    def restore(self, state: State, step: int) -> None:
        self._descent.restore(state)
        self.point = self._descent.evaluate(beta_at(self._settings, step))

    def _free_to_move(self, latent: torch.Tensor) -> torch.Tensor:
        """A start that saturates the projection has no gradient. The same pixels, less firmly."""
        settings = self._settings
        sharpness = settings.beta if settings.projection == "hypersphere" else settings.beta / 2
        arguments = sharpness * gaussian_blur(latent, settings.sigma, self._problem.periodic).abs()
        softest = float(np.quantile(arguments.numpy(), _MOVABLE_SHARE))
        return latent * (_FIRM / softest) if softest > _SATURATED else latent

    def _design(self, latent: torch.Tensor, beta: float) -> tuple[torch.Tensor, None]:
        blurred = gaussian_blur(latent, self._settings.sigma, self._problem.periodic)
        x = _MAPS[self._settings.projection](symmetrize(blurred, self._problem.symmetry), beta)
        return self._problem.with_fixed_pixels(x), None
