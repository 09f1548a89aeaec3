"""A sign of life from a command that takes more than a moment."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_FIRST_SECONDS = 3
# A log file gets a line now and then; a terminal has one line rewritten.
_LOG_SECONDS, _TERMINAL_SECONDS = 30, 1


@contextmanager
def waiting(task: str) -> Iterator[None]:
    stream, began, done = sys.stderr, time.monotonic(), threading.Event()
    is_terminal = stream.isatty()

    def tick() -> None:
        pause, line = _FIRST_SECONDS, ""
        while not done.wait(pause):
            line = f"{task}, {time.monotonic() - began:.0f} s so far"
            print(line, end="\r" if is_terminal else "\n", file=stream, flush=True)
            pause = _TERMINAL_SECONDS if is_terminal else _LOG_SECONDS
        if is_terminal and line:
            print(" " * len(line), end="\r", file=stream, flush=True)

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
