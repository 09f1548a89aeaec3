"""Which orders a grating should light, and why an order cannot be one of them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hsray.geometry.symmetry import Symmetry, matrices
from hsray.solvers.rcwa import Grating, order_block, radii_squared

#: "all", "none", a block such as "7x7", or a list of (m, n) or (m, n, weight).
TargetOrders = str | tuple[tuple[int, int] | tuple[int, int, float], ...]

_BLOCK_PATTERN = re.compile(r"(\d{1,3})\s*[x×]\s*(\d{1,3})")
# The highest |m| or |n| that is ever searched: beyond any truncation, and small enough to list.
_MOST_REACH = 200
_ALLOWED_FORMS = (
    "should be 'all', 'none', a block of odd sides such as '7x7', or a list of [m, n] whole "
    "numbers, each with a positive weight as a third number if you wish"
)


@dataclass(frozen=True)
class Targets:
    """The orders that a grating should light: the transmitted, then the reflected, each sorted."""

    #: Rows (m, n), shaped (targets, 2).
    orders: np.ndarray
    #: Whether each target is a reflected order.
    is_reflected: np.ndarray
    #: The relative power that each target should get, with a mean of 1.
    weights: np.ndarray

    @classmethod
    def from_settings(
        cls, transmitted: TargetOrders, reflected: TargetOrders, gratings: Sequence[Grating]
    ) -> Self:
        """List the targets that a user has asked for.

        Args:
            transmitted: The setting `target_orders`, as `normalized_targets` spells it.
            reflected: The setting `reflected_orders`, likewise.
            gratings: One for each illumination. "all" is the orders that propagate in every one.

        Raises:
            ValueError: If there is no target, or one of the gratings cannot light one.
        """
        transmitted_rows = _checked_rows(transmitted, gratings, is_reflected=False)
        reflected_rows = _checked_rows(reflected, gratings, is_reflected=True)
        rows = np.concatenate([transmitted_rows, reflected_rows])
        if len(rows) == 0:
            raise ValueError("target_orders: no order is a target, transmitted or reflected.")
        weights = rows[:, 2]
        return cls(
            orders=rows[:, :2].astype(int),
            is_reflected=np.arange(len(rows)) >= len(transmitted_rows),
            weights=weights / weights.mean(),
        )

    @property
    def may_all_be_dark(self) -> bool:
        """Whether a design can light the targets evenly while it sends no light to them.

        A single target is always even. And unless the transmitted zeroth order is a target, a
        plain slab leaves the others equally dark.
        """
        is_zeroth = ~self.orders.any(axis=1)
        has_transmitted_zeroth = (is_zeroth & ~self.is_reflected).any()
        return len(self.orders) == 1 or not has_transmitted_zeroth

    def weight_maps(self) -> np.ndarray:
        """Return the weights on a square of orders, with 0 where an order is no target.

        Returns:
            An array indexed [transmitted or reflected, m, n], with the zeroth order in the middle.
        """
        reach = abs(self.orders).max()
        maps = np.zeros((2, 2 * reach + 1, 2 * reach + 1))
        rows, columns = self.orders.T + reach
        maps[self.is_reflected.astype(int), rows, columns] = self.weights
        return maps

    def have_symmetry(self, symmetry: Symmetry, grating: Grating) -> bool:
        """Return whether the weighted targets, and the light's direction, are their own images.

        Args:
            symmetry: One that is made of mirrors along the axes, or a half turn.
            grating: It gives the direction of the light.
        """
        maps = self.weight_maps()
        for operation in matrices(symmetry):
            if not np.array_equal(operation @ grating.tilt, grating.tilt):
                return False
            # The first axis of the maps is the side, so m and n are axes 1 and 2.
            flipped_axes = 1 + np.flatnonzero(operation.diagonal() < 0)
            if not np.array_equal(np.flip(maps, tuple(flipped_axes)), maps):
                return False
        return True

    def indices_in(self, kept_orders: np.ndarray) -> np.ndarray:
        """Return where each target is in a list of the transmitted powers and then the reflected.

        Args:
            kept_orders: The solver's sorted rows (m, n), which include every target.

        Returns:
            Indices from 0 to below twice the number of kept orders, shaped (targets,).
        """
        indices = np.searchsorted(_as_keys(kept_orders), _as_keys(self.orders))
        return indices + len(kept_orders) * self.is_reflected


def normalized_targets(value: Any) -> TargetOrders:
    """Return the one spelling of a set of orders, however a user has written it.

    Args:
        value: A word, a block such as "7 x 7", or rows of [m, n] or [m, n, weight].

    Returns:
        "all", "none", a block such as "7x7", or sorted tuples in which a weight of 1 is left out.

    Raises:
        ValueError: If it has none of these forms, or lists an order twice.
    """
    if isinstance(value, str):
        return _normalized_text(value)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    is_filled_list = isinstance(value, list | tuple) and len(value) > 0
    if not is_filled_list or not all(map(_is_order_row, value)):
        raise ValueError(_ALLOWED_FORMS)

    orders = sorted(_normalized_row(*row) for row in value)
    counts = Counter(order[:2] for order in orders)
    commonest, count = counts.most_common(1)[0]
    if count > 1:
        raise ValueError(f"lists order {commonest} {count} times; give each order once")
    return tuple(orders)


def _normalized_text(text: str) -> str:
    text = text.strip().lower()
    if text in ("all", "none"):
        return text
    block = _BLOCK_PATTERN.fullmatch(text)
    if block is None:
        raise ValueError(_ALLOWED_FORMS)
    side_x, side_y = map(int, block.groups())
    if side_x % 2 == 0 or side_y % 2 == 0:
        raise ValueError(_ALLOWED_FORMS)
    return f"{side_x}x{side_y}"


def _normalized_row(
    m: float, n: float, weight: float = 1
) -> tuple[int, int] | tuple[int, int, float]:
    if weight == 1:
        return int(m), int(n)
    return int(m), int(n), float(weight)


def _is_order_row(row: Any) -> bool:
    """Return whether a row is two whole numbers, with or without a positive weight."""
    if not isinstance(row, list | tuple) or len(row) not in (2, 3):
        return False
    if not all(map(_is_number, row)):
        return False
    # The bound comes first, as `int` raises on infinity and on NaN.
    has_whole_indices = all(abs(index) < 2**31 and index == int(index) for index in row[:2])
    has_valid_weight = all(0 < weight < math.inf for weight in row[2:])
    return has_whole_indices and has_valid_weight


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer) and not isinstance(value, bool)


def _checked_rows(
    targets: TargetOrders, gratings: Sequence[Grating], is_reflected: bool
) -> np.ndarray:
    """Return one side's targets as rows (m, n, weight). Raise if one of them cannot be lit."""
    if is_reflected:
        key = "reflected_orders"
    else:
        key = "target_orders"

    rows = _listed_rows(targets, gratings[0], is_reflected)
    for grating in gratings:
        orders = rows[:, :2]
        if is_reflected:
            propagates = grating.reflects(orders)
        else:
            propagates = grating.transmits(orders)
        if targets != "all" and not propagates.all():
            evanescent = orders[~propagates]
            raise ValueError(
                f"{key}: order {_lowest_order(evanescent)} does not propagate"
                f"{_count_of_others(evanescent)}; {_why_evanescent(grating, is_reflected)}"
            )
        rows = rows[propagates]

    _check_within_truncation(key, rows[:, :2], gratings[0])
    return rows


