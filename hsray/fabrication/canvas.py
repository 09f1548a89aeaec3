"""A design inside its surroundings, in a form that gradients pass through."""

import numpy as np
import torch

from hsray.problems.base import Problem


class Canvas:
    def __init__(self, problem: Problem, margin_px: int) -> None:
        #: The design's place on the canvas.
        self.region = tuple(slice(margin_px, margin_px + length) for length in problem.shape)
        # Numbering the pixels from 2 tells them from the surroundings' own 0 and 1.
        numbers = 2.0 + np.arange(np.prod(problem.shape)).reshape(problem.shape)
        self._sources = torch.from_numpy(problem.with_surroundings(numbers, margin_px)).long()
        fixed = problem.fixed_pixels
        #: 0 or 1 where a run has no choice, NaN elsewhere.
        self.fixed = problem.with_surroundings(
            np.full(problem.shape, np.nan) if fixed is None else fixed, margin_px
        )

    def around(self, x: torch.Tensor) -> torch.Tensor:
        return torch.cat([x.new_tensor([0, 1]), x.flatten()])[self._sources]

    def around_array(self, x: np.ndarray) -> np.ndarray:
        return self.around(torch.from_numpy(np.ascontiguousarray(x))).numpy()
