"""A smooth outline as the zero contour of a level set, and how far it is from obeying a rule.

The level set lives on the corners of the pixels, of the design region and of a margin round it.
Lengths are in those pixels.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from scipy import ndimage, spatial
from torch.nn.functional import avg_pool2d, grid_sample, normalize

from hsray.geometry.blur import gaussian_blur
from hsray.geometry.canvas import Canvas
from hsray.geometry.contour import Contour, contour_of
from hsray.geometry.outline import Outline
from hsray.geometry.region import Region
from hsray.geometry.symmetry import symmetrize
from hsray.geometry.tracing import traced
from hsray.process.drc import DesignRule

_FEWEST_PIXELS_PER_RULE = 8
_MOST_PIXELS = 4_000_000
_LEAST_MEANT_NM2 = 25
# Two pieces of edge must keep the rule's distance once their normals differ by a little less than
# the angle at which the check starts, and none below a share of that. With corners of 80 degrees,
# a round tip gets a diameter of rule / sin(43 degrees), 1.47 rules.
_TURN_ALLOWANCE_DEG, _TURN_SHARES = 14, np.array([40 / 86, 1])
# Of the smaller rule: the blur of the level set, and that of what moves it. With less of the
# second, edges ripple until the limit on curvature holds them fast.
_SMOOTHING, _POLYGON_STRIDE, _PIXEL_STRIDE = 1 / 6, 0.45, 0.25
# Rounding to pixels narrows some features, so a brush is this much larger in radius. Neighbouring
# points of a straight edge lie within the second length of it, and must not count.
_ROUNDING_PX, _SLACK_PX = 0.25, 0.1
_ON_THE_EDGE = 1e-9


def outline_errors(region: Region, rule: DesignRule) -> Iterator[str]:
    cuts = cuts_for(region.pixel_nm, rule.smaller_nm)
    if math.prod(region.shape) * cuts**2 > _MOST_PIXELS:
        node_nm = region.pixel_nm / cuts
        yield (
            f"outline: under a rule of {rule.smaller_nm:g} nm, edges are traced on a grid of "
            f"{node_nm:.3g} nm. The limit of {_MOST_PIXELS:,} points then holds a region of "
            f"{_MOST_PIXELS * node_nm**2 / 1e6:.3g} µm², and this one has "
            f"{math.prod(region.size_nm) / 1e6:.3g} µm². Make the region smaller, or give a "
            f"min_feature_nm of {_coarse_enough_nm(region):g} or more with a grid_nm of "
            f"{_least_grid_nm(region):g} or more."
        )
    if rule.area_nm2 and rule.area_nm2 < _LEAST_MEANT_NM2:
        yield (
            f"outline.area_nm2: {rule.area_nm2:g} is too small to be meant. Areas are in square "
            f"nanometres: did you mean {1e6 * rule.area_nm2:g}?"
        )
    elif (rule.area_nm2 or 0) > (most_nm2 := max(region.size_nm) ** 2 / 4):
        yield f"outline.area_nm2: should be at most {most_nm2:g}; got {rule.area_nm2:g}."


def _least_grid_nm(region: Region) -> float:
    """Give the finest multiple of the region's pixels of which it has few enough."""
    least = math.ceil(math.sqrt(math.prod(region.shape) / _MOST_PIXELS))
    fitting = (n for n in range(least, 2 * least + 1) if math.gcd(*region.shape) % n == 0)
    return region.pixel_nm * next(fitting, least)


def _coarse_enough_nm(region: Region) -> float:
    """Give the finest rule that can be traced on the pixels of `_least_grid_nm`."""
    grid_nm = _least_grid_nm(region)
    cuts = math.floor(grid_nm / math.sqrt(math.prod(region.size_nm) / _MOST_PIXELS))
    return math.ceil(_FEWEST_PIXELS_PER_RULE * grid_nm / max(1, cuts))


