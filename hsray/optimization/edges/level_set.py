"""A smooth outline as the zero contour of a level set, and how far it is from obeying a rule.

The level set is positive in the solid. It lives on the nodes, which are the corners of the pixels
of the design region and of a margin round it. Those pixels may be finer than the problem's own, and
a name that ends in `_px` counts them.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from scipy import spatial
from torch.nn.functional import avg_pool2d

from hsray.geometry.blur import gaussian_blur
from hsray.geometry.canvas import Canvas
from hsray.geometry.contour import Contour, contour_of
from hsray.geometry.outline import Outline
from hsray.geometry.region import Region
from hsray.geometry.symmetry import symmetrize
from hsray.geometry.tracing import traced
from hsray.optimization.edges.contour_penalties import (
    area_penalty,
    crowding_penalty,
    labelled_islands,
    rolling_brush_penalty,
)
from hsray.process.drc import DesignRule

_FEWEST_PIXELS_PER_RULE = 8
_MOST_PIXELS = 4_000_000
# A smaller least area must have been given in square micrometres.
_LEAST_MEANT_NM2 = 25
# The blur of the level set, in units of the smaller of the least width and spacing.
_LEVEL_BLUR_RULES = 1 / 6
# The blur of a shift that moves it, for a design that ends as polygons or as pixels. With less,
# edges ripple until the limit on curvature holds them fast.
_POLYGON_SHIFT_BLUR_RULES = 0.45
_PIXEL_SHIFT_BLUR_RULES = 0.25
# The size of the level set at a node on the border of a fixed area.
_ON_THE_EDGE = 1e-9


def outline_errors(region: Region, rule: DesignRule) -> Iterator[str]:
    """Yield a message for each reason why a region cannot get an outline under this rule."""
    cuts = pixel_subdivisions(region.pixel_nm, rule.smaller_nm)
    if math.prod(region.shape) * cuts**2 > _MOST_PIXELS:
        node_nm = region.pixel_nm / cuts
        yield (
            f"outline: under a rule of {rule.smaller_nm:g} nm, edges are traced on a grid of "
            f"{node_nm:.3g} nm. The limit of {_MOST_PIXELS:,} points then holds a region of "
            f"{_MOST_PIXELS * node_nm**2 / 1e6:.3g} µm², and this one has "
            f"{math.prod(region.size_nm) / 1e6:.3g} µm². Make the region smaller, or give a "
            f"min_feature_nm of {_least_rule_nm(region):g} or more with a grid_nm of "
            f"{_least_grid_nm(region):g} or more."
        )
    if not rule.area_nm2:
        return
    most_nm2 = max(region.size_nm) ** 2 / 4
    if rule.area_nm2 < _LEAST_MEANT_NM2:
        yield (
            f"outline.area_nm2: {rule.area_nm2:g} is too small to be meant. Areas are in square "
            f"nanometres: did you mean {1e6 * rule.area_nm2:g}?"
        )
    elif rule.area_nm2 > most_nm2:
        yield f"outline.area_nm2: should be at most {most_nm2:g}; got {rule.area_nm2:g}."


def _least_grid_nm(region: Region) -> float:
    """Return the finest multiple of the region's pixel size that gives few enough pixels."""
    least_factor = math.ceil(math.sqrt(math.prod(region.shape) / _MOST_PIXELS))
    # A somewhat larger factor is better if it divides both sides.
    for factor in range(least_factor, 2 * least_factor + 1):
        if math.gcd(*region.shape) % factor == 0:
            return region.pixel_nm * factor
    return region.pixel_nm * least_factor


def _least_rule_nm(region: Region) -> float:
    """Return the finest rule that can be traced on the pixels of `_least_grid_nm`."""
    grid_nm = _least_grid_nm(region)
    finest_node_nm = math.sqrt(math.prod(region.size_nm) / _MOST_PIXELS)
    cuts = max(1, math.floor(grid_nm / finest_node_nm))
    return math.ceil(_FEWEST_PIXELS_PER_RULE * grid_nm / cuts)


