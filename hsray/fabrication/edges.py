"""A design as the zero contour of a level set, so that its edges move by less than a pixel."""

import numpy as np
import torch
from scipy import ndimage, spatial

from hsray.fabrication.canvas import Canvas
from hsray.problems.base import Problem
from hsray.projection import gaussian_blur, symmetrize

# Half the width of the gray band along an edge.
_SMOOTHING_PX = 0.9
# Neighbouring points of a straight edge must not count as crowding each other.
_SLACK_PX = 0.1
# Rounding the contour to pixels narrows some features.
_ROUNDING_ALLOWANCE_PX = 0.25


class Edges:
    """The edges of `solid`, moved by a smooth field. They should stay `size_px` apart."""

    def __init__(self, problem: Problem, solid: np.ndarray, size_px: int) -> None:
        self._problem = problem
        self._size_px = size_px
        self._canvas = canvas = Canvas(problem, 2 * size_px + 4)
        self._is_free = torch.from_numpy(np.isnan(canvas.fixed))
        around = canvas.around_array(solid)
        inside, outside = (
            ndimage.distance_transform_edt(phase).clip(max=2 * size_px)
            for phase in (around, ~around)
        )
        signed_distance = np.where(around, inside - 0.5, 0.5 - outside)
        self._start = gaussian_blur(torch.from_numpy(signed_distance), 1.0)

    def level_set(self, shift_px: torch.Tensor) -> torch.Tensor:
        """Positive in the solid, over the design and its surroundings."""
        smooth = gaussian_blur(shift_px, self._size_px / 4, self._problem.periodic)
        moved = self._canvas.around(symmetrize(smooth, self._problem.symmetry))
        return self._start.to(moved) + moved * self._is_free.to(moved.device)

    def design(self, level_set: torch.Tensor) -> torch.Tensor:
        return symmetrize(subpixel_fill(level_set)[self._canvas.region], self._problem.symmetry)

    def crowding_px2(self, level_set: torch.Tensor) -> torch.Tensor:
        """0 when a brush can roll along both sides of every edge; else its squared overlaps."""
        points, normals = _contour(level_set)
        radius_px = self._size_px / 2 + _ROUNDING_ALLOWANCE_PX
        own = torch.ones(len(points), dtype=torch.bool, device=points.device)
        for axis, span in enumerate(self._canvas.region):
            own &= (points[:, axis] > span.start - 1) & (points[:, axis] < span.stop)
        if not own.any():
            return level_set.sum() * 0
        overlaps = []
        tree = spatial.cKDTree(points.detach().cpu().numpy())
        for side in (1, -1):
            centres = points[own] + side * radius_px * normals[own]
            places = centres.detach().cpu().numpy()
            distances = (centres - points[tree.query(places)[1]]).square().sum(1).add(1e-6).sqrt()
            # In a feature narrower than the radius, the centre lies beyond the far edge.
            levels = ndimage.map_coordinates(level_set.detach().cpu().numpy(), places.T, order=1)
            signs = torch.from_numpy(np.sign(side * levels)).to(distances)
            overlaps.append((radius_px - _SLACK_PX - signs * distances).relu())
        return torch.cat(overlaps).square().sum()


def subpixel_fill(level_set: torch.Tensor) -> torch.Tensor:
    """Binary but along the zero contour, after the subpixel smoothing of arXiv:2503.20189."""
    slope = _slopes(level_set).square().sum(dim=-1).add(1e-12).sqrt()
    t = (level_set / (slope * _SMOOTHING_PX)).clamp(-1, 1)
    return 0.5 + t * (15 - t * t * (10 - 3 * t * t)) / 16


def _slopes(level_set: torch.Tensor) -> torch.Tensor:
    steps = [level_set.roll(-1, axis) - level_set.roll(1, axis) for axis in (0, 1)]
    return torch.stack(steps, dim=-1) / 2


def _contour(level_set: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Where the zero contour crosses the grid's lines, and its normals there, into the solid."""
    solid = level_set > 0
    slopes = _slopes(gaussian_blur(level_set, 1.0))
    points, normals = [], []
    for axis in (0, 1):
        first = solid.diff(dim=axis).nonzero()
        second = first + first.new_tensor([1 - axis, axis])
        before, after = (tuple(ends.T) for ends in (first, second))
        share = (level_set[before] / (level_set[before] - level_set[after]))[:, None]
        points.append(first + share * (second - first))
        normals.append(torch.lerp(slopes[before], slopes[after], share))
    return torch.cat(points), torch.nn.functional.normalize(torch.cat(normals), dim=1)
