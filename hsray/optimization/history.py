"""What a run remembers of its steps."""

import math
from collections.abc import Mapping

import numpy as np

# Frames are thinned to fit, so that a long run on a large design stays small.
_MOST_FRAME_BITS = 2**27
_COLUMN_PREFIX = "column_"


class History:
    """A row of metrics for each step, and frames of the binarized design as the run goes."""

    def __init__(self, shape: tuple[int, ...], steps: int) -> None:
        """Start an empty history, for a run of `steps` updates on designs of this `shape`."""
        self.rows: list[dict[str, float]] = []
        self._shape = shape
        self._frame_stride = max(1, math.ceil(steps * math.prod(shape) / _MOST_FRAME_BITS))
        self._packed_frames: list[np.ndarray] = []
        self._previous_design = np.empty(0)

    def record(self, design: np.ndarray, metrics: Mapping[str, float]) -> dict[str, float]:
        """Add the next step.

        Args:
            design: The step's pixels, before binarization.
            metrics: The step's metrics.

        Returns:
            The new row: the step's number, its metrics, and how far the design has moved.
        """
        step = len(self.rows)
        if step == 0:
            self._previous_design = design
        solid = design > 0.5
        was_solid = self._previous_design > 0.5
        row = {
            "step": step,
            **metrics,
            "flipped_pixels": int(np.count_nonzero(solid != was_solid)),
            "step_distance": sphere_distance(design, self._previous_design),
        }
        self.rows.append(row)
        if step % self._frame_stride == 0:
            self._packed_frames.append(np.packbits(solid))
        self._previous_design = design
        return row

    @property
    def never_moved(self) -> bool:
        """Whether no pixel has crossed 0.5 in any step."""
        return not any(row["flipped_pixels"] for row in self.rows)

    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps that have a frame, and their binarized designs: (frames, *shape)."""
        bits = np.unpackbits(np.array(self._packed_frames), axis=1, count=math.prod(self._shape))
        steps = np.arange(len(bits)) * self._frame_stride
        return steps, bits.view(bool).reshape(-1, *self._shape)

    def state(self) -> dict[str, np.ndarray]:
        """Return this part of a run's checkpoint, with an array for each column of the rows."""
        state = {
            "frames": np.array(self._packed_frames),
            "previous_design": np.array(self._previous_design),
        }
        if self.rows:
            for name in self.rows[0]:
                state[_COLUMN_PREFIX + name] = np.array([row[name] for row in self.rows])
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from what `state` returned.

        Raises:
            ValueError: If the checkpoint's design has another shape.
        """
        columns = {}
        for key in state:
            if key.startswith(_COLUMN_PREFIX):
                columns[key.removeprefix(_COLUMN_PREFIX)] = state[key].tolist()
        rows = zip(*columns.values(), strict=True)
        self.rows = [dict(zip(columns, row, strict=True)) for row in rows]
        self._packed_frames = list(state["frames"])
        self._previous_design = np.array(state["previous_design"])
        if self.rows and self._previous_design.shape != self._shape:
            raise ValueError("its design has another shape")


def sphere_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Return sqrt(N) times the angle between two designs of N pixels, seen from uniform gray."""
    # The chord keeps small angles exact, where an arccos would round them to 0.
    chord = math.sqrt(np.square(_direction(first) - _direction(second)).sum())
    return math.sqrt(first.size) * 2 * math.asin(min(1.0, chord / 2))


def _direction(design: np.ndarray) -> np.ndarray:
    """Return the unit vector from uniform gray to a design, or zeros for uniform gray itself."""
    offset = np.ravel(design) - 0.5
    length = math.sqrt(np.square(offset).sum())
    if length == 0:
        return offset
    return offset / length
