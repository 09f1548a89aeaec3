"""imageruler's minimum width and spacing, without its cost for large features.

imageruler opens the design with a round brush of each size, pixel by pixel, in a time that grows as
the fourth power of the size. Each row of a brush is one run of pixels, so the same opening follows
from the design's own runs. The brush, the ignored pixels and the search remain imageruler's.
"""

from functools import cache

import numpy as np
from imageruler import imageruler


def minimum_length_scale(solid: np.ndarray, periodic: bool) -> tuple[int, int]:
    """The same as `imageruler.minimum_length_scale` with its defaults."""
    solid = np.ascontiguousarray(solid)
    if 1 in solid.shape:
        return imageruler.minimum_length_scale(solid, (periodic, periodic))
    return _narrowest_px(solid, periodic), _narrowest_px(~solid, periodic)


def _narrowest_px(solid: np.ndarray, periodic: bool) -> int:
    ignored = imageruler.ignored_pixels(solid, (periodic,) * 2, imageruler.DEFAULT_IGNORE_SCHEME)
    counted, allowance = solid & ~ignored, imageruler.DEFAULT_FEASIBILITY_GAP_ALLOWANCE

    @cache
    def unpainted(size_px: int) -> np.ndarray:
        return np.packbits(counted & ~_opened(solid, size_px, periodic))

    def is_obeyed(size_px: int) -> bool:
        """A pixel is too narrow only if the next larger brushes miss it too."""
        missed = unpainted(size_px)
        for larger_px in range(size_px + 1, size_px + allowance):
            missed = missed & unpainted(larger_px) if missed.any() else missed
        return not missed.any()

    return imageruler.maximum_true_arg(is_obeyed, 1, max(solid.shape), allowance)


def _opened(solid: np.ndarray, size_px: int, periodic: bool) -> np.ndarray:
    """All that the brush can paint without touching the void. Outside the design is solid."""
    brush = imageruler.kernel_for_length_scale(size_px)
    reach = size_px - 1
    void = np.pad(~solid, reach, mode="wrap" if periodic else "constant")
    return _touched(~_touched(void, brush), brush)


def _touched(mask: np.ndarray, brush: np.ndarray) -> np.ndarray:
    """For each place of the brush that lies wholly in `mask`: whether it covers a true pixel."""
    rows, columns = np.subtract(mask.shape, len(brush) - 1)
    edges = np.flatnonzero(np.diff(mask, axis=1, prepend=False, append=False))
    row, column = np.divmod(edges, mask.shape[1] + 1)
    first = brush.argmax(axis=1)
    last = len(brush) - 1 - first
    # Shaped (runs, rows of the brush): the places from which that row meets that run.
    place_rows = row[::2, None] - np.arange(len(brush))
    is_inside = (place_rows >= 0) & (place_rows < rows)
    starts, ends = (
        np.bincount(
            (place_rows * (columns + 1) + bound.clip(0, columns))[is_inside],
            minlength=rows * (columns + 1),
        )
        for bound in (column[::2, None] - last, column[1::2, None] - first)
    )
    return (starts - ends).cumsum().reshape(rows, -1)[:, :columns] > 0
