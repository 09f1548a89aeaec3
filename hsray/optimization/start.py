"""What a run can start from, in place of a random latent."""

from dataclasses import dataclass, field

import numpy as np
import torch
from scipy import ndimage

from hsray.optimization.settings import RunSettings
from hsray.problems.base import Problem
from hsray.projection import gaussian_blur

_UNBLURRING_STEPS = 8


@dataclass(frozen=True)
class Parent:
    """The finished run of a job's stage before. It covers the same region."""

    settings: RunSettings
    design: np.ndarray
    latent: np.ndarray
    #: The problem's settings that it chose.
    free: dict[str, float] = field(default_factory=dict)

    def latent_for(self, problem: Problem, settings: RunSettings) -> torch.Tensor:
        """The latent that gives the same blurred field, and so the same edges."""
        latent = torch.tensor(self.latent)
        # A run under a feature rule leaves its design as its latent, which no blur has touched.
        sigma = 0 if self.settings.min_feature_nm else self.settings.sigma
        if (sigma, latent.shape) == (settings.sigma, problem.shape):
            return latent
        blurred = gaussian_blur(latent, sigma, problem.periodic).numpy()
        latent = wanted = torch.from_numpy(resampled(blurred, problem, order=3))
        # Van Cittert's iteration undoes the new blur, but for the finest detail.
        for _ in range(_UNBLURRING_STEPS):
            latent = latent + wanted - gaussian_blur(latent, settings.sigma, problem.periodic)
        return latent

    def design_for(self, problem: Problem) -> np.ndarray:
        """On other pixels, an edge stays where it was, and its steps are smoothed."""
        return resampled(self.design.clip(0, 1), problem, order=1)


def resampled(values: np.ndarray, problem: Problem, order: int) -> np.ndarray:
    mode = "grid-wrap" if problem.periodic else "reflect"
    zoom = np.divide(problem.shape, values.shape)
    return ndimage.zoom(values, zoom, order=order, mode=mode, grid_mode=True)


#: A design from the user, or a parent.
Start = np.ndarray | Parent | None
