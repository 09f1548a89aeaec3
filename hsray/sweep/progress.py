"""What a running sweep shows: a bar on a terminal, and a line now and then in a log."""

import math
import sys
import time
from collections.abc import Sequence
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from hsray.support.words import COMPILING, duration, printable
from hsray.sweep.ledger import Ledger
from hsray.sweep.planning.time_left import seconds_left

# The time between two updates of the bar, and between two lines in a log.
_BAR_SECONDS = 1
_LINE_SECONDS = 15
# A set-up that takes longer is explained to the user.
_SETUP_SECONDS = 8


class Progress:
    """The messages and the progress of a sweep, on standard error.

    A terminal that has gone away does not stop the sweep.
    """

    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._shown_time = time.monotonic()
        #: The most trials that have run at once, which is taken for the number of workers.
        self._most_running = 0
        #: When the first trial began. It is infinite before that, and once the wait is explained.
        self._first_trial_time = math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def say(self, message: str) -> None:
        """Print a message, above the bar if there is one."""
        text = printable(message)
        try:
            if self._live.is_started:
                self._console.print(text, soft_wrap=True)
            else:
                print(text, file=sys.stderr, flush=True)
        except OSError:
            pass

    def show(self, ledger: Ledger, estimated_seconds: Sequence[float]) -> None:
        """Update the bar or print a line, if it is time to. Call this as often as is convenient.

        Args:
            ledger: The state of the sweep.
            estimated_seconds: For each stage, what one of its trials should take.
        """
        now = time.monotonic()
        if ledger.running and not self._most_running:
            self._first_trial_time = now
        self._most_running = max(self._most_running, ledger.running)
        if now - self._first_trial_time > _SETUP_SECONDS and ledger.is_setting_up:
            self.say(f"Setting up the first trials. {COMPILING}")
            self._first_trial_time = math.inf

        silent_seconds = now - self._shown_time
        has_bar = self._console.is_terminal and not self._console.is_dumb_terminal
        if has_bar and silent_seconds >= _BAR_SECONDS:
            self._shown_time = now
            self._draw_bar(ledger, self._summary(ledger, estimated_seconds))
        elif not has_bar and silent_seconds >= _LINE_SECONDS:
            self._shown_time = now
            self.say(self._summary(ledger, estimated_seconds))

    def _draw_bar(self, ledger: Ledger, summary: str) -> None:
        bar = ProgressBar(
            total=ledger.planned, completed=ledger.ended + ledger.partly_done, width=24
        )
        row = Table.grid(padding=(0, 1))
        row.add_row(bar, summary)
        self._live.start()
        self._live.update(row, refresh=True)

    def _summary(self, ledger: Ledger, estimated_seconds: Sequence[float]) -> str:
        """Return a line like "12/40 trials, 1 failed, 4 running, about 3 min left"."""
        parts = [f"{ledger.ended:,}/{ledger.planned:,} trials"]
        for status in ("failed", "pruned"):
            if ledger.counts[status]:
                parts.append(f"{ledger.counts[status]:,} {status}")
        if ledger.running:
            parts.append(f"{ledger.running} running")
        else:
            parts.append("waiting for a worker")
        workers = self._most_running or 1
        remaining_seconds = seconds_left(ledger.stages(), estimated_seconds, workers)
        if remaining_seconds:
            parts.append(f"about {duration(remaining_seconds)} left")
        return ", ".join(parts)
