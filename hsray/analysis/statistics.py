"""The statistics behind the tables, on plain arrays."""

import math

import numpy as np
from scipy.special import bdtrc

# With fewer values, even their whole range covers the true median less than 9 times in 10.
FEWEST_FOR_INTERVAL = 5


def median_interval(values: np.ndarray) -> tuple[float, float]:
    """Return the 95 % percentile-bootstrap interval of the median.

    The interval is exact: it counts all resamples at once, and draws none. A resample's middle is
    at or below the i-th lowest of n values if half of its draws are, which has the chance

        P(X > floor((n - 1) / 2)),  where X ~ Binomial(n, i / n).

    Of an even count's two middle values, each end takes the one that lies further out.

    Args:
        values: The sample, shaped (n,), in any order and without NaN.

    Returns:
        The lower and the upper end. Both are NaN for fewer than `FEWEST_FOR_INTERVAL` values.
    """
    count = len(values)
    if count < FEWEST_FOR_INTERVAL:
        return math.nan, math.nan
    chance_at_or_below = bdtrc((count - 1) // 2, count, np.arange(1, count + 1) / count)
    rank = np.searchsorted(chance_at_or_below, 0.025)
    ordered = np.sort(values)
    return float(ordered[rank]), float(ordered[-1 - rank])


def sign_test(wins: int, losses: int) -> float:
    """Return the chance that a fair coin gives a split at least this uneven, either way.

    With n = wins + losses, p = min(1, 2 sum_{i <= min(wins, losses)} C(n, i) / 2^n).

    Args:
        wins: The number of pairs in which the first side is better.
        losses: The number in which it is worse. Ties count as neither.

    Returns:
        The exact two-sided p-value.
    """
    pairs = wins + losses
    tail = sum(math.comb(pairs, count) for count in range(min(wins, losses) + 1))
    return min(1.0, 2 * tail / 2**pairs)


def best_rank_quantiles(count: int, k: int, chances: list[float]) -> np.ndarray:
    """Return the rank that the best of `k` picks out of `count` reaches with each chance.

    The picks are drawn without replacement, so none of them has rank r or better with the chance

        prod_{i = 0..r} (count - k - i) / (count - i).

    Args:
        count: The number of ranked items. Rank 0 is the best.
        k: How many of them are picked, from 1 to `count`.
        chances: Probabilities between 0 and 1.

    Returns:
        For each chance, the best rank that is reached or beaten at least that often.
    """
    ranks = np.arange(count)
    chance_all_worse = np.cumprod(np.maximum(count - k - ranks, 0) / (count - ranks))
    # The allowance keeps rounding from missing a chance that is met exactly.
    return np.searchsorted(1 - chance_all_worse, np.array(chances) - 1e-12)
