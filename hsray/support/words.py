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


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def listed(items: Sequence[str]) -> str:
    """Join items as a sentence does: "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return MISSING
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.{int(seconds < 10 * size)}f} {unit}"
    return f"{seconds:.2g} s"


def aligned(rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """Lay out a table, with its first `text_columns` to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        left = map(str.ljust, row[:text_columns], widths)
        right = map(str.rjust, row[text_columns:], widths[text_columns:])
        lines.append("  ".join([*left, *right]).rstrip())
    return "\n".join(lines)
