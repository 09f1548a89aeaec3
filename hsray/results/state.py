"""How far a sweep is, and what became of each trial, in the words that every view uses."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from hsray.problems.columns import TARGET_MARGINS, UNDECIDED, VERDICT
from hsray.results import contents
from hsray.results.lock import driver_is_alive
from hsray.results.reading_results import Results
from hsray.results.storage import Storage

StateWord = Literal["running", "stopped", "dead", "done"]

# A driver saves at least twice a minute, so one that is silent for this long is dead.
_LONGEST_SILENCE_S = 600
_ENDED_STATUSES = ("finished", "pruned", "failed")
_ADVICE = {
    "stopped": " Run its job again to continue.",
    "dead": " Its driver ended without saving. Run its job again to continue.",
}


@dataclass(frozen=True)
class SweepState:
    """How far a sweep had come when its driver last saved. `str` gives it as a sentence."""

    #: A sweep is `stopped` if its driver ended early and said so, and `dead` if it vanished.
    word: StateWord
    #: The number of trials that the sweep has once it is done.
    planned: int
    #: The number of trials that have ended, by status.
    counts: Mapping[str, int]
    #: The trials that have begun and not ended, each with its id, cell, seed and steps.
    open_trials: list[dict[str, Any]]

    @classmethod
    def read(cls, storage: Storage) -> Self:
        """Read the state from a results folder's progress file and its driver's lock."""
        # The lock is read first, as a driver writes its last state before it lets go of the folder.
        is_alive = driver_is_alive(storage)
        progress = contents.read_progress(storage)
        return cls(
            word=_state_word(progress, is_alive),
            planned=progress.get("planned", 0),
            counts={status: progress.get(status, 0) for status in _ENDED_STATUSES},
            open_trials=progress.get("running", []),
        )

    def with_table(self, results: Results) -> Self:
        """Return this state with the counts of a trials table, which may be older or newer."""
        trials = results.trials
        ended_ids = set(trials["trial_id"])
        word = self.word
        if word == "stopped" and len(trials) >= results.planned_trials:
            word = "done"
        return type(self)(
            word=word,
            planned=results.planned_trials,
            counts={status: int((trials["status"] == status).sum()) for status in self.counts},
            open_trials=[trial for trial in self.open_trials if trial["trial_id"] not in ended_ids],
        )

    @property
    def open_word(self) -> str:
        """What has become of the open trials: `running` or `interrupted`."""
        if self.word == "running":
            return "running"
        return "interrupted"

    @property
    def all_counts(self) -> dict[str, int]:
        """The `counts`, followed by those of the open trials and of the trials not yet begun."""
        if self.word == "running":
            waiting_word = "to come"
        else:
            waiting_word = "not begun"
        open_count = len(self.open_trials)
        waiting_count = max(0, self.planned - sum(self.counts.values()) - open_count)
        return {**self.counts, self.open_word: open_count, waiting_word: waiting_count}

    def __str__(self) -> str:
        listed = ", ".join(
            f"{count:,} {word}"
            for word, count in self.all_counts.items()
            if count or word in self.counts
        )
        advice = _ADVICE.get(self.word, "")
        return f"The sweep is {self.word}: {listed}, of {self.planned:,} planned.{advice}"


def _state_word(progress: Mapping[str, Any], is_alive: bool | None) -> StateWord:
    """Name a sweep's state. `is_alive` is None if its driver cannot be seen from this machine."""
    if progress.get("state") == "complete":
        return "done"
    if progress.get("state") != "running":
        return "stopped"
    if is_alive is None:
        is_alive = time.time() - progress["updated_at"] < _LONGEST_SILENCE_S
    if is_alive:
        return "running"
    return "dead"


def fate_of(row: Mapping[str, Any]) -> str:
    """Say in a few words what became of a trial that has ended.

    Args:
        row: Its row of the trials table.

    Returns:
        `failed`, `pruned`, `breaks the rule`, or its verdict. A trial that is undecided and has
        no targets is just `finished`.
    """
    if row["status"] != "finished":
        return row["status"]
    if row.get("feasible") == 0:
        return "breaks the rule"
    has_targets = isinstance(row.get(TARGET_MARGINS), str)
    if row[VERDICT] == UNDECIDED and not has_targets:
        return "finished"
    return row[VERDICT]
