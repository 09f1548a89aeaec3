"""A design's yield and its interval: from the model of S where that holds, or else by counting.

On the model, a chip surely passes if every target holds by more than the model's error there, and
surely fails if one misses by more. The interval runs from the first share to all but the second,
and is then widened for the finite number of chips. Each further solve goes where it settles the
most chips that are in doubt.
"""

import numpy as np
from scipy.special import betaincinv

from hsray.problems.columns import UNDECIDED
from hsray.scoring.response_model import ResponseModel
from hsray.scoring.verdict import YieldEstimate

_MODELLED_CHIPS = 4096
#: If all of these pass, the interval starts above 99 %. The model must be at least as sure.
_COUNTED_CHIPS = 400
# Solves that follow the fit: those that check it, and the most that are spent on it.
_FEWEST_CHECKS = 2
_MOST_CHECKS = 40
# The model's error is taken as this many times its usual one.
_ERROR_SIGMAS = 3.0
# With fewer chips than this in doubt, a further solve would hardly narrow the interval.
_FEW_DOUBTFUL_CHIPS = 4
_MOST_CANDIDATES = 256
# Chips are counted directly only if that is estimated to take no longer than this.
_MOST_COUNTING_SECONDS = 180
_CONFIDENCE = 0.95


def estimate_yield(
    model: ResponseModel, required: float, solve_seconds: float, decides: bool = True
) -> tuple[YieldEstimate, np.ndarray]:
    """Estimate the share of chips that meet every target.

    Args:
        model: The fitted model of S. It learns from each solve that this takes.
        required: The least yield that the job asks for, from 0 to 1.
        solve_seconds: What one solve costs. It is an estimate and no measurement, so that every
            machine makes the same choices.
        decides: Whether the yield decides the verdict. If not, its interval need only be narrow,
            and may hold the `required` share.

    Returns:
        The yield with its 95 % interval; and the share of the chips that miss each target, shaped
        (targets,).
    """
    chips = _sample_chips(len(model.scales))
    for _ in range(_FEWEST_CHECKS):
        borderline = _borderline_chips(model, chips)
        model.learn_at(_most_telling(model, borderline))

    for checks in range(_FEWEST_CHECKS, _MOST_CHECKS + 1):
        # The slacks and their errors are shaped (chips, targets).
        slacks = model.targets_at(chips).slacks
        errors = _ERROR_SIGMAS * np.outer(model.spread_at(chips), model.error_scales())
        surely_pass = (slacks >= errors).all(axis=1)
        may_pass = (slacks >= -errors).all(axis=1)
        doubtful = chips[may_pass & ~surely_pass]

        share = float((slacks >= 0).all(axis=1).mean())
        low, high = _interval(surely_pass.mean(), may_pass.mean(), len(chips))
        estimate = YieldEstimate(share, low, high, required, solves=len(model.places))

        counted_low, counted_high = _interval(share, share, _COUNTED_CHIPS)
        is_narrow = high - low <= counted_high - counted_low
        leaves_verdict_open = decides and estimate.word == UNDECIDED
        is_settled = is_narrow and not leaves_verdict_open
        few_are_doubtful = len(doubtful) <= _FEW_DOUBTFUL_CHIPS
        if is_settled or few_are_doubtful or checks == _MOST_CHECKS:
            break
        model.learn_at(_most_telling(model, doubtful))

    can_afford_counting = _COUNTED_CHIPS * solve_seconds <= _MOST_COUNTING_SECONDS
    if not is_narrow and can_afford_counting:
        return _counted(model, chips[:_COUNTED_CHIPS], required)
    return estimate, (slacks < 0).mean(axis=0)


def _counted(
    model: ResponseModel, chips: np.ndarray, required: float
) -> tuple[YieldEstimate, np.ndarray]:
    """Solve every one of the chips, and return what `estimate_yield` does."""
    passes = np.array([model.solved_margins(chip) >= 0 for chip in chips])
    share = float(passes.all(axis=1).mean())
    low, high = _interval(share, share, len(chips))
    estimate = YieldEstimate(share, low, high, required, len(chips), is_counted_directly=True)
    return estimate, 1 - passes.mean(axis=0)


def _interval(least_share: float, most_share: float, count: int) -> tuple[float, float]:
    """Return Clopper and Pearson's lower end for the first share, and upper end for the second."""
    tail = (1 - _CONFIDENCE) / 2
    fewest = least_share * count
    most = most_share * count
    low = 0.0
    if fewest > 0:
        low = float(betaincinv(fewest, count - fewest + 1, tail))
    high = 1.0
    if most < count:
        high = float(betaincinv(most + 1, count - most, 1 - tail))
    return low, high


def _sample_chips(variables: int) -> np.ndarray:
    """Draw evenly spread samples of the normal distribution, the same for every design."""
    from scipy.stats import qmc  # Here, as it is slow to import.

    return qmc.MultivariateNormalQMC(np.zeros(variables), rng=0).random(_MODELLED_CHIPS)


def _borderline_chips(model: ResponseModel, chips: np.ndarray) -> np.ndarray:
    """Return the chips that the smallest error of the model would move between met and missed."""
    least_slacks = model.targets_at(chips).slacks.min(axis=1)
    safety = abs(least_slacks) / model.spread_at(chips).clip(1e-12)
    return chips[np.argsort(safety, kind="stable")[:_MOST_CANDIDATES]]


def _most_telling(model: ResponseModel, chips: np.ndarray) -> np.ndarray:
    """Return the chip whose solve would remove the largest share of the doubt about all of them."""
    candidates = chips[:_MOST_CANDIDATES]
    covariance = model.covariance(candidates, candidates)
    variances = covariance.diagonal().clip(1e-9)
    squared_correlations = covariance**2 / np.outer(variances, variances)
    return candidates[squared_correlations.sum(axis=1).argmax()]
