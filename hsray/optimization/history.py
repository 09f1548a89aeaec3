"""What a run remembers of its steps."""

import math
from collections.abc import Mapping

import numpy as np

# Frames are thinned to fit, so that a long run on a large design stays small.
_MOST_FRAME_BITS = 2**27


class History:
    """One row of metrics per step, and the binarized design as the run goes."""

    def __init__(self, shape: tuple[int, ...], steps: int) -> None:
        self.rows: list[dict[str, float]] = []
        self._shape = shape
        self._frame_stride = max(1, math.ceil(steps * math.prod(shape) / _MOST_FRAME_BITS))
        self._packed_frames: list[np.ndarray] = []
        self._previous = np.empty(0)

    def record(self, design: np.ndarray, metrics: Mapping[str, float]) -> dict[str, float]:
        step = len(self.rows)
        previous = self._previous if step else design
        row = {
            "step": step,
            **metrics,
            "flipped_pixels": int(np.count_nonzero((design > 0.5) != (previous > 0.5))),
            "step_distance": sphere_distance(design, previous),
        }
        self.rows.append(row)
        if step % self._frame_stride == 0:
            self._packed_frames.append(np.packbits(design > 0.5))
        self._previous = design
        return row

    @property
    def never_moved(self) -> bool:
        return not any(row["flipped_pixels"] for row in self.rows)

    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        """Step numbers, and the binarized designs at them, shaped (frames, *shape)."""
        bits = np.unpackbits(np.array(self._packed_frames), axis=1, count=math.prod(self._shape))
        steps = np.arange(len(bits)) * self._frame_stride
        return steps, bits.view(bool).reshape(-1, *self._shape)

    def state(self) -> dict[str, np.ndarray]:
        columns = {f"column_{name}": [row[name] for row in self.rows] for name in self._names()}
        kept = {"frames": self._packed_frames, "previous_design": self._previous}
        return {key: np.array(value) for key, value in (columns | kept).items()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        columns = {
            key.removeprefix("column_"): state[key].tolist()
            for key in state
            if key.startswith("column_")
        }
        rows = zip(*columns.values(), strict=True)
        self.rows = [dict(zip(columns, row, strict=True)) for row in rows]
        self._packed_frames = list(state["frames"])
        self._previous = np.array(state["previous_design"])
        if self.rows and self._previous.shape != self._shape:
            raise ValueError("its design has another shape")

    def _names(self) -> list[str]:
        return list(self.rows[0]) if self.rows else []


def sphere_distance(first: np.ndarray, second: np.ndarray) -> float:
    """sqrt(N) times the angle between two designs, seen from the cube's centre."""
    directions = []
    for design in (first, second):
        offset = np.ravel(design) - 0.5
        directions.append(offset / (math.sqrt(np.square(offset).sum()) or 1.0))
    # The chord keeps small angles exact, where an arccos would round them to 0.
    chord = math.sqrt(np.square(directions[0] - directions[1]).sum())
    return math.sqrt(first.size) * 2 * math.asin(min(1.0, chord / 2))
