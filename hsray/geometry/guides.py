"""The straight guides that meet a design region. Whatever draws a guide asks here where it lies."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsray.errors import SolverError

#: For each side of the region: the axis along which its guides run, and their outward sign.
SIDES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}
#: The name of the mask of a design that has only one.
CORE = "core"


@dataclass(frozen=True)
class Guide:
    """A strip on one mask. `offset_nm` runs from the middle of its side towards higher x or y."""

    side: str
    offset_nm: float
    width_nm: float
    mask: str = CORE

    @property
    def axis(self) -> int:
        return SIDES[self.side][0]

    @property
    def outward(self) -> int:
        return SIDES[self.side][1]

    @property
    def clockwise_place(self) -> tuple[int, float]:
        """A key that sorts guides from the bottom of the left side, as gdsfactory numbers ports."""
        side = ("left", "top", "right", "bottom").index(self.side)
        return side, self.offset_nm if side < 2 else -self.offset_nm

    def widened(self, by_nm: float) -> "Guide":
        if self.width_nm + by_nm <= 0:
            raise SolverError(f"nothing is left of a guide {self.width_nm:g} nm wide.")
        return replace(self, width_nm=self.width_nm + by_nm)

    def image(self, matrix: np.ndarray) -> "Guide":
        """Where a mirror or a turn, as a 2 x 2 matrix on (x, y), takes it."""
        axis = int(np.flatnonzero(matrix[:, self.axis])[0])
        place = axis, self.outward * int(matrix[axis, self.axis])
        side = next(name for name in SIDES if SIDES[name] == place)
        turn = int(matrix[1 - axis, 1 - self.axis])
        return replace(self, side=side, offset_nm=turn * self.offset_nm + 0.0)

    def box_nm(self, size_nm: Sequence[float], length_nm: float) -> np.ndarray:
        """Its first `length_nm`, measured from the region's centre: (x or y, low or high)."""
        along = np.sort(self.outward * (size_nm[self.axis] / 2 + np.array([0, length_nm])))
        across = self.offset_nm + np.array([-0.5, 0.5]) * self.width_nm
        return np.array([along, across] if self.axis == 0 else [across, along])


def covered_by(
    guides: Iterable[Guide], size_nm: Sequence[float], bounds_nm: Sequence[np.ndarray]
) -> np.ndarray:
    """The share of each rectangle of a grid that the guides cover, shaped (x, y).

    `bounds_nm` holds the grid's lines along x and along y, measured from the region's centre.
    """
    covered = np.zeros([len(bounds) - 1 for bounds in bounds_nm])
    for guide in dict.fromkeys(guides):
        along_x, along_y = map(overlap_shares, bounds_nm, guide.box_nm(size_nm, np.inf))
        covered += along_x @ along_y.T
    return covered


def overlap_shares(bounds: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The share of each stretch between `bounds` that lies in each stretch between `others`."""
    overlaps = np.diff(others.clip(bounds[:-1, None], bounds[1:, None]), axis=1)
    return overlaps / np.diff(bounds)[:, None]
