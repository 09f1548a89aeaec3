"""A design after an etch that moves every edge by the same distance."""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import product

import torch

from hsray.fabrication.canvas import Canvas
from hsray.problems.base import Problem
from hsray.settings import micrometre_slip

# Time grows with the square of the reach, and with a gradient so does memory.
_MOST_SCORED_PX, _MOST_OPTIMIZED_PX = 32, 16


def etch_faults(problem: Problem, key: str, etch_nm: float, is_optimized: bool) -> Iterator[str]:
    assert problem.pixel_nm is not None
    yield from micrometre_slip(key, etch_nm, min(0.25, problem.pixel_nm / 20))
    most_px = _MOST_OPTIMIZED_PX if is_optimized else _MOST_SCORED_PX
    if not 0 < etch_nm <= most_px * problem.pixel_nm:
        yield (
            f"{key}: should be at most {most_px * problem.pixel_nm:g} ({most_px} pixels), "
            f"and above 0; got {etch_nm:g}."
        )


def merit_signs(problem: Problem) -> dict[str, int]:
    """The metrics that are taken under an etch error, each with the sign that makes more better."""
    names = dict.fromkeys(["loss", *problem.merits])
    return {name: 1 if problem.declared_metrics[name].maximize else -1 for name in names}


class Etch:
    """A pixel that the moved edge crosses only in part is gray.

    The guides outside the design region keep their width, and fixed pixels their value.
    """

    def __init__(self, problem: Problem, etch_nm: float) -> None:
        assert problem.pixel_nm is not None
        reach_px = etch_nm / problem.pixel_nm
        margin_px = math.ceil(reach_px)
        self._canvas = Canvas(problem, margin_px)
        self._is_free = torch.from_numpy(self._canvas.fixed[self._canvas.region]).isnan()
        self._shares = {
            offset: min(1.0, 1 + reach_px - math.hypot(*offset))
            for offset in product(range(-margin_px, margin_px + 1), repeat=len(problem.shape))
            if math.hypot(*offset) < 1 + reach_px
        }

    def __call__(self, x: torch.Tensor) -> dict[str, torch.Tensor]:
        """`x` with its solid shrunk, and with it grown. Differentiable, and fit for gray."""
        around = self._canvas.around(x)
        etched = {"over_etch": 1 - self._grown(1 - around), "under_etch": self._grown(around)}
        is_free = self._is_free.to(x.device)
        return {name: torch.where(is_free, design, x) for name, design in etched.items()}

    def _grown(self, around: torch.Tensor) -> torch.Tensor:
        axes = tuple(range(around.ndim))
        reached = (
            share * around.roll(offset, axes)[self._canvas.region]
            for offset, share in self._shares.items()
        )
        # `amax` shares a gradient evenly among ties, but holds every shifted copy.
        if around.requires_grad:
            return torch.stack(list(reached)).amax(dim=0)
        return reduce(torch.maximum, reached)
