"""Note Ctrl-C and SIGTERM for the driver's loop, and act on them if Ray never returns to it."""

import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# Well within the 30 s that Slurm and Kubernetes leave before they kill.
_PATIENCE_SECONDS = 8


def is_main_thread() -> bool:
    """Say whether this is the main thread, the only one on which Python handles signals."""
    return threading.current_thread() is threading.main_thread()


@contextmanager
def catching(on_signal: Callable[[int], None]) -> Iterator[None]:
    """Handle Ctrl-C and SIGTERM during the block. Off the main thread, this does nothing.

    Args:
        on_signal: Is called with the signal's number, in place of the usual handler.
    """

    def handle(signal_number: int, _frame: object) -> None:
        on_signal(signal_number)

    usual_hook = sys.unraisablehook

    def drop_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
        # If `on_signal` raises within a hook of a fork, Python can only print the traceback.
        if not issubclass(unraisable.exc_type, KeyboardInterrupt):
            usual_hook(unraisable)

    previous_handlers = {}
    if is_main_thread():
        sys.unraisablehook = drop_interrupt
        for signal_number in _STOP_SIGNALS:
            previous_handlers[signal_number] = signal.signal(signal_number, handle)
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        for signal_number, handler in previous_handlers.items():
            # Python gives None for a handler that it did not install itself.
            signal.signal(signal_number, handler or signal.SIG_DFL)


@contextmanager
def watchdog(rescue: Callable[[int], None]) -> Iterator[None]:
    """Call `rescue` if the block goes on for long after Ctrl-C or SIGTERM.

    A call to a Ray whose head has died blocks for minutes, and Python's handlers wait for it. But
    Python writes each signal's number to a socket at once, where another thread can read it. Off
    the main thread, this does nothing.

    Args:
        rescue: Is called on that other thread, with the signal's number.
    """
    if not is_main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    has_ended = threading.Event()

    def watch() -> None:
        """Wait for a signal, and then for the end of the block."""
        signal_number = _wait_for_stop_signal(reader)
        if signal_number is not None and not has_ended.wait(_PATIENCE_SECONDS):
            rescue(signal_number)

    writer.setblocking(False)
    previous_descriptor = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous_descriptor)
        has_ended.set()
        writer.shutdown(socket.SHUT_WR)
        thread.join()
        reader.close()
        writer.close()


def _wait_for_stop_signal(reader: socket.socket) -> int | None:
    """Return the number of the first stop signal on the socket, or None if it closes before."""
    while received := reader.recv(1):
        if received[0] in _STOP_SIGNALS:
            return received[0]
    return None
