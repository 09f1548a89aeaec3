"""Designs painted with a round brush, after Schubert et al., ACS Photonics 9, 2327 (2022).

A touch paints a brush-shaped patch solid or void. Touches of the two tones never overlap, so
every line and gap is at least a brush wide. The grid wraps round; tone 0 is void and 1 is solid.
"""

import numpy as np

from hsray.support.compiling import compiler

_UNPAINTED = -1


def paint(
    preference: np.ndarray,
    brush: np.ndarray,
    fixed: np.ndarray,
    wanted: np.ndarray,
    images: np.ndarray,
) -> np.ndarray:
    """Paint the `wanted` pixels, taking first the touches that go least against `preference`.

    `preference` is positive for solid, and its size is the cost of the other tone. `fixed` is 0 or
    1 where a pixel has no choice, else NaN. `images[k]` gives the flat index of each touch's k-th
    mirror image, itself included; a touch is indexed by the first corner of its bounding box.
    """
    shape = preference.shape
    rows, columns = np.indices(shape, dtype=np.int32).reshape(2, -1, 1)
    down, across = np.array(np.nonzero(brush), dtype=np.int32)
    covered = (rows + down) % shape[0] * shape[1] + (columns + across) % shape[1]
    covering = (rows - down) % shape[0] * shape[1] + (columns - across) % shape[1]
    for_solid = preference.ravel()
    costs = np.stack([for_solid.clip(min=0), (-for_solid).clip(min=0)])
    order = np.argsort(_touch_costs(costs, covered).ravel(), kind="stable")
    tones = np.nan_to_num(fixed, nan=_UNPAINTED).astype(np.int8).ravel()
    _paint(tones, ~wanted.ravel(), order, costs, covered, covering, images)
    return tones.reshape(shape) == 1


@compiler()
def _touch_costs(costs: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """What a touch paints wrong, less what it saves that no harmless touch could."""
    totals = np.zeros_like(costs)
    for tone in range(2):
        at_risk = costs[1 - tone].copy()
        for touch in range(len(covered)):
            for pixel in covered[touch]:
                totals[tone, touch] += costs[tone, pixel]
            if totals[tone, touch] == 0:
                at_risk[covered[touch]] = 0
        for touch in range(len(covered)):
            for pixel in covered[touch]:
                # Among harmless touches, the most wanted goes first.
                totals[tone, touch] -= at_risk[pixel] + 1e-3 * costs[1 - tone, pixel]
    return totals


@compiler()
def _paint(
    tones: np.ndarray,
    settled: np.ndarray,
    order: np.ndarray,
    costs: np.ndarray,
    covered: np.ndarray,
    covering: np.ndarray,
    images: np.ndarray,
) -> None:
    size, area = covered.shape
    allowed = np.ones((2, size), np.bool_)
    # How many allowed touches of each tone could still reach each pixel.
    options = np.full((2, size), area)
    # Pixels that only one tone can still reach, and which it must paint before all else.
    pending = [0][:0]

    def claim(pixel: int, tone: int) -> None:
        tones[pixel] = tone
        for rival in covering[pixel]:
            if allowed[1 - tone, rival]:
                allowed[1 - tone, rival] = False
                for other in covered[rival]:
                    options[1 - tone, other] -= 1
                    if options[1 - tone, other] == 0 and not settled[other]:
                        pending.append(other)

    for pixel in range(size):
        if tones[pixel] != _UNPAINTED:
            claim(pixel, tones[pixel])
    next_in_order = 0
    while pending or next_in_order < len(order):
        touch = -1
        if pending:
            pixel = pending.pop()
            if settled[pixel]:
                continue
            tone, least = int(options[0, pixel] == 0), np.inf
            for candidate in covering[pixel]:
                if allowed[tone, candidate]:
                    cost = 0.0
                    for other in covered[candidate]:
                        if options[1 - tone, other] > 0:
                            cost += costs[tone, other] + 1e-9
                    if cost < least:
                        touch, least = candidate, cost
        else:
            tone, candidate = divmod(order[next_in_order], size)
            next_in_order += 1
            if allowed[tone, candidate] and not settled[covered[candidate]].all():
                touch = candidate
        if touch < 0:
            continue
        for image in images[:, touch]:
            if allowed[tone, image]:
                for pixel in covered[image]:
                    settled[pixel] = True
                    if tones[pixel] == _UNPAINTED:
                        claim(pixel, tone)
