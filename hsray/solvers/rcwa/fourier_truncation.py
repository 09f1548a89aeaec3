"""Which diffraction orders a solve keeps, and how much of a pattern they can show."""

import math
from functools import lru_cache

import numpy as np
import torch

# Orders whose squared radii differ by less than this share lie on the same circle.
_RADIUS_ROUNDING = 1e-12
# A pattern whose variance is no larger than this is uniform.
_UNIFORM_VARIANCE = 1e-12


@lru_cache(maxsize=32)
def kept_orders(terms: int, aspect: float = 1.0) -> np.ndarray:
    """Return the largest full circle of at most `terms` orders in reciprocal space.

    Args:
        terms: The most orders to keep.
        aspect: The step between orders along y, over that along x. It is infinite for a line
            grating with orders only along x, and 0 for one with orders only along y.

    Returns:
        Read-only rows (m, n), shaped (orders, 2). They are sorted by m and then by n, so (0, 0)
        is in the middle.
    """
    if aspect == math.inf:
        orders = order_block(reach_x=(terms - 1) // 2, reach_y=0)
    elif aspect == 0:
        orders = order_block(reach_x=0, reach_y=(terms - 1) // 2)
    else:
        reach_x = min(terms, int(math.sqrt(terms * aspect))) + 1
        reach_y = min(terms, int(math.sqrt(terms * (1 / aspect)))) + 1
        candidates = order_block(reach_x, reach_y)
        radii = radii_squared(candidates, aspect)
        first_left_out = np.sort(radii)[terms]
        orders = candidates[radii < first_left_out * (1 - _RADIUS_ROUNDING)]
    orders.flags.writeable = False
    return orders


def order_block(reach_x: int, reach_y: int) -> np.ndarray:
    """Return every order with |m| <= `reach_x` and |n| <= `reach_y`, as sorted rows (m, n)."""
    grid = np.mgrid[-reach_x : reach_x + 1, -reach_y : reach_y + 1]
    return grid.reshape(2, -1).T


def radii_squared(orders: np.ndarray, aspect: float) -> np.ndarray:
    """Return m^2 + (aspect * n)^2, each order's squared distance from (0, 0) in reciprocal space.

    Args:
        orders: Rows (m, n), shaped (count, 2). For a line grating they must lie on its axis.
        aspect: As in `kept_orders`.

    Returns:
        An array shaped (count,). The unit of distance is the step between orders along x, or
        along a line grating's axis.
    """
    is_line_grating = aspect in (0, math.inf)
    if is_line_grating:
        return orders**2 @ [1, 1]
    return orders**2 @ [1, aspect**2]


def fewest_pixels(orders: np.ndarray) -> np.ndarray:
    """Return how many pixels resolve the difference of any two kept orders without aliasing.

    Args:
        orders: The kept rows (m, n), shaped (count, 2).

    Returns:
        The counts along x and along y, shaped (2,).
    """
    return 4 * orders.max(axis=0) + 1


def unresolved_share(pattern: torch.Tensor, orders: np.ndarray) -> float:
    """Return the share of a pattern's variance that lies in none of the kept orders.

    By Parseval's theorem that is 1 - sum |c_mn|^2 / variance, where c_mn are the Fourier
    coefficients of the pattern less its mean.

    Args:
        pattern: One period, real and shaped (x, y). Each pixel is a uniform rectangle.
        orders: The kept rows (m, n), shaped (count, 2).

    Returns:
        A number from 0 to 1. It is 0 for a uniform pattern.
    """
    pixels = np.array(pattern.shape)
    deviations = (pattern - pattern.mean()).cpu().numpy()
    spectrum = np.fft.fft2(deviations) / pixels.prod()
    m, n = (orders % pixels).T
    pixel_form_factors = np.sinc(orders / pixels).prod(axis=1)
    coefficients = spectrum[m, n] * pixel_form_factors

    variance = float(pattern.var(correction=0))
    if variance > _UNIFORM_VARIANCE:
        resolved_variance = float(np.square(abs(coefficients)).sum())
        return 1 - resolved_variance / variance
    return 0.0
