"""The statistics behind the tables, on plain arrays."""

import math

import numpy as np

# With fewer values, even their whole range covers the true median less than 9 times in 10.
FEWEST_FOR_INTERVAL = 5
_RESAMPLES = 2000


def median_interval(values: np.ndarray) -> tuple[float, float]:
    """The 95 % percentile-bootstrap interval of the median. The same values give the same one."""
    if len(values) < FEWEST_FOR_INTERVAL:
        return math.nan, math.nan
    resamples = np.random.default_rng(0).choice(np.sort(values), (_RESAMPLES, len(values)))
    low, high = np.quantile(np.median(resamples, axis=1), [0.025, 0.975])
    return float(low), float(high)


def sign_test(wins: int, losses: int) -> float:
    """The chance that a fair coin gives a split at least this uneven, either way."""
    games = wins + losses
    tail = sum(math.comb(games, count) for count in range(min(wins, losses) + 1))
    return min(1.0, 2 * tail / 2**games)


def best_rank_quantiles(count: int, k: int, chances: list[float]) -> np.ndarray:
    """For each chance, the rank (0 is best) that the best of `k` out of `count` reaches with it."""
    ranks = np.arange(count)
    # Entry r is the chance that none of the k has rank r or better.
    all_missed = np.cumprod(np.maximum(count - k - ranks, 0) / (count - ranks))
    return np.searchsorted(1 - all_missed, np.array(chances) - 1e-12)
