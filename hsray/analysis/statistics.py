"""The statistics behind the tables, on plain arrays."""

import math

import numpy as np
from scipy.special import bdtrc

# With fewer values, even their whole range covers the true median less than 9 times in 10.
FEWEST_FOR_INTERVAL = 5


def median_interval(values: np.ndarray) -> tuple[float, float]:
    """The 95 % percentile-bootstrap interval of the median, over all resamples at once.

    Of an even count's two middle values, each end takes the one that lies further out.
    """
    count = len(values)
    if count < FEWEST_FOR_INTERVAL:
        return math.nan, math.nan
    # A resample's middle is at or below a value if half of its draws are.
    at_or_below = bdtrc((count - 1) // 2, count, np.arange(1, count + 1) / count)
    rank, ordered = np.searchsorted(at_or_below, 0.025), np.sort(values)
    return float(ordered[rank]), float(ordered[-1 - rank])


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