def rule_reach_nm(region: Region, rule: DesignRule) -> float:
    """Return the longest distance that matters to the rule.

    That is its width, its spacing, or the length of the thinnest island of the least area.
    """
    longest_island_nm = min(max(rule.areas_nm2) / rule.smaller_nm, max(region.size_nm))
    return max(rule.width_nm, rule.spacing_nm, longest_island_nm)


def pixel_subdivisions(pixel_nm: float, rule_nm: float) -> int:
    """Return into how many parts a level set cuts each side of a pixel, to resolve the rule."""
    return math.ceil(_FEWEST_PIXELS_PER_RULE * pixel_nm / rule_nm - 1e-9)


class LevelSet:
    """Builds, moves and measures the level sets of one mask.

    It holds no level set itself. Its methods take and return one as `nodes`, a tensor indexed
    [x, y] that includes the margin.

    Args:
        region: The region of one mask, on the problem's pixels.
        rule: The mask's rule.
        cuts: Into how many parts each side of a problem's pixel is cut.
        far_nm: How far from an edge, at least, the distance to it is to be known.

    Attributes:
        region: The design region, on the pixels of the level set.
        rule_px: The smaller of the least width and spacing, in those pixels.
    """

    def __init__(self, region: Region, rule: DesignRule, cuts: int = 1, far_nm: float = 0) -> None:
        self._rule = rule
        self._cuts = cuts
        self._pixel_nm = region.pixel_nm / cuts
        self.region = region.subdivided(cuts)
        self.rule_px = rule.smaller_nm / self._pixel_nm
        self._far_px = max(self.rule_px, far_nm / self._pixel_nm)
        if rule.is_for_outline:
            self._shift_blur_px = _POLYGON_SHIFT_BLUR_RULES * self.rule_px
        else:
            self._shift_blur_px = _PIXEL_SHIFT_BLUR_RULES * self.rule_px

        reach_nm = max(far_nm, rule_reach_nm(region, rule))
        self._margin_px = math.ceil(1.3 * reach_nm / self._pixel_nm) + 2
        self._inside = tuple(
            slice(self._margin_px, self._margin_px + count) for count in self.region.shape
        )
        # The canvas is one pixel wider, so that each node has four pixels round it.
        self._canvas = Canvas(self.region, self._margin_px + 1)
        self._is_free = torch.from_numpy(np.isnan(self._canvas.fixed))
        self._lowest, self._highest = _level_bounds(self._canvas.fixed)

    def of_design(self, design: np.ndarray) -> torch.Tensor:
        """Return a level set whose contour lies where the pixels, of `region.shape`, pass 1/2."""
        levels = self._canvas.around(torch.from_numpy(design)) - 0.5
        return self.redistanced(_mean_of_four(levels))

    def redistanced(self, nodes: torch.Tensor) -> torch.Tensor:
        """Return the signed distance in pixels to the same contour, with its roughness removed."""
        distances_px = self._signed_distances_px(self._bounded(nodes.detach()))
        # Twice the blur less the double blur smooths, and shrinks no circle.
        sigma_px = _LEVEL_BLUR_RULES * self.rule_px
        blurred = gaussian_blur(distances_px, sigma_px)
        smooth = 2 * blurred - gaussian_blur(blurred, sigma_px)
        if self.region.periodic:
            smooth = self._with_periodic_margin(smooth)
        return symmetrize(smooth, self.region.symmetry)

    def moved(self, nodes: torch.Tensor, shift_px: torch.Tensor) -> torch.Tensor:
        """Move the edges by a shift, which is first blurred and made symmetric.

        Args:
            nodes: The level set.
            shift_px: How far an edge at each pixel moves out of the solid, shaped `region.shape`.
                It has no effect on fixed pixels.

        Returns:
            The new level set, which is differentiable in the shift.
        """
        smooth = gaussian_blur(shift_px, self._shift_blur_px, self.region.periodic)
        on_canvas = self._canvas.around(symmetrize(smooth, self.region.symmetry))
        return nodes + _mean_of_four(on_canvas * self._is_free)

    def smoothed_near(
        self, nodes: torch.Tensor, places_nm: np.ndarray, blur_rules: float
    ) -> torch.Tensor:
        """Blur the level set round some places, so that small bends and features vanish there.

        Args:
            nodes: The level set.
            places_nm: Rows (x, y), measured from the region's bottom left corner.
            blur_rules: The blur's standard deviation, in units of `rule_px`.

        Returns:
            The new level set.
        """
        region = self.region
        sigma_px = blur_rules * self.rule_px
        pixels = (places_nm / region.size_nm * region.shape).astype(int)
        if region.periodic:
            pixels = pixels % region.shape
        else:
            pixels = pixels.clip(0, np.subtract(region.shape, 1))
        marks = torch.zeros(region.shape, dtype=nodes.dtype)
        marks[*pixels.T] = 1

        # The weights are 1 round the marks, and fade to 0 away from them.
        window_px = self.rule_px / 2 + sigma_px
        window = gaussian_blur(symmetrize(marks, region.symmetry), window_px, region.periodic)
        weights = (3 * window / window.max().clamp_min(1e-30)).clamp(max=1)
        change_by_blur = _mean_of_four(gaussian_blur(nodes, sigma_px) - nodes)
        return self.moved(nodes, weights * change_by_blur[self._inside])

    def contour(self, nodes: torch.Tensor) -> Contour:
        """Return the zero contour, kept to what the guides and the fixed pixels allow."""
        return contour_of(self._bounded(nodes))

    def fill(self, contour: Contour) -> torch.Tensor:
        """Return the covered share of each of the level set's pixels, shaped `region.shape`."""
        return symmetrize(contour.fill[self._inside], self.region.symmetry)

    def design(self, contour: Contour) -> torch.Tensor:
        """Return the covered share of each of the problem's own, larger pixels, shaped (x, y)."""
        return avg_pool2d(self.fill(contour)[None], self._cuts)[0]

    def outline(self, nodes: torch.Tensor) -> Outline:
        """Trace the solid in the design region as polygons on the rule's grid."""
        own_nodes = tuple(slice(span.start, span.stop + 1) for span in self._inside)
        is_pinned = (self._lowest > -math.inf) | (self._highest < math.inf)
        return traced(
            self.region,
            levels=self._bounded(nodes.detach())[own_nodes].numpy(),
            is_pinned=is_pinned[own_nodes].numpy(),
            rule_nm=self._rule.smaller_nm,
            unit_nm=self._rule.unit_nm,
        )

    def penalty(self, contour: Contour, allowance: float) -> torch.Tensor:
        """Return the penalty for breaking the rule, for a design that is to end as polygons.

        Args:
            contour: What `contour` returned.
            allowance: The penalty aims at a rule whose lengths are larger by this share.

        Returns:
            The sum of `crowding_penalty` and `area_penalty`, divided by `rule_px`. It is a scalar.
        """
        rule = self._rule
        px_per_nm = (1 + allowance) / self._pixel_nm
        crowding = crowding_penalty(
            contour,
            is_own=self._is_inside(contour.points),
            width_px=px_per_nm * rule.width_nm,
            spacing_px=px_per_nm * rule.spacing_nm,
            corner_deg=rule.corner_deg,
        )
        # The limit on curvature already keeps every area above the square of its rule.
        if not rule.area_nm2:
            return crowding / self.rule_px
        least_area_px2 = px_per_nm**2 * rule.area_nm2
        void = 1 - contour.fill
        islands = area_penalty(contour.fill, least_area_px2)
        holes = area_penalty(void, least_area_px2)
        return crowding / self.rule_px + (islands / self.rule_px + holes / self.rule_px)

    def brush_penalty(self, nodes: torch.Tensor, contour: Contour) -> torch.Tensor:
        """Return the penalty for breaking the rule, for a design that is to end on pixels.

        Args:
            nodes: The level set.
            contour: What `contour` returned for it.

        Returns:
            The squared overlaps of a round brush that rolls along both sides of every edge.
        """
        is_own = self._is_inside(contour.points)
        return rolling_brush_penalty(nodes, contour, is_own, self.rule_px)

    def without_specks(self, solid: np.ndarray) -> np.ndarray:
        """Remove the islands and holes below half the least area, which are too small to be grown.

        Args:
            solid: True where the mask is solid, shaped `region.shape`.

        Returns:
            The same without those specks.
        """
        if not self._rule.area_nm2:
            return solid
        on_canvas = self._canvas.padded_array(solid) > 0.5
        for tone in (True, False):
            labels, is_island = labelled_islands(on_canvas == tone)
            areas_nm2 = np.bincount(labels.ravel()) * self._pixel_nm**2
            is_speck = is_island & (areas_nm2 < self._rule.area_nm2 / 2)
            on_canvas = on_canvas ^ is_speck[labels]
        return on_canvas[self._canvas.inside]

    def _signed_distances_px(self, nodes: torch.Tensor) -> torch.Tensor:
        """Return each node's distance to the contour, up to `_far_px`, and negative in the void."""
        contour = contour_of(nodes)
        is_long_enough = contour.lengths.numpy() > 0.1
        points = contour.points.numpy()[is_long_enough]
        normals = contour.normals.numpy()[is_long_enough]

        places = np.indices(nodes.shape).reshape(2, -1).T
        tree = spatial.cKDTree(points)
        to_middle_px, nearest_pieces = tree.query(places, distance_upper_bound=self._far_px)
        signs = np.where(nodes.flatten() > 0, 1, -1)
        distances_px = signs * to_middle_px.clip(max=self._far_px)

        # Close by, the distance to a piece's line is truer than that to its middle.
        is_close = to_middle_px < 2
        pieces = nearest_pieces[is_close]
        distances_px[is_close] = ((places[is_close] - points[pieces]) * normals[pieces]).sum(axis=1)
        return torch.from_numpy(distances_px).view(nodes.shape)

    def _with_periodic_margin(self, nodes: torch.Tensor) -> torch.Tensor:
        """Return the level set with its margin filled by copies of the region's own period."""
        sources = []
        for node_count, period_px in zip(nodes.shape, self.region.shape, strict=True):
            within_period = (np.arange(node_count) - self._margin_px) % period_px
            sources.append(within_period + self._margin_px)
        return nodes[np.ix_(*sources)]

    def _is_inside(self, points: torch.Tensor) -> torch.Tensor:
        """Return for each point of a contour whether it lies in the design region."""
        shares = (points.detach() - self._margin_px) / torch.tensor(self.region.shape)
        return ((shares >= 0) & (shares <= 1)).all(dim=1)

    def _bounded(self, nodes: torch.Tensor) -> torch.Tensor:
        return nodes.clamp(self._lowest, self._highest)


