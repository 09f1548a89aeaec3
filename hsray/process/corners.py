"""A corner: how a fabricated device differs from the drawn one."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Self

from hsray.errors import InputError

#: The words for a positive and for a negative change of each variable. `width_nm.MASK` and
#: `index.MATERIAL` change one mask and one material alone.
_WORDS = {
    "width_nm": ("wider", "narrower"),
    "thickness_nm": ("thicker", "thinner"),
    "etch_depth_nm": ("deeper in its etch", "shallower in its etch"),
    "overlay_x_nm": ("misaligned towards +x", "misaligned towards -x"),
    "overlay_y_nm": ("misaligned towards +y", "misaligned towards -y"),
    "index": ("higher in index", "lower in index"),
}


@dataclass(frozen=True)
class Corner:
    """One way in which a fabricated chip differs from the drawn one.

    `corner["thickness_nm"]` gives the change of a variable, and `str(corner)` a phrase like
    "20 nm wider and 5 nm thinner".
    """

    #: The name and the change of each variable that is not as drawn, in the order of the names.
    changes: tuple[tuple[str, float], ...] = ()

    @classmethod
    def of(cls, changes: Mapping[str, object], allowed: Collection[str] | None = None) -> Self:
        """Build the corner with these changes.

        Args:
            changes: The change of each variable, in the unit that its name ends in. The parts of a
                variable may be a mapping: `{"width_nm": {"rib": 5}}` is `{"width_nm.rib": 5}`.
            allowed: The dotted names that have a meaning. By default no name is refused.

        Returns:
            The corner. Changes of 0 are left out, so that equal corners compare equal.

        Raises:
            InputError: A name is not allowed, or a change is no finite number.
        """
        numbers: dict[str, float] = {}
        for variable, change in _by_dotted_name(changes):
            if allowed is not None and variable not in allowed:
                listed = ", ".join(allowed) or "none"
                raise InputError(f"corner: '{variable}' has no meaning here. Allowed: {listed}.")
            numbers[variable] = _as_number(variable, change)
        nonzero = [(variable, change) for variable, change in numbers.items() if change]
        return cls(tuple(sorted(nonzero)))

    def __getitem__(self, variable: str) -> float:
        return dict(self.changes).get(variable, 0.0)

    def __str__(self) -> str:
        widths_first = sorted(self.changes, key=lambda item: not item[0].startswith("width"))
        phrases = [_phrase(variable, change) for variable, change in widths_first]
        return " and ".join(phrases) or "as drawn"

    def width_nm(self, mask: str) -> float:
        """Return how much wider every line of the mask is. Each edge moves by half of that."""
        return self["width_nm"] + self[f"width_nm.{mask}"]

    def overlay_nm(self, place: int) -> tuple[float, float]:
        """Return how far the mask at this place in `Stack.masks` lies from the first, as (x, y)."""
        if not place:
            return 0.0, 0.0
        return self["overlay_x_nm"], self["overlay_y_nm"]


AS_DRAWN = Corner()


def corners_of(limits: Mapping[str, float]) -> tuple[Corner, ...]:
    """List the corners of a process window.

    Args:
        limits: How far each variable may be off either way, by its dotted name.

    Returns:
        `AS_DRAWN`, and then every combination of the two signs of each limit, each corner once.
    """
    extremes = [(-limit, limit) for limit in limits.values()]
    corners = [AS_DRAWN]
    for changes in product(*extremes):
        corners.append(Corner.of(dict(zip(limits, changes, strict=True))))
    return tuple(dict.fromkeys(corners))


def _by_dotted_name(changes: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """Yield each change with its variable's name, which for a part is like "width_nm.rib"."""
    for name, value in changes.items():
        if not isinstance(value, Mapping):
            yield str(name), value
            continue
        for part, change in value.items():
            if part:
                yield f"{name}.{part}", change
            else:
                yield str(name), change


def _as_number(variable: str, change: object) -> float:
    if isinstance(change, Real) and not isinstance(change, bool) and math.isfinite(change):
        return float(change)
    raise InputError(f"corner: {variable} should be a number; got {change!r:.80}.")


def _phrase(variable: str, change: float) -> str:
    """Put one change into words, like "5 nm narrower in rib"."""
    name, _, part = variable.partition(".")
    if_positive, if_negative = _WORDS[name]
    words = [f"{abs(change):.3g}"]
    if name.endswith("_nm"):
        words.append("nm")
    if change < 0:
        words.append(if_negative)
    else:
        words.append(if_positive)
    if part:
        words.append(f"in {part}")
    return " ".join(words)
