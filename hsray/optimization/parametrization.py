"""A run's latent: where it starts, and the design that it stands for."""

import numpy as np
import torch

from hsray.optimization.settings import RunSettings, StartSettings
from hsray.problems.base import Problem
from hsray.projection import filter_project, gaussian_blur, hypercube, hypersphere, symmetrize

_MAPS = {"hypersphere": hypersphere, "hypercube": hypercube, "filter_project": filter_project}


class Parametrization:
    """Blur, symmetry, projection and fixed pixels, for one problem and one set of settings."""

    def __init__(self, problem: Problem, settings: RunSettings) -> None:
        self._problem = problem
        self._settings = settings

    def initial_latent(self, start_design: np.ndarray | None) -> torch.Tensor:
        """The seed alone decides the random part, so that grid cells compare in pairs."""
        random = np.random.default_rng(self._settings.seed).uniform(-1, 1, self._problem.shape)
        latent = torch.from_numpy(random)
        if start_design is not None:
            noise = (self._settings.start or StartSettings()).noise
            latent = 2 * self._problem.checked(start_design) - 1 + noise * latent
        return latent.to(self._settings.device)

    def smooth(self, latent: torch.Tensor) -> torch.Tensor:
        """The level set whose sign is the binarized design."""
        blurred = gaussian_blur(latent, self._settings.sigma, self._problem.periodic)
        return symmetrize(blurred, self._problem.symmetry)

    def design(self, latent: torch.Tensor, beta: float) -> torch.Tensor:
        return self.with_fixed_pixels(_MAPS[self._settings.projection](self.smooth(latent), beta))

    def with_fixed_pixels(self, x: torch.Tensor) -> torch.Tensor:
        if self._problem.fixed_pixels is None:
            return x
        fixed = torch.from_numpy(self._problem.fixed_pixels).to(x)
        return torch.where(fixed.isnan(), x, fixed)
