"""Which orders a splitter should light, and why an order cannot be one of them."""

import re
from collections import Counter
from typing import Any

import numpy as np

from hsray.projection.symmetry import Symmetry, matrices
from hsray.solvers.rcwa import Grating, kept_orders

#: "all", a block such as "7x7", or a list of (m, n).
TargetOrders = str | tuple[tuple[int, int], ...]

_BLOCK = re.compile(r"(\d{1,3})\s*[x×]\s*(\d{1,3})")
# Beyond any truncation, and small enough to list.
_MOST_REACH = 200
_FORMS = "should be 'all', a block of odd sides such as '7x7', or a list of [m, n] whole numbers"


def normalized_targets(value: Any) -> TargetOrders:
    """One spelling for each set of orders that a user may write."""
    if isinstance(value, str):
        text = value.strip().lower()
        block = _BLOCK.fullmatch(text)
        if block and all(int(side) % 2 for side in block.groups()):
            return f"{int(block[1])}x{int(block[2])}"
        if text == "all":
            return text
        raise ValueError(_FORMS)
    pairs = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(pairs, list | tuple) or not pairs or not all(map(_is_order, pairs)):
        raise ValueError(_FORMS)
    orders = sorted((int(m), int(n)) for m, n in pairs)
    order, count = Counter(orders).most_common(1)[0]
    if count > 1:
        raise ValueError(f"lists order {order} {count} times; give each order once")
    return tuple(orders)


def target_orders(targets: TargetOrders, grating: Grating) -> np.ndarray:
    """Rows (m, n), sorted. Raises ValueError for an order that this grating cannot light."""
    orders = _listed(targets, grating)
    dark = orders[~grating.transmits(orders)]
    if len(dark):
        limit = grating.n_exit * grating.period_nm / grating.wavelength_nm
        raise ValueError(
            f"target_orders: order {_nearest(dark)} does not propagate{_others(dark)}; "
            f"at this period and wavelength sqrt(m^2 + n^2) must be below {limit:.4g}."
        )
    radius_squared = (orders**2).sum(axis=1)
    outside = orders[radius_squared > (kept_orders(grating.terms) ** 2).sum(axis=1).max()]
    if len(outside):
        widest = radius_squared.max()
        needed = (_square(int(widest**0.5)) ** 2).sum(axis=1) <= widest
        raise ValueError(
            f"target_orders: order {_nearest(outside)} lies outside the truncation of "
            f"{grating.terms} terms{_others(outside)}; 'terms' must be at least {needed.sum()}."
        )
    return orders


def is_symmetric(orders: set[tuple[int, int]], symmetry: Symmetry) -> bool:
    return all(tuple(g @ order) in orders for g in matrices(symmetry) for order in orders)


def _listed(targets: TargetOrders, grating: Grating) -> np.ndarray:
    if not isinstance(targets, str):
        return np.array(targets)
    if targets == "all":
        reach = int(grating.n_exit * grating.period_nm / grating.wavelength_nm)
        orders = _square(min(reach, _MOST_REACH))
        return orders[grating.transmits(orders)]
    sides = np.array([int(side) // 2 for side in targets.split("x")])
    orders = _square(sides.max())
    return orders[(abs(orders) <= sides).all(axis=1)]


def _is_order(pair: Any) -> bool:
    return (
        isinstance(pair, list | tuple)
        and len(pair) == 2
        and all(isinstance(v, int | float | np.integer) and not isinstance(v, bool) for v in pair)
        and all(abs(v) < 2**31 and v == int(v) for v in pair)
    )


def _square(reach: int) -> np.ndarray:
    return np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T


def _nearest(orders: np.ndarray) -> tuple[int, ...]:
    return tuple(orders[np.hypot(*orders.T).argmin()].tolist())


def _others(orders: np.ndarray) -> str:
    return f" (and {len(orders) - 1} more)" if len(orders) > 1 else ""
