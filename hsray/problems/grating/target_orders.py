"""Which orders a grating should light, and why an order cannot be one of them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hsray.geometry.symmetry import Symmetry, matrices
from hsray.solvers.rcwa import Grating, radii_squared

#: "all", "none", a block such as "7x7", or a list of (m, n) or (m, n, weight).
TargetOrders = str | tuple[tuple[int, int] | tuple[int, int, float], ...]

_BLOCK = re.compile(r"(\d{1,3})\s*[x×]\s*(\d{1,3})")
# Beyond any truncation, and small enough to list.
_MOST_REACH = 200
_FORMS = (
    "should be 'all', 'none', a block of odd sides such as '7x7', or a list of [m, n] whole "
    "numbers, each with a positive weight as a third number if you wish"
)


@dataclass(frozen=True)
class Targets:
    """The transmitted ones, then the reflected ones, each sorted."""

    #: Rows (m, n).
    orders: np.ndarray
    is_reflected: np.ndarray
    #: Each one's share of the light, with a mean of 1.
    weights: np.ndarray

    @classmethod
    def of(
        cls, transmitted: TargetOrders, reflected: TargetOrders, gratings: Sequence[Grating]
    ) -> Self:
        """Raises ValueError for an order that one of these gratings cannot light."""
        sides = [_checked(transmitted, gratings, False), _checked(reflected, gratings, True)]
        rows = np.concatenate(sides)
        if not len(rows):
            raise ValueError("target_orders: no order is a target, transmitted or reflected.")
        is_reflected = np.arange(len(rows)) >= len(sides[0])
        return cls(rows[:, :2].astype(int), is_reflected, rows[:, 2] / rows[:, 2].mean())

    @property
    def may_all_be_dark(self) -> bool:
        """With no light asked for in the zeroth order, a plain slab lights all of them evenly."""
        has_zeroth = (~self.orders.any(axis=1) & ~self.is_reflected).any()
        return len(self.orders) == 1 or not has_zeroth

    def weight_maps(self) -> np.ndarray:
        """Shaped (transmitted or reflected, m, n), with the zeroth order in the middle."""
        reach = abs(self.orders).max()
        maps = np.zeros((2, 2 * reach + 1, 2 * reach + 1))
        maps[self.is_reflected.astype(int), *(self.orders.T + reach)] = self.weights
        return maps

    def have(self, symmetry: Symmetry, grating: Grating) -> bool:
        """Whether the targets, and the light's direction, are their own images."""
        maps = self.weight_maps()
        return all(
            np.array_equal(g @ grating.tilt, grating.tilt)
            and np.array_equal(np.flip(maps, tuple(1 + np.flatnonzero(g.diagonal() < 0))), maps)
            for g in matrices(symmetry)
        )

    def places_in(self, kept: np.ndarray) -> np.ndarray:
        """Each one's index in the transmitted powers of the orders `kept`, then the reflected."""
        places = np.searchsorted(kept @ [1, 1j], self.orders @ [1, 1j])
        return places + len(kept) * self.is_reflected


def normalized_targets(value: Any) -> TargetOrders:
    """One spelling for each set of orders that a user may write."""
    if isinstance(value, str):
        text = value.strip().lower()
        block = _BLOCK.fullmatch(text)
        if block and all(int(side) % 2 for side in block.groups()):
            return f"{int(block[1])}x{int(block[2])}"
        if text in ("all", "none"):
            return text
        raise ValueError(_FORMS)
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(rows, list | tuple) or not rows or not all(map(_is_order, rows)):
        raise ValueError(_FORMS)
    orders: Any = sorted(
        (int(m), int(n), *(float(w) for w in rest if w != 1)) for m, n, *rest in rows
    )
    order, count = Counter(order[:2] for order in orders).most_common(1)[0]
    if count > 1:
        raise ValueError(f"lists order {order} {count} times; give each order once")
    return tuple(orders)


def _checked(targets: TargetOrders, gratings: Sequence[Grating], reflected: bool) -> np.ndarray:
    """Rows (m, n, weight)."""
    key = "reflected_orders" if reflected else "target_orders"
    rows, first = _listed(targets, gratings[0], reflected), gratings[0]
    for grating in gratings:
        is_lit = (grating.reflects if reflected else grating.transmits)(rows[:, :2])
        if targets != "all" and not is_lit.all():
            dark = rows[~is_lit, :2]
            index = grating.n_incident if reflected else grating.n_exit
            raise ValueError(
                f"{key}: order {_nearest(dark)} does not propagate{_others(dark)}; "
                + _limit(grating, index)
            )
        rows = rows[is_lit]
    orders = rows[:, :2]
    outside = orders[~np.isin(orders @ [1, 1j], first.orders @ [1, 1j])]
    if len(outside) and first.uniform_axis is not None and outside[:, first.uniform_axis].any():
        raise ValueError(f"{key}: a line grating has orders only along its patterned axis.")
    if len(outside):
        block = _block(first, _MOST_REACH)
        needed = radii_squared(block, first.aspect) <= radii_squared(orders, first.aspect).max()
        raise ValueError(
            f"{key}: order {_nearest(outside)} lies outside the truncation of "
            f"{first.terms} terms{_others(outside)}; 'terms' must be at least {needed.sum()}."
        )
    return rows


def _limit(grating: Grating, index: float) -> str:
    if isinstance(grating.period_nm, tuple) or grating.polar_deg:
        return (
            f"at {grating.wavelength_nm:g} nm and {grating.polar_deg:g} degrees its wavenumber "
            f"along the layer exceeds that of index {index:.4g}."
        )
    limit = index * grating.period_nm / grating.wavelength_nm
    return f"at this period and wavelength sqrt(m^2 + n^2) must be below {limit:.4g}."


def _listed(targets: TargetOrders, grating: Grating, reflected: bool) -> np.ndarray:
    if not isinstance(targets, str):
        return np.array([(*order, 1)[:3] for order in targets], float)
    if targets == "none":
        return np.empty((0, 3))
    if targets == "all":
        index = (grating.n_incident if reflected else grating.n_exit) + math.hypot(*grating.tilt)
        reach = int(index * grating.periods_nm.max() / grating.wavelength_nm)
        orders = _block(grating, min(reach, _MOST_REACH))
    else:
        reaches = [int(side) // 2 for side in targets.split("x")]
        orders = np.mgrid[tuple(slice(-r, r + 1) for r in reaches)].reshape(2, -1).T
    return np.column_stack([orders, np.ones(len(orders))])


def _block(grating: Grating, reach: int) -> np.ndarray:
    reaches = [0 if axis == grating.uniform_axis else reach for axis in (0, 1)]
    return np.mgrid[tuple(slice(-r, r + 1) for r in reaches)].reshape(2, -1).T


def _is_order(row: Any) -> bool:
    return (
        isinstance(row, list | tuple)
        and len(row) in (2, 3)
        and all(isinstance(v, int | float | np.integer) and not isinstance(v, bool) for v in row)
        and all(abs(v) < 2**31 and v == int(v) for v in row[:2])
        and all(0 < weight < math.inf for weight in row[2:])
    )


def _nearest(orders: np.ndarray) -> tuple[int, ...]:
    return tuple(orders[np.hypot(*orders.T).argmin()].astype(int).tolist())


def _others(orders: np.ndarray) -> str:
    return f" (and {len(orders) - 1} more)" if len(orders) > 1 else ""
