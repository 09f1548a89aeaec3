"""Text for a reader, wherever it is shown."""

import math
from collections.abc import Sequence

#: What is shown in place of a value that there is none of.
MISSING = "–"
COMPILING = "A solver is compiled at its first use on a machine, which can take a minute."

_SECONDS_IN_UNIT = {"days": 86400, "h": 3600, "min": 60, "s": 1}


def printable(text: str) -> str:
    """Spell out control characters, which would drive a terminal and which SVG cannot hold.

    Newlines and no-break spaces stay as they are.
    """
    pieces = []
    for character in text:
        if character.isprintable() or character in "\n\xa0":
            pieces.append(character)
        else:
            pieces.append(repr(character).strip("'"))
    return "".join(pieces)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, whose plural must end in s: "1 trial" or "1,200 trials"."""
    if count == 1:
        return f"{count:,} {noun}"
    return f"{count:,} {noun}s"


def capitalized(text: str) -> str:
    """Return the text with a capital first letter, and the rest unchanged."""
    return text[:1].upper() + text[1:]


def listed(items: Sequence[str]) -> str:
    """Join items as a sentence does: "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def duration(seconds: float) -> str:
    """Return a time in the largest unit of which it holds two, such as "2.5 h" or "90 min"."""
    if not math.isfinite(seconds):
        return MISSING
    for unit, unit_s in _SECONDS_IN_UNIT.items():
        if seconds >= 10 * unit_s:
            return f"{seconds / unit_s:,.0f} {unit}"
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.1f} {unit}"
    return f"{seconds:.2g} s"
