"""An axis in percent that is stretched towards 100, where good designs crowd."""

from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Locator, NullLocator

from hsray.analysis.plots import style

# The axis is logarithmic in the shortfall, but linear within this many points of 100.
_LINEAR_POINTS = 0.1
# The first ones win where there is no room for all.
_TICKS = [99, 90, 99.9, 0, 100, 97, 99.7, 70, 95, 99.5, 50, 98, 99.8, 80, 99.95]


def crowds_near_100(percents: Any) -> bool:
    """Return whether a linear axis would squeeze the best scores together.

    Args:
        percents: An array of scores in percent. Any that is not finite is left out.

    Returns:
        Whether the best tenth lies within 3 points of 100, and the worst over ten times as far.
    """
    shortfalls = 100 - np.asarray(percents, float)[np.isfinite(percents)]
    if len(shortfalls) == 0:
        return False
    best_shortfall = max(np.quantile(shortfalls, 0.1), _LINEAR_POINTS)
    return bool(best_shortfall < 3 and shortfalls.max() > 10 * best_shortfall)


def stretch(axis: Axis) -> None:
    """Stretch an x or y axis in percent, so that p lies at arcsinh((p - 100) / 0.1)."""
    style.set_scale(axis, "function", functions=(_position_of, _percent_at))
    axis.set_major_locator(_RoomyTicks())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())
    axis.axes.autoscale_view()


def _position_of(percent: Any) -> Any:
    return np.arcsinh((np.asarray(percent) - 100) / _LINEAR_POINTS)


def _percent_at(position: Any) -> Any:
    return 100 + _LINEAR_POINTS * np.sinh(position)


class _RoomyTicks(Locator):
    """A locator that takes each of `_TICKS` that is in view and has room for its label."""

    axis: Any

    def __call__(self) -> list[float]:
        low, high = sorted(self.axis.get_view_interval())
        most_ticks = max(2, self.axis.get_tick_space())
        least_gap = (_position_of(high) - _position_of(low)) / most_ticks
        ticks: list[float] = []
        for tick in _TICKS:
            gaps = abs(_position_of(ticks) - _position_of(tick))
            if low <= tick <= high and all(gaps > least_gap):
                ticks.append(tick)
        return sorted(ticks)
