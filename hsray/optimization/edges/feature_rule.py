"""A minimum-feature rule on pixels: where a design breaks it, and the nearest one that obeys it."""

import math
from collections.abc import Iterator

import imageruler
import numpy as np
import torch
from scipy import ndimage

from hsray.geometry.canvas import Canvas
from hsray.geometry.region import Region
from hsray.geometry.symmetry import images, symmetrize
from hsray.support.validation import micrometre_errors

_LARGEST_FEATURE_PX = 64


def rule_errors(region: Region, key: str, size_nm: float | None) -> Iterator[str]:
    """Yield a message for each reason why a least feature size does not suit the region.

    Args:
        region: The design region.
        key: The setting that gave the size, which the messages name.
        size_nm: The least width or spacing, or None if the job asks for none.
    """
    yield from micrometre_errors(key, size_nm, least_nm=min(5, region.pixel_nm))
    if region.is_a_line:
        # Teeth are checked by their edges, whatever their count of pixels.
        most_px = region.shape[0] // 2
    else:
        shorter_side_px = min(count for count in region.shape if count > 1)
        most_px = min(_LARGEST_FEATURE_PX, shorter_side_px // 2)
    most_nm = most_px * region.pixel_nm
    if size_nm is not None and size_nm > most_nm:
        yield f"{key}: should be at most {most_nm:g} ({most_px} pixels); got {size_nm:g}."


class FeatureRule:
    """The rule that no line or gap of a mask is too narrow, not even at the region's borders.

    Args:
        region: The region of one mask.
        min_feature_nm: The least width of a line or a gap.

    Attributes:
        size_px: That width, rounded up to whole pixels. It is the diameter of the brush.
        is_free: True for each pixel that a run may change, shaped (x, y).
    """

    def __init__(self, region: Region, min_feature_nm: float) -> None:
        self._region = region
        self.size_px = math.ceil(min_feature_nm / region.pixel_nm - 1e-9)
        if region.periodic:
            # The brush and imageruler wrap round by themselves.
            margin_px = 0
        else:
            margin_px = 2 * self.size_px + 2
        self._canvas = Canvas(region, margin_px)
        self.is_free = np.isnan(self._canvas.fixed[self._canvas.inside])

    def violations(self, solid: np.ndarray) -> np.ndarray:
        """Find where a design breaks the rule, counting the joints with its guides.

        Args:
            solid: True where the mask is solid, shaped (x, y).

        Returns:
            True for each pixel in or beside a line or gap that imageruler finds too narrow.
        """
        if self._region.guides is None:
            return self._narrow_places(np.ascontiguousarray(solid))
        with_guides = self._canvas.padded_array(solid)
        return self._narrow_places(with_guides)[self._canvas.inside]

    def near(self, pixels: np.ndarray, reach_px: int) -> np.ndarray:
        """Widen a selection of pixels, and make it symmetric.

        Args:
            pixels: True for the selected pixels, shaped (x, y).
            reach_px: How far the selection grows along both axes.

        Returns:
            True for all pixels within that reach, and for their mirror images.
        """
        if self._region.periodic:
            mode = "wrap"
        else:
            mode = "constant"
        reached = ndimage.maximum_filter(pixels, size=2 * reach_px + 1, mode=mode)
        return symmetrize(torch.from_numpy(reached).double(), self._region.symmetry).numpy() > 0

    def nearest(self, design: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Binarize a design, and repaint it where that breaks the rule.

        Args:
            design: The covered share of each pixel, shaped (x, y).
            gradient: The loss's gradient by those shares. Pixels where it is large are spared.

        Returns:
            True where the new design is solid, shaped (x, y).
        """
        solid = design > 0.5
        violations = self.violations(solid)
        if not violations.any():
            return solid
        mean_slope = np.abs(gradient).mean()
        if mean_slope == 0:
            mean_slope = 1.0
        sensitivity = np.abs(gradient) / mean_slope
        painted = self.painted((2 * design - 1) * (1 + sensitivity))
        # Patches of the painted design replace the violations. A patch's seam may break the rule in
        # turn; at worst the patches grow to cover all.
        reach_px = 0
        while violations.any() and not np.array_equal(solid, painted):
            solid = np.where(self.near(violations, reach_px), painted, solid)
            violations = self.violations(solid)
            reach_px += 1 + reach_px // 4
        return solid

    def painted(self, preference: np.ndarray) -> np.ndarray:
        """Paint a whole design with a brush as wide as the rule.

        Args:
            preference: Shaped (x, y). It is positive where solid is preferred, and its size is the
                cost of the other tone.

        Returns:
            True where the design is solid, shaped (x, y).
        """
        from hsray.optimization.edges.brush import paint  # Here, as numba is slow to import.

        canvas = self._canvas
        is_inside = np.zeros(canvas.fixed.shape, dtype=bool)
        is_inside[canvas.inside] = True
        solid = paint(
            preference=canvas.padded_array(preference),
            brush=imageruler.imageruler.kernel_for_length_scale(self.size_px),
            fixed=canvas.fixed,
            # These are all the pixels that a touch on the region can reach.
            wanted=ndimage.maximum_filter(is_inside, size=2 * self.size_px - 1),
            images=self._touch_images(),
        )
        return solid[canvas.inside]

    def _narrow_places(self, solid: np.ndarray) -> np.ndarray:
        """Return the pixels in or beside a line or a gap that is too narrow."""
        periodic = (self._region.periodic, self._region.periodic)
        narrow_lines = imageruler.length_scale_violations_solid(
            solid, self.size_px, periodic, feasibility_gap_allowance=1
        )
        narrow_gaps = imageruler.length_scale_violations_solid(
            ~solid, self.size_px, periodic, feasibility_gap_allowance=1
        )
        return ndimage.maximum_filter(narrow_lines | narrow_gaps, size=3)

    def _touch_images(self) -> np.ndarray:
        """Return the mirror images of each touch on the canvas, shaped (images, touches).

        A touch goes by the flat index of the first corner of its bounding box.
        """
        shape = self._canvas.fixed.shape
        flat_indices = torch.arange(math.prod(shape)).reshape(shape)
        diagonal_px = self.size_px - 1
        # The images of each touch's first and last corner: (images, x, y).
        first_indices = torch.stack(images(flat_indices, self._region.symmetry)).numpy()
        last_indices = np.roll(first_indices, (-diagonal_px, -diagonal_px), axis=(1, 2))
        # The same as coordinates: (x or y, images, x, y).
        first = np.array(np.unravel_index(first_indices, shape))
        last = np.array(np.unravel_index(last_indices, shape))
        # Along a mirrored axis, a touch's last corner becomes its image's first.
        keeps_its_order = (last - first) % np.reshape(shape, (2, 1, 1, 1)) == diagonal_px
        corners = np.where(keeps_its_order, first, last)
        return np.ravel_multi_index(tuple(corners), shape).reshape(len(first_indices), -1)
