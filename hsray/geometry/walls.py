"""A design at each height of a sloped wall."""

import math
from collections.abc import Iterable

import torch

from hsray.geometry.canvas import Canvas
from hsray.geometry.region import Region

# A longer step could lift a pixel above all of its neighbours.
_LONGEST_STEP_PX = 0.5
# A fill that changes by less than this from pixel to pixel is a gray material, and has no wall.
_FAINT_SLOPE = 0.02


def at_wall_offsets(
    region: Region, x: torch.Tensor, offsets_nm: Iterable[float]
) -> dict[float, torch.Tensor]:
    """Return one mask's pixels with every edge moved outwards by each of several distances.

    The fill f follows df/ds = |grad f|, by the upwind scheme of Osher and Sethian (1988). Unlike
    `biased`, which is exact for whole pixels, that is smooth in f, and one pass gives all offsets.

    Args:
        region: The region of the one mask. Its guides or its neighbouring periods take part.
        x: The covered share of each pixel, shaped (x, y).
        offsets_nm: How far the edges move out of the solid. Below 0, the solid shrinks.

    Returns:
        The pixels (x, y) by their offset. The offset 0 is always among them, and gives `x`.
    """
    pixels_by_offset = {0.0: x}
    nonzero_offsets_nm = set(offsets_nm) - {0}
    if not nonzero_offsets_nm:
        return pixels_by_offset
    farthest_nm = max(abs(nm) for nm in nonzero_offsets_nm)
    canvas = Canvas(region, margin_px=math.ceil(farthest_nm / region.pixel_nm) + 2)
    for sign in (1, -1):
        # To shrink the solid is to grow the void.
        fill = sign * canvas.around(x)
        reached_nm = 0.0
        for distance_nm in sorted(sign * nm for nm in nonzero_offsets_nm if sign * nm > 0):
            fill = _grown(fill, length_px=(distance_nm - reached_nm) / region.pixel_nm)
            pixels_by_offset[sign * distance_nm] = sign * fill[canvas.inside]
            reached_nm = distance_nm
    return pixels_by_offset


def _grown(fill: torch.Tensor, length_px: float) -> torch.Tensor:
    """Integrate df/ds = |grad f| over this length, in equal steps."""
    step_count = math.ceil(length_px / _LONGEST_STEP_PX)
    for _ in range(step_count):
        fill = fill + length_px / step_count * _uphill_slope(fill)
    return fill


def _uphill_slope(fill: torch.Tensor) -> torch.Tensor:
    """Return |grad f| from the higher neighbours alone. A faint slope fades smoothly to 0."""
    padded = torch.nn.functional.pad(fill[None], (1, 1, 1, 1), mode="replicate")[0]
    neighbours = [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
    squared_rises = [(neighbour - fill).relu().square() for neighbour in neighbours]
    left, right, below, above = squared_rises
    # These are summed in pairs, so that a symmetric design stays so to the last bit.
    squared_slope = (left + right) + (below + above)
    return squared_slope / (squared_slope + _FAINT_SLOPE**2).sqrt()
