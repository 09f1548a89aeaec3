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

_BAR_SECONDS = 1
_LINE_SECONDS = 15
_SETUP_SECONDS = 8


class Progress:
    """Writes to standard error. A terminal that has gone away does not stop the sweep."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._shown_time = time.monotonic()
        self._most_running = 0
        #: When the first trial began. It is infinite before that, and once the wait is explained.
        self._start_time = math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def say(self, message: str) -> None:
        text = printable(message)
        try:
            if self._live.is_started:
                self._console.print(text, soft_wrap=True)
            else:
                print(text, file=sys.stderr, flush=True)
        except OSError:
            pass

    def show(self, ledger: Ledger, estimated_seconds: Sequence[float]) -> None:
        """`estimated_seconds` has what a trial of each stage should take."""
        now = time.monotonic()
        if ledger.running and not self._most_running:
            self._start_time = now
        self._most_running = max(self._most_running, ledger.running)
        if now - self._start_time > _SETUP_SECONDS and ledger.is_setting_up:
            self.say(f"Setting up the first trials. {COMPILING}")
            self._start_time = math.inf
        has_bar = self._console.is_terminal and not self._console.is_dumb_terminal
        if now - self._shown_time < (_BAR_SECONDS if has_bar else _LINE_SECONDS):
            return
        self._shown_time = now
        if not has_bar:
            self.say(self._line(ledger, estimated_seconds))
            return
        row = Table.grid(padding=(0, 1))
        done = ledger.planned - ledger.remaining + ledger.partly_done
        row.add_row(
            ProgressBar(ledger.planned, done, width=24), self._line(ledger, estimated_seconds)
        )
        self._live.start()
        self._live.update(row, refresh=True)

    def _line(self, ledger: Ledger, estimated_seconds: Sequence[float]) -> str:
        parts = [f"{ledger.planned - ledger.remaining:,}/{ledger.planned:,} trials"]
        parts += [f"{ledger.counts[s]:,} {s}" for s in ("failed", "pruned") if ledger.counts[s]]
        parts.append(f"{ledger.running} running" if ledger.running else "waiting for a worker")
        if left := seconds_left(ledger.stages(), estimated_seconds, self._most_running or 1):
            parts.append(f"about {duration(left)} left")
        return ", ".join(parts)
