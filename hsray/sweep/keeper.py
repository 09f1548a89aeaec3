"""Keep a worker node in its cluster: `python -m hsray.sweep.keeper ray start --block ...`.

A node that is cut off for some seconds is declared dead, and its Ray then exits. This program
starts it again, until it is itself told to stop.
"""

import signal
import subprocess
import sys
import threading

_PAUSE_SECONDS = 5


def keep_running(command: list[str]) -> None:
    """Run `command` again whenever it exits, until SIGTERM or SIGINT arrives."""
    is_stopped = threading.Event()
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(signal_number, lambda *_: is_stopped.set())
    while not is_stopped.is_set():
        with subprocess.Popen(command) as node:
            while node.poll() is None:
                if is_stopped.wait(timeout=1):
                    node.terminate()
                    return
        print(f"The node has left its cluster, and starts again in {_PAUSE_SECONDS} s.", flush=True)
        is_stopped.wait(timeout=_PAUSE_SECONDS)


if __name__ == "__main__":
    keep_running(sys.argv[1:])
