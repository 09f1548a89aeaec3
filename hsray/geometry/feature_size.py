"""imageruler's minimum width and spacing, without its cost for large features.

imageruler opens the design with a round brush of each size, pixel by pixel, in a time that grows as
the fourth power of the size. Each row of a brush is one run of pixels, so the same opening follows
from the design's own runs. The brush, the ignored pixels and the search remain imageruler's.
"""

from functools import cache

import numpy as np
from imageruler import imageruler


def minimum_length_scale(solid: np.ndarray, periodic: bool) -> tuple[int, int]:
    """Measure the smallest features, as `imageruler.minimum_length_scale` does by default.

    Args:
        solid: True where the design is solid, shaped (x, y).
        periodic: Whether the design repeats along both axes.

    Returns:
        The narrowest line and the narrowest gap, in pixels.
    """
    solid = np.ascontiguousarray(solid)
    if 1 in solid.shape:
        return imageruler.minimum_length_scale(solid, (periodic, periodic))
    return _narrowest_px(solid, periodic), _narrowest_px(~solid, periodic)


def _narrowest_px(solid: np.ndarray, periodic: bool) -> int:
    """Return the size of the largest brush that can paint all of the solid that counts."""
    ignored = imageruler.ignored_pixels(
        solid, (periodic, periodic), imageruler.DEFAULT_IGNORE_SCHEME
    )
    counted = solid & ~ignored
    allowance_px = imageruler.DEFAULT_FEASIBILITY_GAP_ALLOWANCE

    @cache
    def missed_by_brush(size_px: int) -> np.ndarray:
        return np.packbits(counted & ~_opened(solid, size_px, periodic))

    def is_obeyed(size_px: int) -> bool:
        """Return whether each pixel is painted by this brush or by one of the next larger."""
        missed = missed_by_brush(size_px)
        for larger_px in range(size_px + 1, size_px + allowance_px):
            if not missed.any():
                break
            missed = missed & missed_by_brush(larger_px)
        return not missed.any()

    return imageruler.maximum_true_arg(is_obeyed, 1, max(solid.shape), allowance_px)


def _opened(solid: np.ndarray, size_px: int, periodic: bool) -> np.ndarray:
    """Return all that the brush can paint without touching the void.

    Unless the design is periodic, what lies outside it counts as solid.
    """
    brush = imageruler.kernel_for_length_scale(size_px)
    if periodic:
        void = np.pad(~solid, size_px - 1, mode="wrap")
    else:
        void = np.pad(~solid, size_px - 1, mode="constant")
    brush_fits = ~_brush_touches(void, brush)
    return _brush_touches(brush_fits, brush)


def _brush_touches(pixels: np.ndarray, brush: np.ndarray) -> np.ndarray:
    """Return, for each place of the brush wholly within the array, whether it covers a true pixel.

    The result is shorter than `pixels` along each axis by the brush's size less one.
    """
    rows, columns = np.subtract(pixels.shape, len(brush) - 1)

    # Each run of true pixels begins at one change along its row, and stops at the next.
    changes = np.flatnonzero(np.diff(pixels, axis=1, prepend=False, append=False))
    change_rows, change_columns = np.divmod(changes, pixels.shape[1] + 1)
    run_rows = change_rows[::2, None]
    run_starts = change_columns[::2, None]
    run_stops = change_columns[1::2, None]
    brush_first_columns = brush.argmax(axis=1)
    brush_last_columns = len(brush) - 1 - brush_first_columns

    # A row of the brush meets a run from a stretch of places, all in one row. The arrays that
    # describe these stretches are shaped (runs, rows of the brush).
    place_rows = run_rows - np.arange(len(brush))
    is_inside = (place_rows >= 0) & (place_rows < rows)

    def count_at_each_place(place_columns: np.ndarray) -> np.ndarray:
        flat_places = place_rows * (columns + 1) + place_columns.clip(0, columns)
        return np.bincount(flat_places[is_inside], minlength=rows * (columns + 1))

    starts = count_at_each_place(run_starts - brush_last_columns)
    stops = count_at_each_place(run_stops - brush_first_columns)
    open_stretches = (starts - stops).cumsum().reshape(rows, -1)
    return open_stretches[:, :columns] > 0
