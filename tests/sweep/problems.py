"""Problems that take their time, or go wrong on request."""

import os
import sys
import time

from hsray.solvers import idle_cores


def fill(x, pause=0.0, fault=None, diary=None, lent=False):
    """Sleeps in place of a solver, so that a test is long enough to disturb and costs no CPU."""
    # The run that a test compares with, in its own process, need not wait.
    if "_pytest" not in sys.modules:
        time.sleep(pause)
    if diary:
        with open(diary, "a") as file:
            file.write(f"{os.getpid()}\n")
    if fault == "nice":
        raise RuntimeError(f"nice {os.nice(0)}")
    if fault == "raise":
        raise RuntimeError("the mesh is on fire")
    if fault == "crash":
        os._exit(1)
    if fault and fault.startswith("unless ") and not os.path.exists(fault.removeprefix("unless ")):
        raise RuntimeError(f"the licence server is down: no licence in {fault.split()[1]}")
    metrics = {"fill": x.mean()} | ({"lent": idle_cores.lent} if lent else {})
    loss = (x.mean() - 0.3) ** 2 + (x[0] - x[-1]).square().mean()
    return loss * (float("nan") if fault == "nan" else 1), metrics