def _mean_of_four(values: torch.Tensor) -> torch.Tensor:
    """Return the mean of each block of 2 x 2. That takes pixels to nodes, and nodes to pixels."""
    diagonal = values[:-1, :-1] + values[1:, 1:]
    antidiagonal = values[1:, :-1] + values[:-1, 1:]
    return (diagonal + antidiagonal) / 4


def _level_bounds(fixed: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the lowest and highest level at each node that keep the contour out of fixed pixels.

    `fixed` is 0 or 1 for a fixed pixel of the canvas, and NaN for a free one.
    """
    solid_share = _mean_of_four(torch.from_numpy(fixed == 1).double()).numpy()
    void_share = _mean_of_four(torch.from_numpy(fixed == 0).double()).numpy()
    is_in_solid = solid_share == 1
    is_in_void = void_share == 1
    touches_solid = solid_share > 0
    touches_void = void_share > 0

    lowest = np.select(
        [is_in_solid, touches_solid, is_in_void], [1, _ON_THE_EDGE, -1], default=-np.inf
    )
    has_no_choice = is_in_solid | is_in_void | (touches_solid & touches_void)
    highest = np.select([has_no_choice, touches_void], [lowest, -_ON_THE_EDGE], default=np.inf)
    return torch.from_numpy(lowest), torch.from_numpy(highest)
