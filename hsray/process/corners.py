"""A corner: how a fabricated device differs from the drawn one."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Self

from hsray.errors import InputError

#: What each variable is called in a sentence, and the words for its two signs. `width_nm.MASK` and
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
    """The change of each variable that is not as drawn, in the order of their names."""

    changes: tuple[tuple[str, float], ...] = ()

    @classmethod
    def of(cls, changes: Mapping[str, object], allowed: Collection[str] | None = None) -> Self:
        """The corner with these changes. A variable's parts may be a mapping of their own."""
        flat: dict[str, float] = {}
        for name, value in changes.items():
            parts = value.items() if isinstance(value, Mapping) else [("", value)]
            for part, change in parts:
                key = f"{name}.{part}" if part else str(name)
                if allowed is not None and key not in allowed:
                    listed = ", ".join(allowed) or "none"
                    raise InputError(f"corner: '{key}' has no meaning here. Allowed: {listed}.")
                if isinstance(change, bool) or not (
                    isinstance(change, Real) and math.isfinite(change)
                ):
                    raise InputError(f"corner: {key} should be a number; got {change!r:.80}.")
                flat[key] = float(change)
        return cls(tuple(sorted(item for item in flat.items() if item[1])))

    def __getitem__(self, variable: str) -> float:
        return dict(self.changes).get(variable, 0.0)

    def __str__(self) -> str:
        phrases = []
        for key, change in sorted(self.changes, key=lambda item: not item[0].startswith("width")):
            name, _, part = key.partition(".")
            amount = f"{abs(change):.3g} nm" if name.endswith("_nm") else f"{abs(change):.3g}"
            phrases.append(f"{amount} {_WORDS[name][change < 0]}" + (f" in {part}" if part else ""))
        return " and ".join(phrases) or "as drawn"

    def width_nm(self, mask: str) -> float:
        """How much wider every line of the mask is. Each edge moves by half of that."""
        return self["width_nm"] + self[f"width_nm.{mask}"]

    def overlay_nm(self, place: int) -> tuple[float, float]:
        """How far the mask at this place in the stack lies from the first, along x and y."""
        return (self["overlay_x_nm"], self["overlay_y_nm"]) if place else (0.0, 0.0)


AS_DRAWN = Corner()


def corners_of(limits: Mapping[str, float]) -> tuple[Corner, ...]:
    """As drawn, and then every combination of the two signs of each limit."""
    signed = product(*((-limit, limit) for limit in limits.values()))
    combined = (Corner.of(dict(zip(limits, changes, strict=True))) for changes in signed)
    return tuple(dict.fromkeys([AS_DRAWN, *combined]))
