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
    """One mask's pixels with every edge moved outwards, by each of these distances.

    The fill f follows df/ds = |grad f|, by the upwind scheme of Osher and Sethian (1988). Unlike
    `biased`, which is exact for whole pixels, that is smooth in f, and one pass gives all offsets.
    """
    moved, offsets_nm = {0.0: x}, set(offsets_nm)
    if offsets_nm <= {0}:
        return moved
    canvas = Canvas(region, math.ceil(max(map(abs, offsets_nm)) / region.pixel_nm) + 2)
    for sign in (1, -1):
        # To shrink the solid is to grow the void.
        fill, reached_nm = sign * canvas.around(x), 0.0
        for distance_nm in sorted(sign * nm for nm in offsets_nm if sign * nm > 0):
            length_px = (distance_nm - reached_nm) / region.pixel_nm
            steps = math.ceil(length_px / _LONGEST_STEP_PX)
            for _ in range(steps):
                fill = fill + length_px / steps * _uphill_slope(fill)
            moved[sign * distance_nm], reached_nm = sign * fill[canvas.inside], distance_nm
    return moved


def _uphill_slope(fill: torch.Tensor) -> torch.Tensor:
    around = torch.nn.functional.pad(fill[None], (1, 1, 1, 1), mode="replicate")[0]
    neighbours = around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]
    left, right, below, above = ((each - fill).relu().square() for each in neighbours)
    # Summed in pairs, so that a symmetric design stays so to the last bit.
    squared = (left + right) + (below + above)
    return squared / (squared + _FAINT_SLOPE**2).sqrt()
