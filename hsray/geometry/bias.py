"""Bias: moving every edge of a design by the same distance, as an etch error does."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product

import klayout.db as db
import numpy as np
import torch

from hsray.geometry.canvas import Canvas
from hsray.geometry.outline import Outline
from hsray.geometry.region import Region
from hsray.support.validation import micrometre_errors

# Time grows with the square of the reach, and with a gradient so does memory.
MOST_SCORED_PX, _MOST_OPTIMIZED_PX = 32, 16
# Of a layout's grid, so that an edge can move by a part of it.
_SUBDIVISIONS = 100


def etch_errors(region: Region, key: str, etch_nm: float, is_optimized: bool) -> Iterator[str]:
    yield from micrometre_errors(key, etch_nm, min(0.25, region.pixel_nm / 20))
    most_px = _MOST_OPTIMIZED_PX if is_optimized else MOST_SCORED_PX
    if not 0 < etch_nm <= most_px * region.pixel_nm:
        yield (
            f"{key}: should be at most {most_px * region.pixel_nm:g} ({most_px} pixels), "
            f"and above 0; got {etch_nm:g}."
        )


def biased(
    region: Region, x: torch.Tensor, growth_nm: float, shift_nm: Sequence[float] = (0, 0)
) -> torch.Tensor:
    """One mask's pixels, with every edge moved outwards by `growth_nm`, and all by `shift_nm`.

    A design's pixels hold the shares that it covers, be it an outline, binary pixels or gray ones.
    Growing it takes at each pixel the largest share within that distance, interpolated linearly.
    That moves a straight edge exactly, wherever it lies in its pixel, and is differentiable.
    """
    if not (growth_nm or any(shift_nm)):
        return x
    per_nm = np.divide(region.shape, region.size_nm)
    reach_px, shift_px = abs(growth_nm) * per_nm, shift_nm * per_nm
    offsets_px = (_disc(reach_px) if growth_nm else np.zeros((1, 2))) - shift_px
    canvas = Canvas(region, math.floor((reach_px + abs(shift_px)).max()) + 1)
    around = canvas.around(x) if growth_nm > 0 else 1 - canvas.around(x)
    reached = (_shifted(around, canvas.inside, offset_px) for offset_px in offsets_px)
    # `amax` shares a gradient evenly among ties, but holds every shifted copy.
    if around.requires_grad:
        grown = torch.stack(list(reached)).amax(dim=0)
    else:
        grown = reduce(torch.maximum, reached)
    return grown if growth_nm > 0 else 1 - grown


def biased_outline(
    region: Region, outline: Outline, growth_nm: float, shift_nm: Sequence[float] = (0, 0)
) -> Outline:
    """The same for polygons between guides, which need no gradient.

    On pixels of 10 nm a curved edge errs by 0.3 nm, which a filter would notice.
    """
    reach_nm = 2 * (abs(growth_nm) + math.hypot(*shift_nm) + region.pixel_nm)
    unit_nm = outline.unit_nm / _SUBDIVISIONS
    polygons = outline.surrounded(region, reach_nm).transformed(db.ICplxTrans(_SUBDIVISIONS))
    moved = polygons.sized(round(growth_nm / unit_nm)).moved(
        *(round(nm / unit_nm) for nm in shift_nm)
    )
    return Outline(moved, unit_nm)


def _shifted(values: torch.Tensor, spans: Sequence[slice], offset_px: np.ndarray) -> torch.Tensor:
    """The pixels within `spans`, each read at this offset from its own place."""
    for axis, (span, px) in enumerate(zip(spans, offset_px, strict=True)):
        whole, count = math.trunc(px), span.stop - span.start
        near = values.narrow(axis, span.start + whole, count)
        if px != whole:
            far = values.narrow(axis, span.start + whole + (1 if px > 0 else -1), count)
            near = near + abs(px - whole) * (far - near)
        values = near
    return values


def _disc(reach_px: np.ndarray) -> np.ndarray:
    """Offsets (count, 2) that fill an ellipse: its whole pixels, and points all round its rim."""
    inside = [
        offset
        for offset in product(*(range(-int(px), int(px) + 1) for px in reach_px))
        if np.square(offset / reach_px).sum() < 1
    ]
    angles = np.linspace(0, math.pi / 2, 2 * max(2, math.ceil(reach_px.max())) + 1)
    # One quarter and its images, so that a symmetric design stays so to the last bit.
    sines = np.sin(angles)
    quarter = (np.stack([sines[::-1], sines], axis=1) * reach_px).round(12)
    rim = [quarter * signs for signs in product((1, -1), repeat=2)]
    return np.unique(np.vstack([inside, *rim]) + 0.0, axis=0)
