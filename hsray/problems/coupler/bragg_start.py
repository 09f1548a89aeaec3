"""A grating that obeys the Bragg condition, for a run to start from."""

import numpy as np

from hsray.geometry.region import Region
from hsray.geometry.teeth import Teeth
from hsray.problems.coupler.coupler_settings import CouplerSettings
from hsray.problems.waveguide.bragg_condition import BraggCondition

# A seed draws one value from each of these ranges.
# The widths of trenches, as shares of a period:
_FIRST_TRENCH_SHARES = (0.17, 0.3)
_WIDEST_TRENCH_SHARES = (0.3, 0.6)
_DEEP_TRENCH_SHARES = (0.17, 0.25)
# The length over which the trenches widen, in diameters of the fibre:
_RAMP_DIAMETERS = (0.2, 0.7)
# The length before the deeper trenches begin, in the same unit:
_SHALLOW_DIAMETERS = (0, 0.25)

# The first trench lies this many diameters before the fibre's middle.
_LEAD_DIAMETERS = 0.55


def bragg_teeth(settings: CouplerSettings, region: Region, seed: int, stretch: float) -> Teeth:
    """Draw an apodized grating, whose trenches widen from the guide on.

    A deeper trench lies at the near end of the one above it: that step sends the light up.

    Args:
        settings: The coupler.
        region: Its design region.
        seed: It draws the widths of the trenches, and how quickly they grow.
        stretch: The factor by which each period is longer than the Bragg condition asks.

    Returns:
        As many whole periods as fit before the design's right end.
    """
    bragg = BraggCondition.of(settings)
    rng = np.random.default_rng(seed)
    first_share = rng.uniform(*_FIRST_TRENCH_SHARES)
    widest_share = rng.uniform(*_WIDEST_TRENCH_SHARES)
    ramp_diameters = rng.uniform(*_RAMP_DIAMETERS)
    shallow_diameters = rng.uniform(*_SHALLOW_DIAMETERS)
    deep_share = rng.uniform(*_DEEP_TRENCH_SHARES)

    diameter_nm = settings.fibre.diameter_nm
    start_nm = max(0.0, settings.fibre_x_nm - _LEAD_DIAMETERS * diameter_nm)
    edges_nm: dict[str, list[float]] = {mask: [] for mask in region.masks}
    x_nm = start_nm
    while True:
        passed_diameters = (x_nm - start_nm) / diameter_nm
        # For each mask, the share of the period that is etched on it.
        shares = np.zeros(len(bragg.masks))
        shares[0] = np.interp(passed_diameters, [0, ramp_diameters], [first_share, widest_share])
        if passed_diameters >= shallow_diameters and len(shares) > 1:
            shares[1:] = deep_share
            shares[0] = deep_share + shares[0] * (1 - 2 * deep_share)
        period_nm = stretch * bragg.period_nm(shares)
        if not 0 < period_nm <= settings.length_nm - x_nm:
            break
        for mask, share in zip(bragg.masks, shares, strict=True):
            if share:
                edges_nm[mask] += [x_nm, x_nm + share * period_nm]
        x_nm += period_nm
    return Teeth(region, {mask: np.array(edges) for mask, edges in edges_nm.items()})
