"""A layout problem seen on smaller pixels, on which its geometry is worked out."""

import math
from itertools import product

import numpy as np
import torch

from hsray.problems.base import Problem, refined


class Subdivided(Problem):
    """Each pixel of `whole` cut `cuts` times along both axes."""

    def __init__(self, whole: Problem, cuts: int) -> None:
        assert whole.pixel_nm is not None
        self._whole, self._cuts = whole, cuts
        self.settings, self.symmetry, self.periodic = whole.settings, whole.symmetry, whole.periodic
        self.has_surroundings = not whole.periodic
        self.shape = tuple(cuts * count for count in whole.shape)
        self.pixel_nm = whole.pixel_nm / cuts
        if whole.fixed_pixels is not None:
            self.fixed_pixels = refined(torch.from_numpy(whole.fixed_pixels), self.shape).numpy()

    @property
    def size_nm(self) -> tuple[float, ...]:
        return self._whole.size_nm

    def merged(self, x: torch.Tensor) -> torch.Tensor:
        """The mean over each of the whole problem's pixels."""
        return torch.nn.functional.avg_pool2d(x[None], self._cuts)[0]

    def simulate(self, x: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        return self._whole.simulate(self.merged(x))

    def with_surroundings(self, x: np.ndarray, margin_px: int) -> np.ndarray:
        """Where the problem knows none, they are empty, as in its exported layout."""
        if self.periodic or not self._whole.has_surroundings:
            return np.pad(x, margin_px, mode="wrap" if self.periodic else "constant")
        cuts, whole_margin_px = self._cuts, math.ceil(margin_px / self._cuts)
        around = np.pad(x, cuts * whole_margin_px)
        for i, j in product(range(cuts), repeat=2):
            part = np.s_[i::cuts, j::cuts]
            around[part] = self._whole.with_surroundings(x[part], whole_margin_px)
        spare = cuts * whole_margin_px - margin_px
        return around[spare : around.shape[0] - spare, spare : around.shape[1] - spare]
