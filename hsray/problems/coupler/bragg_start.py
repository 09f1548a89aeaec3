"""A grating that obeys the Bragg condition, for a run to start from."""

import numpy as np

from hsray.geometry.region import Region
from hsray.geometry.teeth import Teeth
from hsray.problems.coupler.coupler_settings import CouplerSettings
from hsray.problems.waveguide.bragg_condition import BraggCondition

# Of a period: the ranges of the first trench's share, of the widest's, and of a deeper trench's.
_FIRST_SHARES, _WIDEST_SHARES, _DEEP_SHARES = (0.17, 0.3), (0.3, 0.6), (0.17, 0.25)
# Of the fibre's diameter: the ranges of the length over which they widen, and of that before the
# deeper trenches begin.
_RAMPS, _SHALLOW_LENGTHS = (0.2, 0.7), (0, 0.25)


def bragg_teeth(settings: CouplerSettings, region: Region, seed: int, stretch: float) -> Teeth:
    """Trenches that widen from the guide on, each in `stretch` times the Bragg period.

    A deeper trench lies at the near end of the one above it: that step sends the light up.
    """
    rng, bragg = np.random.default_rng(seed), BraggCondition.of(settings)
    ranges = _FIRST_SHARES, _WIDEST_SHARES, _RAMPS, _SHALLOW_LENGTHS, _DEEP_SHARES
    first, widest, ramp, shallow, deep = (rng.uniform(*each) for each in ranges)
    diameter_nm = settings.fibre.diameter_nm
    x_nm = max(0.0, settings.fibre.place_nm(settings.size_nm)[0] - 0.55 * diameter_nm)
    start_nm, edges_nm = x_nm, {mask: list[float]() for mask in region.masks}
    while True:
        passed = (x_nm - start_nm) / diameter_nm
        # For each mask, the share of the period that is etched on it.
        shares = np.zeros(len(bragg.masks))
        shares[0] = np.interp(passed, [0, ramp], [first, widest])
        if passed >= shallow and len(shares) > 1:
            shares[1:] = deep
            shares[0] = deep + shares[0] * (1 - 2 * deep)
        period_nm = stretch * bragg.period_nm(shares)
        if not (0 < period_nm <= settings.length_nm - x_nm):
            return Teeth(region, {mask: np.array(own) for mask, own in edges_nm.items()})
        for mask, share in zip(bragg.masks, shares, strict=True):
            edges_nm[mask] += [x_nm, x_nm + share * period_nm] if share else []
        x_nm += period_nm
