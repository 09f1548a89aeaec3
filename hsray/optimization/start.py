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
    """The finished run of the stage before. It covers the same area, perhaps on other pixels."""

    settings: RunSettings
    design: Design
    latent: np.ndarray

    def latent_for(self, region: Region, settings: RunSettings) -> torch.Tensor:
        """Return the latent that gives a new run the same blurred field, and so the same edges.

        Args:
            region: The new run's design region.
            settings: The new run's settings, whose blur may differ from the parent's.

        Returns:
            A latent shaped `region.design_shape`.
        """
        latent = torch.tensor(self.latent)
        parent_sigma_px = self.settings.sigma
        if self.settings.rule is not None:
            # A run under a rule leaves its design as its latent, which no blur has touched.
            parent_sigma_px = 0
        if parent_sigma_px == settings.sigma and latent.shape == region.design_shape:
            return latent

        parent_field = blurred(region, latent, parent_sigma_px).numpy()
        wanted_field = torch.from_numpy(resampled(parent_field, region, order=3))
        # Van Cittert's iteration undoes the new blur, but for the finest detail.
        latent = wanted_field
        for _ in range(_UNBLURRING_STEPS):
            latent = latent + wanted_field - blurred(region, latent, settings.sigma)
        return latent

    def pixels_for(self, region: Region) -> np.ndarray:
        """Return the design on a region's pixels. An edge stays put, and its steps are smoothed."""
        return resampled(self.design.pixels().clip(0, 1), region, order=1)


#: A design from the user, a parent, or None for a random latent.
Start = Design | Parent | None


def resampled(values: np.ndarray, region: Region, order: int) -> np.ndarray:
    """Interpolate values onto a region's pixels.

    Args:
        values: Values on other pixels over the same area, indexed [x, y] or [mask, x, y].
        region: The region whose pixels are wanted. If it is periodic, the values wrap round.
        order: The order of the spline: 1 is linear, and 3 is cubic.

    Returns:
        The values, shaped `region.design_shape`.
    """
    mode = "reflect"
    if region.periodic:
        mode = "grid-wrap"
    plane_shape = values.shape[-len(region.shape) :]
    zoom = np.divide(region.shape, plane_shape)
    zoomed = partial(ndimage.zoom, zoom=zoom, order=order, mode=mode, grid_mode=True)
    return region.on_each_mask(lambda _, plane: zoomed(plane), values)


def blurred(region: Region, latent: torch.Tensor, sigma_px: float) -> torch.Tensor:
    """Blur each mask of a latent by a Gaussian whose standard deviation is `sigma_px`."""
    return region.on_each_mask(
        lambda _, plane: gaussian_blur(plane, sigma_px, region.periodic), latent
    )
