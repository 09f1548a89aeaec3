"""A minimum-feature rule on one problem: where a design breaks it, and the nearest that obeys."""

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
    yield from micrometre_errors(key, size_nm, min(5, region.pixel_nm))
    most_px = min(_LARGEST_FEATURE_PX, min(count for count in region.shape if count > 1) // 2)
    if region.is_a_line:
        # Teeth are checked by their edges, whatever their count of pixels.
        most_px = region.shape[0] // 2
    if (size_nm or 0) > most_px * region.pixel_nm:
        yield (
            f"{key}: should be at most {most_px * region.pixel_nm:g} ({most_px} pixels); "
            f"got {size_nm:g}."
        )


class FeatureRule:
    """No line or gap of a mask may be narrower than `min_feature_nm`, at its borders either."""

    def __init__(self, region: Region, min_feature_nm: float) -> None:
        self._region = region
        self.size_px = math.ceil(min_feature_nm / region.pixel_nm - 1e-9)
        self._canvas = Canvas(region, 0 if region.periodic else 2 * self.size_px + 2)
        self.is_free = np.isnan(self._canvas.fixed[self._canvas.inside])

    def violations(self, solid: np.ndarray) -> np.ndarray:
        """The design's pixels in or beside a line or gap that imageruler finds too narrow."""
        has_joints = self._region.guides is not None
        judged = self._canvas.around_array(solid) if has_joints else np.ascontiguousarray(solid)
        periodic = (self._region.periodic, self._region.periodic)
        lines, gaps = (
            imageruler.length_scale_violations_solid(
                tone, self.size_px, periodic, feasibility_gap_allowance=1
            )
            for tone in (judged, ~judged)
        )
        found = ndimage.maximum_filter(lines | gaps, 3)
        return found[self._canvas.inside] if has_joints else found

    def near(self, pixels: np.ndarray, reach_px: int) -> np.ndarray:
        """All within `reach_px` of these pixels along both axes, and their mirror images."""
        mode = "wrap" if self._region.periodic else "constant"
        reached = ndimage.maximum_filter(pixels, 2 * reach_px + 1, mode=mode)
        return symmetrize(torch.from_numpy(reached).double(), self._region.symmetry).numpy() > 0

    def nearest(self, design: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Binarize, and repaint where that breaks the rule, sparing what the loss feels most."""
        solid = design > 0.5
        violations = self.violations(solid)
        if not violations.any():
            return solid
        sensitivity = np.abs(gradient) / (np.abs(gradient).mean() or 1.0)
        painted = self.painted((2 * design - 1) * (1 + sensitivity))
        # A patch's seam may break the rule in turn; at worst the patches grow to cover all.
        reach_px = 0
        while violations.any() and not np.array_equal(solid, painted):
            solid = np.where(self.near(violations, reach_px), painted, solid)
            violations = self.violations(solid)
            reach_px += 1 + reach_px // 4
        return solid

    def painted(self, preference: np.ndarray) -> np.ndarray:
        """A design made of brush touches, solid where `preference` is well above 0."""
        from hsray.optimization.edges.brush import paint  # Here, as numba is slow to import.

        canvas = self._canvas
        brush = imageruler.imageruler.kernel_for_length_scale(self.size_px)
        wanted = np.zeros(canvas.fixed.shape, dtype=bool)
        wanted[canvas.inside] = True
        wanted = ndimage.maximum_filter(wanted, 2 * self.size_px - 1)
        around = canvas.around_array(preference)
        return paint(around, brush, canvas.fixed, wanted, self._touch_images())[canvas.inside]

    def _touch_images(self) -> np.ndarray:
        shape = self._canvas.fixed.shape
        pixels = torch.arange(math.prod(shape)).reshape(shape)
        mirrored = torch.stack(images(pixels, self._region.symmetry)).numpy()
        # Along a mirrored axis, a touch's last corner becomes its image's first.
        far = np.roll(mirrored, (1 - self.size_px,) * 2, axis=(1, 2))
        first, last = (np.array(np.unravel_index(corner, shape)) for corner in (mirrored, far))
        ahead = (last - first) % np.reshape(shape, (2, 1, 1, 1)) == self.size_px - 1
        corners = np.ravel_multi_index(tuple(np.where(ahead, first, last)), shape)
        return corners.reshape(len(mirrored), -1)
