"""Bias: moving every edge of a design outwards or inwards by the same distance."""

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

# The largest bias in a score and in a run. Time grows with the square of the bias, and with a
# gradient so does memory.
MOST_SCORED_PX = 32
_MOST_OPTIMIZED_PX = 16
# Polygons are biased on a grid this many times finer than their own, so that an edge can move by a
# part of a unit.
_GRID_SUBDIVISIONS = 100


def bias_errors(region: Region, key: str, bias_nm: float, is_optimized: bool) -> Iterator[str]:
    """Yield a message for each reason why the edges cannot be biased by this much.

    Args:
        region: The design region, whose pixel size sets the limits.
        key: The setting or option that gave the bias, which the messages name.
        bias_nm: How far each edge is to move. It must be above 0.
        is_optimized: Whether a run takes gradients through the bias, which lowers the limit.
    """
    yield from micrometre_errors(key, bias_nm, least_nm=min(0.25, region.pixel_nm / 20))
    if is_optimized:
        most_px = _MOST_OPTIMIZED_PX
    else:
        most_px = MOST_SCORED_PX
    most_nm = most_px * region.pixel_nm
    if not 0 < bias_nm <= most_nm:
        yield (
            f"{key}: should be at most {most_nm:g} ({most_px} pixels), "
            f"and above 0; got {bias_nm:g}."
        )


def biased(
    region: Region, x: torch.Tensor, growth_nm: float, shift_nm: Sequence[float] = (0, 0)
) -> torch.Tensor:
    """Return one mask's pixels with every edge biased, and the whole mask shifted.

    A pixel holds the share of it that the design covers, whether the design is an outline, binary
    pixels or gray ones. Growing is a gray dilation, with x interpolated linearly:

        grown(p) = max of x(p + d - shift) over all d with |d| <= growth

    That moves a straight edge exactly, wherever it lies in its pixel, and is differentiable.
    Shrinking the solid is growing the void.

    Args:
        region: The region of the one mask. Its guides or its neighbouring periods take part.
        x: The covered share of each pixel, shaped (x, y).
        growth_nm: How far each edge moves out of the solid. Below 0, the solid shrinks.
        shift_nm: How far the whole mask moves along x and y.

    Returns:
        The covered share of each pixel afterwards, shaped (x, y).
    """
    if growth_nm == 0 and not any(shift_nm):
        return x
    pixels_per_nm = np.divide(region.shape, region.size_nm)
    radius_px = abs(growth_nm) * pixels_per_nm
    shift_px = shift_nm * pixels_per_nm
    if growth_nm == 0:
        disc_px = np.zeros((1, 2))
    else:
        disc_px = _disc_offsets_px(radius_px)
    offsets_px = disc_px - shift_px

    farthest_px = (radius_px + abs(shift_px)).max()
    canvas = Canvas(region, margin_px=math.floor(farthest_px) + 1)
    surrounded = canvas.around(x)
    if growth_nm > 0:
        return _dilated(surrounded, canvas.inside, offsets_px)
    return 1 - _dilated(1 - surrounded, canvas.inside, offsets_px)


def biased_outline(
    region: Region, outline: Outline, growth_nm: float, shift_nm: Sequence[float] = (0, 0)
) -> Outline:
    """Return one mask's polygons with every edge biased, and the whole mask shifted.

    This is `biased` for polygons between guides, which need no gradient. It is more exact: on
    pixels of 10 nm a curved edge errs by 0.3 nm, which an optical filter would notice.

    Args:
        region: The region of the one mask. Its guides or its neighbouring periods take part.
        outline: The mask's polygons.
        growth_nm: How far each edge moves out of the solid. Below 0, the solid shrinks.
        shift_nm: How far the whole mask moves along x and y.

    Returns:
        The polygons on a finer grid. They include some of the region's surroundings.
    """
    reach_nm = 2 * (abs(growth_nm) + math.hypot(*shift_nm) + region.pixel_nm)
    fine_unit_nm = outline.unit_nm / _GRID_SUBDIVISIONS
    surrounded = outline.surrounded(region, reach_nm)
    on_fine_grid = surrounded.transformed(db.ICplxTrans(_GRID_SUBDIVISIONS))
    grown = on_fine_grid.sized(round(growth_nm / fine_unit_nm))
    shift_units = [round(nm / fine_unit_nm) for nm in shift_nm]
    return Outline(grown.moved(*shift_units), fine_unit_nm)


def _dilated(values: torch.Tensor, spans: Sequence[slice], offsets_px: np.ndarray) -> torch.Tensor:
    """Return, for each pixel within `spans`, the largest of the values at these offsets from it."""
    copies = (_read_at_offset(values, spans, offset_px) for offset_px in offsets_px)
    if values.requires_grad:
        # `amax` shares a gradient evenly among ties, but holds every shifted copy in memory.
        return torch.stack(list(copies)).amax(dim=0)
    return reduce(torch.maximum, copies)


def _read_at_offset(
    values: torch.Tensor, spans: Sequence[slice], offset_px: np.ndarray
) -> torch.Tensor:
    """Return the pixels within `spans`, each interpolated at this offset from its own place."""
    for axis, (span, along_px) in enumerate(zip(spans, offset_px, strict=True)):
        whole_px = math.trunc(along_px)
        start = span.start + whole_px
        count = span.stop - span.start
        near = values.narrow(axis, start, count)
        if along_px == whole_px:
            values = near
            continue
        if along_px > 0:
            far = values.narrow(axis, start + 1, count)
        else:
            far = values.narrow(axis, start - 1, count)
        values = near + abs(along_px - whole_px) * (far - near)
    return values


def _disc_offsets_px(radius_px: np.ndarray) -> np.ndarray:
    """Return offsets (count, 2) that fill a disc: its whole pixels, and points all round its rim.

    The radius is given along x and along y, as the disc is an ellipse on oblong pixels.
    """
    whole_steps = [range(-int(px), int(px) + 1) for px in radius_px]
    inside = [offset for offset in product(*whole_steps) if np.square(offset / radius_px).sum() < 1]

    # The rim is one quarter and its images, so that a symmetric design stays so to the last bit.
    steps_per_quarter = 2 * max(2, math.ceil(radius_px.max()))
    sines = np.sin(np.linspace(0, math.pi / 2, steps_per_quarter + 1))
    cosines = sines[::-1]
    quarter = (np.stack([cosines, sines], axis=1) * radius_px).round(12)
    rim = [quarter * signs for signs in product((1, -1), repeat=2)]
    # Adding 0.0 turns -0.0 into 0.0.
    return np.unique(np.vstack([inside, *rim]) + 0.0, axis=0)
