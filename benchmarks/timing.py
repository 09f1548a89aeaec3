"""How the benchmarks time their work, and how they print it."""

import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One comparison. It holds when peer / ours >= `at_least`, or ours / peer <= `at_most`."""

    work: str
    peer: str
    ours: float
    theirs: float
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "s"
    note: str = ""

    @property
    def holds(self) -> bool:
        if self.at_most is not None:
            return self.ours / self.theirs <= self.at_most
        return self.theirs / self.ours >= (self.at_least or 0)

    def cells(self) -> list[str]:
        if self.at_most is not None:
            ratio, target = f"{self.ours / self.theirs:.3g}× the cost", f"≤ {self.at_most:g}×"
        else:
            ratio = f"{self.theirs / self.ours:.3g}× faster"
            target = f"≥ {self.at_least:g}×" if self.at_least else ""
        verdict = f"{target}: {'holds' if self.holds else 'MISSED'}" if target else ""
        amounts = [f"{amount:.3g} {self.unit}" for amount in (self.ours, self.theirs)]
        return [self.work, self.peer, *amounts, ratio, verdict, self.note]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def interleaved(
    works: Mapping[str, Callable[[], object]], repeats: int, turn_seconds: float = 1.0
) -> dict[str, float]:
    """Median seconds per call. The works take turns, so that a drifting machine slows them alike.

    In its turn a quick work is called again and again for `turn_seconds`, as a run would call it.
    The caller warms up whatever needs it.
    """
    samples: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(repeats):
        for name, work in works.items():
            turn = [seconds(work)]
            while sum(turn) < turn_seconds:
                turn.append(seconds(work))
            samples[name].append(statistics.median(turn))
    return {name: statistics.median(times) for name, times in samples.items()}


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux a spawned process inherits its parent's ru_maxrss.
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def markdown_table(rows: Iterable[Row]) -> str:
    header = ["Work", "Peer", "hsray", "Peer's", "Ratio", "Target", "Note"]
    lines = [header, ["---"] * len(header), *(row.cells() for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