def reach_nm(region: Region, rule: DesignRule) -> float:
    """The longest distance that the rule is about."""
    longest_island_nm = min(max(rule.areas_nm2) / rule.smaller_nm, max(region.size_nm))
    return max(rule.width_nm, rule.spacing_nm, longest_island_nm)


def cuts_for(pixel_nm: float, rule_nm: float) -> int:
    """Into how many parts an outline cuts each side of a pixel."""
    return math.ceil(_FEWEST_PIXELS_PER_RULE * pixel_nm / rule_nm - 1e-9)


class LevelSet:
    """Builds, moves and measures the level sets of one mask, which are arrays on its nodes."""

    def __init__(self, region: Region, rule: DesignRule, cuts: int = 1, far_nm: float = 0) -> None:
        """Each pixel is cut `cuts` times.

        Distances to an edge are known out to `far_nm` at least.
        """
        self._cuts = cuts
        #: The design region, on the pixels of the level set.
        self.region = region.subdivided(cuts)
        self._turns = np.radians(_TURN_SHARES * (180 - rule.corner_deg - _TURN_ALLOWANCE_DEG))
        self._stride = _POLYGON_STRIDE if rule.is_for_outline else _PIXEL_STRIDE
        self._rule, self._pixel_nm = rule, region.pixel_nm / cuts
        self.rule_px = rule.smaller_nm / self._pixel_nm
        self._far_px = max(self.rule_px, far_nm / self._pixel_nm)
        self._margin_px = math.ceil(1.3 * max(far_nm, reach_nm(region, rule)) / self._pixel_nm) + 2
        self._canvas = Canvas(self.region, self._margin_px + 1)
        self._is_free = torch.from_numpy(np.isnan(self._canvas.fixed))
        self._lowest, self._highest = map(torch.from_numpy, _bounds(self._canvas.fixed))
        self._inside = tuple(slice(self._margin_px, self._margin_px + n) for n in self.region.shape)

    def of_design(self, design: np.ndarray) -> torch.Tensor:
        """A level set whose contour is where the region's pixels pass 1/2."""
        around = self._canvas.around(torch.from_numpy(design)) - 0.5
        return self.redistanced(_at_nodes(around))

    def redistanced(self, nodes: torch.Tensor) -> torch.Tensor:
        """The signed distance to the same contour, less its roughness."""
        nodes = self._bounded(nodes.detach())
        _, points, normals, lengths = (part.numpy() for part in contour_of(nodes))
        points, normals = points[lengths > 0.1], normals[lengths > 0.1]
        places = np.indices(nodes.shape).reshape(2, -1).T
        far, nearest = spatial.cKDTree(points).query(places, distance_upper_bound=self._far_px)
        distances = np.where(nodes.flatten() > 0, 1, -1) * far.clip(max=self._far_px)
        # Close by, the distance to a piece's line is truer than that to its middle.
        close, pieces = far < 2, nearest[far < 2]
        distances[close] = ((places[close] - points[pieces]) * normals[pieces]).sum(axis=1)
        # Twice the blur less the double blur smooths, and shrinks no circle.
        sigma_px = _SMOOTHING * self.rule_px
        once = gaussian_blur(torch.from_numpy(distances).view(nodes.shape), sigma_px)
        smooth = 2 * once - gaussian_blur(once, sigma_px)
        if self.region.periodic:
            spans = zip(nodes.shape, self.region.shape, strict=True)
            own = ((np.arange(size) - self._margin_px) % n + self._margin_px for size, n in spans)
            smooth = smooth[np.ix_(*own)]
        return symmetrize(smooth, self.region.symmetry)

    def moved(self, nodes: torch.Tensor, shift_px: torch.Tensor) -> torch.Tensor:
        """`shift_px` has the region's shape. Where it is positive, the solid grows."""
        smooth = gaussian_blur(shift_px, self._stride * self.rule_px, self.region.periodic)
        around = self._canvas.around(symmetrize(smooth, self.region.symmetry))
        return nodes + _at_nodes(around * self._is_free)

    def smoothed_near(
        self, nodes: torch.Tensor, places_nm: np.ndarray, reach: float
    ) -> torch.Tensor:
        """Blurred round the rows (x, y), by `reach` rules. Small bends and features go there."""
        region, sigma_px = self.region, reach * self.rule_px
        marks = torch.zeros(region.shape, dtype=nodes.dtype)
        pixels = (places_nm / region.size_nm * region.shape).astype(int)
        last = np.subtract(region.shape, 1)
        marks[*(pixels % region.shape if region.periodic else pixels.clip(0, last)).T] = 1
        window = gaussian_blur(
            symmetrize(marks, region.symmetry), self.rule_px / 2 + sigma_px, region.periodic
        )
        weights = (3 * window / window.max().clamp_min(1e-30)).clamp(max=1)
        return self.moved(
            nodes, weights * _at_nodes(gaussian_blur(nodes, sigma_px) - nodes)[self._inside]
        )

    def contour(self, nodes: torch.Tensor) -> Contour:
        """Within what the guides and the fixed regions allow."""
        return contour_of(self._bounded(nodes))

    def fill(self, contour: Contour) -> torch.Tensor:
        """The covered share of the region's pixels."""
        return symmetrize(contour.fill[self._inside], self.region.symmetry)

    def design(self, contour: Contour) -> torch.Tensor:
        """The covered share of the problem's own, larger pixels."""
        return avg_pool2d(self.fill(contour)[None], self._cuts)[0]

    def outline(self, nodes: torch.Tensor) -> Outline:
        inside = tuple(slice(span.start, span.stop + 1) for span in self._inside)
        is_pinned = (self._lowest > -math.inf) | (self._highest < math.inf)
        levels = self._bounded(nodes.detach())[inside].numpy()
        return traced(
            self.region,
            levels,
            is_pinned[inside].numpy(),
            self._rule.smaller_nm,
            self._rule.unit_nm,
        )

    def penalty(self, contour: Contour, allowance: float) -> torch.Tensor:
        """The squared shortfall from a rule that is wider by the share `allowance`.

        It is integrated over all pairs of places on the contour.
        """
        scale = (1 + allowance) / self._pixel_nm
        apart = self._crowding(contour, scale * self._rule.width_nm, scale * self._rule.spacing_nm)
        large = self._smallness(contour.fill, [scale**2 * nm2 for nm2 in self._rule.areas_nm2])
        return apart + large

    def brush_penalty(self, nodes: torch.Tensor, contour: Contour) -> torch.Tensor:
        """The squared overlaps of a round brush that rolls along both sides of every edge.

        That is the rule for a design that is to end on pixels.
        """
        _, points, _, lengths = contour
        # A piece's own normal is too rough to carry a brush on.
        slopes = torch.stack(torch.gradient(gaussian_blur(nodes, 1.0)))
        places = (2 * points / (torch.tensor(nodes.shape) - 1) - 1).flip(1)
        normals = grid_sample(slopes[None], places[None, None], align_corners=True)[0, :, 0].T
        normals = normalize(normals, dim=1)
        own, radius_px = self._is_inside(points), self.rule_px / 2 + _ROUNDING_PX
        tree, total = spatial.cKDTree(points.detach()), nodes.sum() * 0
        for side in (1, -1):
            centres = points[own] + side * radius_px * normals[own]
            nearest = points[tree.query(centres.detach())[1]]
            distances = (centres - nearest).square().sum(dim=1).add(1e-6).sqrt()
            # In a feature narrower than the radius, the centre lies beyond the far edge.
            levels = ndimage.map_coordinates(nodes.detach(), centres.detach().T, order=1)
            overlaps = radius_px - _SLACK_PX - torch.from_numpy(np.sign(side * levels)) * distances
            total = total + (lengths[own] * overlaps.relu().square()).sum()
        return total

    def _is_inside(self, points: torch.Tensor) -> torch.Tensor:
        shares = (points.detach() - self._margin_px) / torch.tensor(self.region.shape)
        return ((shares >= 0) & (shares <= 1)).all(dim=1)

    def _crowding(self, contour: Contour, width_px: float, spacing_px: float) -> torch.Tensor:
        _, points, normals, lengths = contour
        places, directions = points.detach().numpy(), normals.detach().numpy()
        pairs = spatial.cKDTree(places).query_pairs(
            max(width_px, spacing_px), output_type="ndarray"
        )
        pairs = pairs[np.einsum("ij,ij->i", *directions[pairs.T]) < math.cos(self._turns[0])]
        # A pair counts once in each period, and not at all between two guides.
        is_own = self._is_inside(points).to(points)
        i, j = torch.from_numpy(pairs).T
        gaps, turns = points[j] - points[i], normals[i] - normals[j]
        rules_px = torch.where((gaps * turns).sum(dim=1) > 0, width_px, spacing_px)
        low, high = 2 * np.sin(self._turns / 2)
        shares = ((turns.norm(dim=1) - low) / (high - low)).clamp(0, 1)
        shortfalls = (rules_px * shares - gaps.square().sum(dim=1).add(1e-12).sqrt()).relu()
        weights = lengths[i] * lengths[j] * (is_own[i] + is_own[j]) / 2
        return (weights * shortfalls.square()).sum() / self.rule_px

    def _smallness(self, fill: torch.Tensor, least_px2: list[float]) -> torch.Tensor:
        """Of the islands and of the holes. It vanishes with them."""
        energy = fill.new_zeros(())
        # The limit on curvature already keeps every area above the square of its rule.
        if not self._rule.area_nm2:
            return energy
        for tone, least in zip((fill, 1 - fill), least_px2, strict=True):
            labels, is_closed = _pieces(tone.detach().numpy() > 1e-6)
            members = torch.from_numpy(labels).flatten()
            areas = fill.new_zeros(len(is_closed)).index_add(0, members, tone.flatten())[is_closed]
            shortfalls = (math.sqrt(least) - areas.sqrt()).relu()
            energy = energy + (areas * shortfalls.square()).sum() / self.rule_px
        return energy

    def without_specks(self, solid: np.ndarray) -> np.ndarray:
        """Without the islands and holes that are too far below the least area to be grown."""
        if not self._rule.area_nm2:
            return solid
        around = self._canvas.around_array(solid) > 0.5
        for tone in (True, False):
            labels, is_closed = _pieces(around == tone)
            areas_nm2 = np.bincount(labels.ravel()) * self._pixel_nm**2
            around = around ^ (is_closed & (areas_nm2 < self._rule.areas_nm2[0] / 2))[labels]
        return around[self._canvas.inside]

    def _bounded(self, nodes: torch.Tensor) -> torch.Tensor:
        return nodes.clamp(self._lowest, self._highest)


def _pieces(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's label, and for each label whether it is a piece that reaches no edge."""
    labels, count = ndimage.label(mask)
    is_closed = np.ones(count + 1, bool)
    is_closed[np.r_[0, labels[[0, -1]].ravel(), labels[:, [0, -1]].ravel()]] = False
    return labels, is_closed


def _at_nodes(pixels: torch.Tensor) -> torch.Tensor:
    """The mean of the four pixels round each inner corner."""
    return ((pixels[:-1, :-1] + pixels[1:, 1:]) + (pixels[1:, :-1] + pixels[:-1, 1:])) / 4


def _bounds(fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """On the level set, such that the contour enters no fixed pixel."""
    solid, void = (_at_nodes(torch.from_numpy(fixed == v).double()).numpy() for v in (1, 0))
    lowest = np.select([solid == 1, solid > 0, void == 1], [1, _ON_THE_EDGE, -1], -np.inf)
    is_fixed = (solid == 1) | (void == 1) | (solid * void > 0)
    return lowest, np.select([is_fixed, void > 0], [lowest, -_ON_THE_EDGE], np.inf)
