"""The time left follows from each stage's own cost."""

import pytest

from hsray.sweep.planning.time_left import StageWork, seconds_left


def test_a_slow_last_stage_counts_before_it_begins():
    stages = [StageWork(6, [0.5, 0.5], 10), StageWork(1, [], None)]
    assert seconds_left(stages, [5, 300], workers=2) == pytest.approx(35 + 600)


def test_a_slow_first_stage_does_not_slow_the_many_trials_after_it():
    stages = [StageWork(0, [0.1], 600), StageWork(100, [], None)]
    assert seconds_left(stages, [600, 1], workers=2) == pytest.approx(60 + 50)


def test_nothing_is_promised_before_anything_is_seen():
    assert seconds_left([StageWork(5, [1.0], None)], [10], workers=1) is None
