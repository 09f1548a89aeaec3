"""Ctrl-C and SIGTERM, noted for the driver's loop, and acted on even if Ray never returns to it."""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NUMBERS = (signal.SIGINT, signal.SIGTERM)
# Well within the 30 s that Slurm and Kubernetes leave before they kill.
_PATIENCE_SECONDS = 8


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def catching(note: Callable[[int], None]) -> Iterator[None]:
    numbers = _NUMBERS if is_main_thread() else ()
    before = {number: signal.signal(number, lambda caught, _: note(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def watchdog(rescue: Callable[[int], None]) -> Iterator[None]:
    """Calls `rescue` on another thread if the block outlasts a signal for long.

    A call to a Ray whose head has died blocks for minutes, and Python's handlers wait for it.
    """
    if not is_main_thread():
        yield
        return
    listener, speaker = socket.socketpair()
    has_ended = threading.Event()

    def watch() -> None:
        while (heard := listener.recv(1)) and heard[0] not in _NUMBERS:
            pass
        if heard and not has_ended.wait(_PATIENCE_SECONDS):
            rescue(heard[0])

    speaker.setblocking(False)
    before = signal.set_wakeup_fd(speaker.fileno(), warn_on_full_buffer=False)
    (thread := threading.Thread(target=watch, daemon=True)).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        has_ended.set()
        speaker.shutdown(socket.SHUT_WR)
        thread.join()
        listener.close()
        speaker.close()
