"""The straight guides that meet a design region. Whatever draws a guide asks here where it lies."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsray.errors import SolverError

#: For each side of the region: the axis along which its guides run, and their outward sign.
SIDES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}
#: The name of the mask of a design that has only one.
CORE = "core"

_SIDE_BY_DIRECTION = {direction: side for side, direction in SIDES.items()}
_CLOCKWISE_SIDES = ("left", "top", "right", "bottom")


@dataclass(frozen=True)
class Guide:
    """A straight strip on one mask, which runs outwards from a side of the design region.

    Attributes:
        side: One of `SIDES`.
        offset_nm: The place of its centre, from the middle of that side towards higher x or y.
        width_nm: The strip's width.
        mask: The name of the mask on which it is drawn.
    """

    side: str
    offset_nm: float
    width_nm: float
    mask: str = CORE

    @property
    def axis(self) -> int:
        """The axis along which it runs: 0 for x, and 1 for y."""
        return SIDES[self.side][0]

    @property
    def outward(self) -> int:
        """The sign of the direction along its axis that leads away from the region."""
        return SIDES[self.side][1]

    @property
    def clockwise_place(self) -> tuple[int, float]:
        """A key that sorts guides from the bottom of the left side, as gdsfactory numbers ports."""
        side_number = _CLOCKWISE_SIDES.index(self.side)
        if self.side in ("left", "top"):
            return side_number, self.offset_nm
        return side_number, -self.offset_nm

    def widened(self, by_nm: float) -> "Guide":
        """Return the guide with `by_nm` added to its width. Raise `SolverError` if none is left."""
        if self.width_nm + by_nm <= 0:
            raise SolverError(f"nothing is left of a guide {self.width_nm:g} nm wide.")
        return replace(self, width_nm=self.width_nm + by_nm)

    def image(self, matrix: np.ndarray) -> "Guide":
        """Return the guide's image under a mirror or a turn, given as a 2 x 2 matrix on (x, y)."""
        new_axis = int(np.flatnonzero(matrix[:, self.axis])[0])
        new_outward = self.outward * int(matrix[new_axis, self.axis])
        offset_sign = int(matrix[1 - new_axis, 1 - self.axis])
        return replace(
            self,
            side=_SIDE_BY_DIRECTION[new_axis, new_outward],
            # Adding 0.0 turns -0.0 into 0.0.
            offset_nm=offset_sign * self.offset_nm + 0.0,
        )

    def box_nm(self, size_nm: Sequence[float], length_nm: float) -> np.ndarray:
        """Return the rectangle that the guide's first stretch covers.

        Args:
            size_nm: The design region's size along x and y.
            length_nm: How far the stretch runs from the region's side. It may be infinite.

        Returns:
            The bounds from the region's centre, shaped (x or y, low or high).
        """
        ends_nm = size_nm[self.axis] / 2 + np.array([0, length_nm])
        along_nm = np.sort(self.outward * ends_nm)
        across_nm = self.offset_nm + np.array([-0.5, 0.5]) * self.width_nm
        if self.axis == 0:
            return np.array([along_nm, across_nm])
        return np.array([across_nm, along_nm])


def covered_by(
    guides: Iterable[Guide], size_nm: Sequence[float], bounds_nm: Sequence[np.ndarray]
) -> np.ndarray:
    """Return the share of each rectangle of a grid that the guides cover.

    Args:
        guides: The guides, taken as endless. One that is listed twice counts once.
        size_nm: The design region's size along x and y.
        bounds_nm: The grid's lines along x and along y, measured from the region's centre.

    Returns:
        The shares, shaped (x, y). Where different guides overlap, their shares add up.
    """
    x_bounds_nm, y_bounds_nm = bounds_nm
    covered = np.zeros((len(x_bounds_nm) - 1, len(y_bounds_nm) - 1))
    for guide in dict.fromkeys(guides):
        x_span_nm, y_span_nm = guide.box_nm(size_nm, length_nm=np.inf)
        along_x = overlap_shares(x_bounds_nm, x_span_nm)
        along_y = overlap_shares(y_bounds_nm, y_span_nm)
        covered += along_x @ along_y.T
    return covered


def overlap_shares(bounds: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return how the intervals of one grid on a line are shared among those of another.

    Args:
        bounds: The m + 1 rising ends of m intervals.
        others: The n + 1 rising ends of n intervals, in the same unit.

    Returns:
        An array (m, n), whose entry [i, j] is the share of interval i that lies in the other j.
    """
    others_within = others.clip(bounds[:-1, None], bounds[1:, None])
    return np.diff(others_within, axis=1) / np.diff(bounds)[:, None]
