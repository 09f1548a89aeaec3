"""What a run can start from, in place of a random latent."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from scipy import ndimage

from hsray.geometry.blur import gaussian_blur
from hsray.geometry.design import Design
from hsray.geometry.region import Region
from hsray.optimization.run_settings import RunSettings

_UNBLURRING_STEPS = 8


@dataclass(frozen=True)
class Parent:
    """The finished run of a job's stage before. It covers the same region."""

    settings: RunSettings
    design: Design
    latent: np.ndarray

    def latent_for(self, region: Region, settings: RunSettings) -> torch.Tensor:
        """The latent that gives the same blurred field, and so the same edges."""
        latent = torch.tensor(self.latent)
        # A run under a feature rule leaves its design as its latent, which no blur has touched.
        sigma = 0 if self.settings.min_feature_nm else self.settings.sigma
        if (sigma, latent.shape) == (settings.sigma, region.design_shape):
            return latent
        wanted = resampled(blurred(region, latent, sigma).numpy(), region, order=3)
        latent = torch.from_numpy(wanted)
        # Van Cittert's iteration undoes the new blur, but for the finest detail.
        for _ in range(_UNBLURRING_STEPS):
            latent = latent + torch.from_numpy(wanted) - blurred(region, latent, settings.sigma)
        return latent

    def pixels_for(self, region: Region) -> np.ndarray:
        """On other pixels, an edge stays where it was, and its steps are smoothed."""
        return resampled(self.design.pixels().clip(0, 1), region, order=1)


def resampled(values: np.ndarray, region: Region, order: int) -> np.ndarray:
    mode = "grid-wrap" if region.periodic else "reflect"
    zoom = np.divide(region.shape, values.shape[-len(region.shape) :])
    zoomed = partial(ndimage.zoom, zoom=zoom, order=order, mode=mode, grid_mode=True)
    return region.on_each_mask(lambda _, plane: zoomed(plane), values)


def blurred(region: Region, latent: torch.Tensor, sigma_px: float) -> torch.Tensor:
    return region.on_each_mask(lambda _, z: gaussian_blur(z, sigma_px, region.periodic), latent)


#: A design from the user, or a parent.
Start = Design | Parent | None
