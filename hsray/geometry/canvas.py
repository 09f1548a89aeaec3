"""One mask inside its surroundings, in a form that gradients pass through."""

import math

import numpy as np
import torch

from hsray.geometry.region import Region

# The surroundings have values from 0 to 1, so pixels that are numbered from here stand out.
_FIRST_PIXEL_NUMBER = 2.0


class Canvas:
    """The region of one mask, with a margin of its guides or its neighbouring periods all round.

    It pads as `Region.with_surroundings` does, but as a look-up that torch can differentiate.

    Args:
        region: The region of one mask.
        margin_px: The width of the margin on each side.

    Attributes:
        inside: The slices along x and y at which the design lies on the canvas.
        fixed: For each pixel of the canvas, its value if a run has no choice there, else NaN.
    """

    def __init__(self, region: Region, margin_px: int) -> None:
        self.inside = tuple(slice(margin_px, margin_px + length) for length in region.shape)

        # Padding an array of the pixels' numbers shows where each pixel of the canvas comes from.
        numbers = _FIRST_PIXEL_NUMBER + np.arange(math.prod(region.shape)).reshape(region.shape)
        sources = region.with_surroundings(numbers, margin_px)
        is_outside = sources < _FIRST_PIXEL_NUMBER
        # The sources index a table of the surroundings' values, followed by the design's pixels.
        self._outside_values, outside_sources = np.unique(sources[is_outside], return_inverse=True)
        sources += len(self._outside_values) - _FIRST_PIXEL_NUMBER
        sources[is_outside] = outside_sources
        self._sources = torch.from_numpy(sources).long()

        fixed_pixels = region.fixed_pixels
        if fixed_pixels is None:
            fixed_pixels = np.full(region.shape, np.nan)
        self.fixed = region.with_surroundings(fixed_pixels, margin_px)

    def around(self, x: torch.Tensor) -> torch.Tensor:
        """Put a mask's pixels on the canvas.

        Args:
            x: The mask's pixels, shaped (x, y).

        Returns:
            The pixels in their surroundings, shaped (x + 2 margin_px, y + 2 margin_px).
        """
        table = torch.cat([x.new_tensor(self._outside_values), x.flatten()])
        return table[self._sources]

    def padded_array(self, x: np.ndarray) -> np.ndarray:
        """Do what `around` does, for a NumPy array."""
        return self.around(torch.from_numpy(np.ascontiguousarray(x))).numpy()
