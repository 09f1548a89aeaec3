"""A grating that obeys the Bragg condition, for a run to start from."""

import math

import numpy as np

from hsray.geometry.region import Region
from hsray.geometry.teeth import Teeth
from hsray.problems.coupler.settings import CouplerSettings
from hsray.problems.waveguide.bragg import BraggCondition

# The trenches' share of a period: the ranges of the first one's, and of the widest's.
_FIRST_SHARES, _WIDEST_SHARES = (0.15, 0.3), (0.3, 0.6)
# Of the fibre's diameter: the range of the length over which they widen.
_RAMPS = (0.2, 0.7)
# The range of a deeper trench's share of the one above it.
_DEEP_SHARES = (0.35, 0.7)


def bragg_teeth(settings: CouplerSettings, region: Region, seed: int) -> Teeth:
    """Trenches that widen from the guide on, each in the period that sends light to the fibre.

    A deeper trench lies at the far end of the one above it: that step sends the light up.
    """
    rng, bragg = np.random.default_rng(seed), BraggCondition.of(settings)
    first, widest, ramp = (rng.uniform(*each) for each in (_FIRST_SHARES, _WIDEST_SHARES, _RAMPS))
    # For each mask, the share of the etched length that is etched on it.
    depths = np.cumprod([1, *rng.uniform(*_DEEP_SHARES, len(bragg.masks) - 1)])
    diameter_nm = settings.fibre.diameter_nm
    x_nm = max(0.0, settings.fibre.place_nm(settings.size_nm)[0] - 0.55 * diameter_nm)
    start_nm, edges_nm = x_nm, {mask: list[float]() for mask in region.masks}
    while True:
        share = np.interp(x_nm - start_nm, [0, ramp * diameter_nm], [first, max(first, widest)])
        period_nm = bragg.period_nm(share * depths)
        if not (math.isfinite(period_nm) and x_nm + period_nm <= settings.length_nm):
            return Teeth(region, {mask: np.array(own) for mask, own in edges_nm.items()})
        for mask, depth in zip(bragg.masks, depths, strict=True):
            edges_nm[mask] += [x_nm + share * (1 - depth) * period_nm, x_nm + share * period_nm]
        x_nm += period_nm
