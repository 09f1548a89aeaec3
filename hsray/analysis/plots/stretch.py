"""An axis in percent that is stretched towards 100, where good designs crowd."""

from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Locator, NullLocator

# The axis is logarithmic in the shortfall, but linear within this many points of 100.
_LINEAR_POINTS = 0.1
# The first ones win where there is no room for all.
_TICKS = [99, 90, 99.9, 0, 100, 97, 99.7, 70, 95, 99.5, 50, 98, 99.8, 80, 99.95]


def crowds_near_100(percents: Any) -> bool:
    shortfall = 100 - np.asarray(percents, float)[np.isfinite(percents)]
    if len(shortfall) == 0:
        return False
    near = max(np.quantile(shortfall, 0.1), _LINEAR_POINTS)
    return bool(near < 3 and shortfall.max() > 10 * near)


def stretch(axis: Axis) -> None:
    set_scale = axis.axes.set_xscale if axis is axis.axes.xaxis else axis.axes.set_yscale
    set_scale("function", functions=(_position, lambda at: 100 + _LINEAR_POINTS * np.sinh(at)))
    axis.set_major_locator(_RoomyTicks())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())
    axis.axes.autoscale_view()


def _position(percent: Any) -> Any:
    return np.arcsinh((np.asarray(percent) - 100) / _LINEAR_POINTS)


class _RoomyTicks(Locator):
    axis: Any

    def __call__(self) -> list[float]:
        low, high = sorted(self.axis.get_view_interval())
        room = (_position(high) - _position(low)) / max(2, self.axis.get_tick_space())
        ticks: list[float] = []
        for tick in _TICKS:
            if low <= tick <= high and all(abs(_position(ticks) - _position(tick)) > room):
                ticks.append(tick)
        return sorted(ticks)
