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

# A driver saves at least twice a minute, so one that is silent for this long is dead.
_SILENCE_SECONDS = 600
_ADVICE = {
    "stopped": " Run its job again to continue.",
    "dead": " Its driver ended without saving. Run its job again to continue.",
}


@dataclass(frozen=True)
class SweepState:
    """What a folder's driver last wrote of itself."""

    word: Literal["running", "stopped", "dead", "done"]
    planned: int
    #: By status, the trials that have ended.
    counts: Mapping[str, int]
    #: The trials that have begun and not ended, each with its id, cell, seed and steps.
    open_trials: list[dict[str, Any]]

    @classmethod
    def read(cls, storage: Storage) -> Self:
        # In this order, as a driver writes its last state before it lets go of the folder.
        is_alive = driver_is_alive(storage)
        progress = contents.read_progress(storage)
        word: Any = {"complete": "done", "running": "running"}.get(
            progress.get("state", ""), "stopped"
        )
        if word == "running":
            if is_alive is None:
                is_alive = time.time() - progress["updated_at"] < _SILENCE_SECONDS
            word = word if is_alive else "dead"
        counts = {status: progress.get(status, 0) for status in ("finished", "pruned", "failed")}
        return cls(word, progress.get("planned", 0), counts, progress.get("running", []))

    def with_table(self, results: Results) -> Self:
        """With the counts of a trials table, which may be older or newer than the state."""
        trials = results.trials
        counts = {status: int((trials["status"] == status).sum()) for status in self.counts}
        ended = {*trials["trial_id"]}
        opened = [trial for trial in self.open_trials if trial["trial_id"] not in ended]
        word = (
            "done"
            if self.word == "stopped" and len(trials) >= results.planned_trials
            else self.word
        )
        return type(self)(word, results.planned_trials, counts, opened)

    @property
    def open_word(self) -> str:
        """What has become of the open trials."""
        return "running" if self.word == "running" else "interrupted"

    @property
    def all_counts(self) -> dict[str, int]:
        """With the trials that have not ended."""
        rest = max(0, self.planned - sum(self.counts.values()) - len(self.open_trials))
        unbegun = "to come" if self.word == "running" else "not begun"
        return {**self.counts, self.open_word: len(self.open_trials), unbegun: rest}

    def __str__(self) -> str:
        shown = {word: n for word, n in self.all_counts.items() if n or word in self.counts}
        listed = ", ".join(f"{count:,} {word}" for word, count in shown.items())
        advice = _ADVICE.get(self.word, "")
        return f"The sweep is {self.word}: {listed}, of {self.planned:,} planned.{advice}"


def fate_of(row: Mapping[str, Any]) -> str:
    """What became of a trial that has ended, in a word or three."""
    if row["status"] != "finished":
        return row["status"]
    if row.get("feasible") == 0:
        return "breaks the rule"
    has_targets = isinstance(row.get(TARGET_MARGINS), str)
    if row[VERDICT] == UNDECIDED and not has_targets:
        return "finished"
    return row[VERDICT]
