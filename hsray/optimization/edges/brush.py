"""Designs painted with a round brush, after Schubert et al., ACS Photonics 9, 2327 (2022).

A touch paints a brush-shaped patch in one tone: 0 is void and 1 is solid. Touches of the two tones
never overlap, so every line and gap is at least a brush wide. The grid wraps round.

Pixels go by their flat index, and a touch by that of the first corner of its bounding box.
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
    """Paint a design, taking first the touches that go least against a preference.

    Args:
        preference: Shaped (x, y). It is positive where solid is preferred, and its size is the cost
            of painting the other tone.
        brush: True for the pixels of one touch, within their square bounding box.
        fixed: Shaped (x, y): 0 or 1 where a pixel has no choice, else NaN.
        wanted: Shaped (x, y): true for the pixels that must be painted.
        images: Shaped (images, touches): each touch's mirror images, itself included. They are
            painted together with it.

    Returns:
        True where the design is solid, shaped (x, y).
    """
    row_count, column_count = preference.shape
    rows, columns = np.indices(preference.shape, dtype=np.int32).reshape(2, -1, 1)
    brush_rows, brush_columns = np.array(np.nonzero(brush), dtype=np.int32)

    def flat_index(row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return row % row_count * column_count + column % column_count

    pixels_of_touch = flat_index(rows + brush_rows, columns + brush_columns)
    touches_of_pixel = flat_index(rows - brush_rows, columns - brush_columns)

    cost_of_void = preference.ravel().clip(min=0)
    cost_of_solid = (-preference.ravel()).clip(min=0)
    pixel_costs = np.stack([cost_of_void, cost_of_solid])
    order = np.argsort(_touch_costs(pixel_costs, pixels_of_touch).ravel(), kind="stable")

    tones = np.nan_to_num(fixed, nan=_UNPAINTED).astype(np.int8).ravel()
    is_settled = ~wanted.ravel()
    _paint(tones, is_settled, order, pixel_costs, pixels_of_touch, touches_of_pixel, images)
    return tones.reshape(preference.shape) == 1


@compiler()
def _touch_costs(pixel_costs: np.ndarray, pixels_of_touch: np.ndarray) -> np.ndarray:
    """Return each touch's cost in each tone, shaped (tone, touch).

    That is the cost of what it paints wrong, less that of the pixels that it saves from the other
    tone and that no harmless touch could save. A harmless touch paints nothing wrong.
    """
    touch_costs = np.zeros_like(pixel_costs)
    for tone in range(2):
        at_risk = pixel_costs[1 - tone].copy()
        for touch in range(len(pixels_of_touch)):
            for pixel in pixels_of_touch[touch]:
                touch_costs[tone, touch] += pixel_costs[tone, pixel]
            if touch_costs[tone, touch] == 0:
                at_risk[pixels_of_touch[touch]] = 0
        for touch in range(len(pixels_of_touch)):
            for pixel in pixels_of_touch[touch]:
                # By the small second term, the most wanted of the harmless touches goes first.
                touch_costs[tone, touch] -= at_risk[pixel] + 1e-3 * pixel_costs[1 - tone, pixel]
    return touch_costs


@compiler()
def _paint(
    tones: np.ndarray,
    is_settled: np.ndarray,
    order: np.ndarray,
    pixel_costs: np.ndarray,
    pixels_of_touch: np.ndarray,
    touches_of_pixel: np.ndarray,
    images: np.ndarray,
) -> None:
    """Apply touches until no allowed one would settle another pixel.

    Args:
        tones: Each pixel's tone, or `_UNPAINTED`. It is filled in place.
        is_settled: Whether each pixel needs no further touch. It is updated in place.
        order: Flat indices into (tone, touch), the cheapest first.
        pixel_costs: The cost of each tone at each pixel, shaped (tone, pixel).
        pixels_of_touch: The pixels that each touch covers, shaped (touch, area of the brush).
        touches_of_pixel: The touches that cover each pixel, shaped (pixel, area of the brush).
        images: Each touch's mirror images, shaped (images, touch).
    """
    pixel_count, brush_area = pixels_of_touch.shape
    # A touch is allowed in a tone until it would cover a pixel of the other.
    is_allowed = np.ones((2, pixel_count), np.bool_)
    # How many allowed touches of each tone could still reach each pixel.
    options = np.full((2, pixel_count), brush_area)
    # Pixels that only one tone can still reach, and which it must paint before all else. The slice
    # gives an empty list whose type numba knows.
    forced_pixels = [0][:0]

    def claim(pixel: int, tone: int) -> None:
        """Give a pixel its tone, and forbid the touches of the other tone that cover it."""
        tones[pixel] = tone
        for rival in touches_of_pixel[pixel]:
            if is_allowed[1 - tone, rival]:
                is_allowed[1 - tone, rival] = False
                for other in pixels_of_touch[rival]:
                    options[1 - tone, other] -= 1
                    if options[1 - tone, other] == 0 and not is_settled[other]:
                        forced_pixels.append(other)

    def cheapest_touch(pixel: int, tone: int) -> int:
        """Return the allowed touch on a pixel that takes least from the other tone, or -1."""
        cheapest = -1
        least_cost = np.inf
        for candidate in touches_of_pixel[pixel]:
            if is_allowed[tone, candidate]:
                cost = 0.0
                for other in pixels_of_touch[candidate]:
                    if options[1 - tone, other] > 0:
                        cost += pixel_costs[tone, other] + 1e-9
                if cost < least_cost:
                    cheapest = candidate
                    least_cost = cost
        return cheapest

    for pixel in range(pixel_count):
        if tones[pixel] != _UNPAINTED:
            claim(pixel, tones[pixel])

    next_in_order = 0
    while forced_pixels or next_in_order < len(order):
        if forced_pixels:
            pixel = forced_pixels.pop()
            if is_settled[pixel]:
                continue
            # The pixel must be solid if no void touch can reach it.
            tone = int(options[0, pixel] == 0)
            touch = cheapest_touch(pixel, tone)
            if touch < 0:
                continue
        else:
            tone, touch = divmod(order[next_in_order], pixel_count)
            next_in_order += 1
            if not is_allowed[tone, touch] or is_settled[pixels_of_touch[touch]].all():
                continue
        for image in images[:, touch]:
            if is_allowed[tone, image]:
                for pixel in pixels_of_touch[image]:
                    is_settled[pixel] = True
                    if tones[pixel] == _UNPAINTED:
                        claim(pixel, tone)
