"""Text for a reader, wherever it is shown."""

import math
from collections.abc import Sequence

MISSING = "–"
COMPILING = "A solver is compiled at its first use on a machine, which can take a minute."


def printable(text: str) -> str:
    """Control characters spelled out. They would drive a terminal, and SVG cannot hold them."""
    return "".join(c if c.isprintable() or c in "\n\xa0" else repr(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return MISSING
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.{int(seconds < 10 * size)}f} {unit}"
    return f"{seconds:.2g} s"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table, with its first column to the left and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in rows
    )
