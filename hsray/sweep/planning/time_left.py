"""How long a running sweep will yet take, from what each of its stages costs."""

from collections.abc import Sequence
from typing import NamedTuple


class StageWork(NamedTuple):
    """What is left of one stage."""

    waiting: int
    #: For each of its running trials, the share of its steps that is still to come.
    shares_left: Sequence[float]
    #: What one of its trials is seen to take, if any has run for long enough to tell.
    seen_seconds: float | None


def seconds_left(
    stages: Sequence[StageWork], estimated_seconds: Sequence[float], workers: int
) -> float | None:
    """A stage that has not begun costs its estimate, times the error of those that have."""
    pairs = list(zip(stages, estimated_seconds, strict=True))
    seen = [(stage.seen_seconds, estimate) for stage, estimate in pairs if stage.seen_seconds]
    if not seen:
        return None
    factor, total = seen[-1][0] / seen[-1][1], 0.0
    for stage, estimate in pairs:
        longest = 1 if stage.waiting else max(stage.shares_left, default=0)
        rounds = max(longest, (stage.waiting + sum(stage.shares_left)) / workers)
        total += rounds * (stage.seen_seconds or factor * estimate)
    return total
