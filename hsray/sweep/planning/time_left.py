"""How long a running sweep will yet take, from what each of its stages costs."""

from collections.abc import Sequence
from typing import NamedTuple


class StageWork(NamedTuple):
    """The work that is left in one stage."""

    #: The number of its trials that have not started.
    waiting: int
    #: For each of its running trials, the share of its steps that is still to come.
    shares_left: Sequence[float]
    #: What one of its trials is seen to take, if any has run for long enough to tell.
    seen_seconds: float | None


def seconds_left(
    stages: Sequence[StageWork], estimated_seconds: Sequence[float], workers: int
) -> float | None:
    """Estimate the wall time until a sweep ends.

    A trial of a stage that has not been timed costs its estimate, corrected by the factor by which
    the estimate of the last timed stage was off.

    Args:
        stages: The work that is left in each stage.
        estimated_seconds: What one trial of each stage was expected to take.
        workers: How many trials run at once.

    Returns:
        The time in seconds, or None while no stage has been timed.
    """
    correction = None
    for stage, estimate_s in zip(reversed(stages), reversed(estimated_seconds), strict=True):
        if stage.seen_seconds:
            correction = stage.seen_seconds / estimate_s
            break
    if correction is None:
        return None

    total_s = 0.0
    for stage, estimate_s in zip(stages, estimated_seconds, strict=True):
        # However many workers there are, a stage lasts as long as its longest trial.
        if stage.waiting:
            longest_share = 1.0
        else:
            longest_share = max(stage.shares_left, default=0)
        trials_left = stage.waiting + sum(stage.shares_left)
        rounds = max(longest_share, trials_left / workers)
        trial_s = stage.seen_seconds or correction * estimate_s
        total_s += rounds * trial_s
    return total_s
