"""One mask inside its surroundings, in a form that gradients pass through."""

import math

import numpy as np
import torch

from hsray.geometry.region import Region


class Canvas:
    """The region of one mask, with `margin_px` pixels of its guides or its neighbours all round."""

    def __init__(self, region: Region, margin_px: int) -> None:
        #: The design's place on the canvas.
        self.inside = tuple(slice(margin_px, margin_px + length) for length in region.shape)
        # Numbering the pixels from 2 tells them from the surroundings, which run from 0 to 1.
        numbers = 2.0 + np.arange(math.prod(region.shape)).reshape(region.shape)
        numbers = region.with_surroundings(numbers, margin_px)
        is_outside = numbers < 2
        self._outside_values, places = np.unique(numbers[is_outside], return_inverse=True)
        numbers += len(self._outside_values) - 2
        numbers[is_outside] = places
        self._sources = torch.from_numpy(numbers).long()
        fixed = region.fixed_pixels
        #: The value of each pixel in which a run has no choice, and NaN elsewhere.
        self.fixed = region.with_surroundings(
            np.full(region.shape, np.nan) if fixed is None else fixed, margin_px
        )

    def around(self, x: torch.Tensor) -> torch.Tensor:
        return torch.cat([x.new_tensor(self._outside_values), x.flatten()])[self._sources]

    def around_array(self, x: np.ndarray) -> np.ndarray:
        return self.around(torch.from_numpy(np.ascontiguousarray(x))).numpy()