def _listed_rows(targets: TargetOrders, grating: Grating, is_reflected: bool) -> np.ndarray:
    """Return rows (m, n, weight). For "all" they are a block round every order that propagates."""
    if not isinstance(targets, str):
        # An order that has no weight of its own gets 1.
        return np.array([(*order, 1)[:3] for order in targets], float)
    if targets == "none":
        return np.empty((0, 3))
    if targets == "all":
        largest_wavenumber = _medium_index(grating, is_reflected) + math.hypot(*grating.tilt)
        reach = int(largest_wavenumber * grating.periods_nm.max() / grating.wavelength_nm)
        orders = _orders_within(grating, min(reach, _MOST_REACH))
    else:
        side_x, side_y = map(int, targets.split("x"))
        orders = order_block(reach_x=side_x // 2, reach_y=side_y // 2)
    return np.column_stack([orders, np.ones(len(orders))])


def _check_within_truncation(key: str, orders: np.ndarray, grating: Grating) -> None:
    """Raise ValueError, under the setting's `key`, unless the solver keeps all of these orders."""
    is_kept = np.isin(_as_keys(orders), _as_keys(grating.orders))
    if is_kept.all():
        return
    outside = orders[~is_kept]
    is_line_grating = grating.uniform_axis is not None
    if is_line_grating and outside[:, grating.uniform_axis].any():
        raise ValueError(f"{key}: a line grating has orders only along its patterned axis.")

    farthest = radii_squared(orders, grating.aspect).max()
    candidates = _orders_within(grating, _MOST_REACH)
    terms_needed = (radii_squared(candidates, grating.aspect) <= farthest).sum()
    raise ValueError(
        f"{key}: order {_lowest_order(outside)} lies outside the truncation of {grating.terms} "
        f"terms{_count_of_others(outside)}; 'terms' must be at least {terms_needed}."
    )


def _orders_within(grating: Grating, reach: int) -> np.ndarray:
    """Return the grating's orders with |m| and |n| up to `reach`, whether kept or not."""
    if grating.uniform_axis == 0:
        return order_block(reach_x=0, reach_y=reach)
    if grating.uniform_axis == 1:
        return order_block(reach_x=reach, reach_y=0)
    return order_block(reach_x=reach, reach_y=reach)


def _as_keys(orders: np.ndarray) -> np.ndarray:
    """Return each row (m, n) as one number m + i n. NumPy sorts those by m, and then by n."""
    return orders @ [1, 1j]


def _medium_index(grating: Grating, is_reflected: bool) -> float:
    """Return the refractive index of the half-space into which an order leaves."""
    if is_reflected:
        return grating.n_incident
    return grating.n_exit


def _why_evanescent(grating: Grating, is_reflected: bool) -> str:
    """Return the end of a message, which says what an order must meet to propagate."""
    index = _medium_index(grating, is_reflected)
    is_square = not isinstance(grating.period_nm, tuple)
    if is_square and grating.polar_deg == 0:
        limit = index * grating.periods_nm[0] / grating.wavelength_nm
        return f"at this period and wavelength sqrt(m^2 + n^2) must be below {limit:.4g}."
    return (
        f"at {grating.wavelength_nm:g} nm and {grating.polar_deg:g} degrees its wavenumber "
        f"along the layer exceeds that of index {index:.4g}."
    )


def _lowest_order(orders: np.ndarray) -> tuple[int, ...]:
    """Return the row (m, n) that is nearest to the zeroth order, for a message to name."""
    m, n = orders.T
    lowest = orders[np.hypot(m, n).argmin()]
    return tuple(lowest.astype(int).tolist())


def _count_of_others(orders: np.ndarray) -> str:
    """Return what a message adds about the orders besides the one that it names."""
    if len(orders) > 1:
        return f" (and {len(orders) - 1} more)"
    return ""
