"""From pixels to the inverse permittivity of each Yee cell, differentiably.

For E along an edge the mean permittivity <eps> is exact, and for E across it the harmonic mean.
With n the edge's normal, the inverse permittivity is the tensor

    1 / <eps> + n n^T (<1 / eps> - 1 / <eps>)

(Farjadpour et al., Opt. Lett. 31, 2972 (2006)). Each cell along z has vertical walls of its own, so
only xy lies off the diagonal, and a sloped wall is a staircase with a step for each cell.

The *fill* is the share of an area that a mask covers. It is taken on half cells, of which every
point of the Yee grid has two on each side. The normal is the direction of the fill's slope.
"""

from typing import NamedTuple

import numpy as np
import torch

from hsray.geometry.guides import Guide, covered_by, overlap_shares
from hsray.geometry.region import Region
from hsray.geometry.walls import at_wall_offsets
from hsray.process.stack import Stack
from hsray.solvers.fdtd.mesh import media_of_cells
from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.fdtd.yee_grid import EX, EY, EZ, Axis, Mesh

# A fill that changes by less than this from cell to cell is a gray material, and no edge.
_FAINT_SLOPE = 0.05
# The most that xy may be, as a share of sqrt(xx yy) with the smaller of the entries beside its
# node. Past 1, the update could lose its stability.
_LARGEST_COUPLING = 0.95

# Among the corners of the half cells: where Ex lies, where Ey lies, and the nodes, where Ez lies.
_AT_EX = np.s_[1::2, ::2]
_AT_EY = np.s_[::2, 1::2]
_AT_NODES = np.s_[::2, ::2]


class InversePermittivity(NamedTuple):
    """The entries of the tensor 1 / eps, each shaped (x, y, levels) on `Averager.levels`."""

    #: At Ex.
    xx: torch.Tensor
    #: At Ey.
    yy: torch.Tensor
    #: At Ez.
    zz: torch.Tensor
    #: At the nodes, on the levels of Ex and Ey.
    xy: torch.Tensor


class _Pattern(NamedTuple):
    """What decides the fill of a cell along z. Cells with equal patterns share one fill."""

    #: The layer's row in the arrays of `Media`.
    medium: int
    mask: str
    #: How far the layer's walls lie outside the drawn edges, at the cell's height.
    wall_offset_nm: float


class Averager:
    """Turns designs into the inverse permittivity on one mesh.

    Args:
        slab: The device, whose guides are drawn outside the design region.
        media: The permittivities of its stack.
        mesh: The mesh, which may be folded in z.
        region: The design's pixels. With none, only the guides can be averaged.

    Attributes:
        media: The permittivities, as they were given.
        levels: The levels along z at which the permittivity depends on the design.
        background: The inverse permittivity where no mask is drawn, for Ex, Ey and Ez, (3, z).
    """

    def __init__(self, slab: Slab, media: Media, mesh: Mesh, region: Region | None = None) -> None:
        self._region = region
        self.media = media

        # Along z.
        cell_media = media_of_cells(slab.stack, mesh.z)
        cell_patterns = [
            _pattern_at(slab.stack, medium, height_nm)
            for medium, height_nm in zip(cell_media, mesh.z.middles_nm, strict=True)
        ]
        self._patterns = list(dict.fromkeys(pattern for pattern in cell_patterns if pattern))
        has_pattern = np.zeros((mesh.z.cells, len(self._patterns)))
        for cell, pattern in enumerate(cell_patterns):
            if pattern:
                has_pattern[cell, self._patterns.index(pattern)] = 1
        # Each cell's share of each level, (component, levels, cells). E in the plane lies on a
        # node, between two cells along z, and Ez within one.
        on_nodes = overlap_shares(mesh.z.bounds_nm(on_nodes=True), mesh.z.nodes_nm)
        cell_shares = np.array([on_nodes, on_nodes, np.eye(mesh.z.cells)])
        (patterned,) = np.nonzero((on_nodes @ has_pattern).any(axis=1))
        self.levels = slice(patterned[0], patterned[-1] + 1)
        self.background = 1 / np.einsum("cnk,kc->cn", cell_shares, media.gap[cell_media])

        # Each pattern's share of each patterned level, (component, patterns, levels).
        level_shares = cell_shares[:, self.levels]
        self._pattern_shares = torch.from_numpy(level_shares @ has_pattern).mT
        # What the cells with no pattern add to a level's mean permittivity, (component, levels).
        unpatterned = media.gap[cell_media] * (1 - has_pattern.sum(axis=1, keepdims=True))
        self._unpatterned = torch.from_numpy(np.einsum("cnk,kc->cn", level_shares, unpatterned))
        # Each pattern's weight in the normal of a level, (patterns, levels).
        in_plane = self._pattern_shares[EX]
        self._normal_shares = in_plane / in_plane.sum(dim=0).clamp_min(1e-12)
        # The permittivities of each pattern, (component, patterns).
        rows = [pattern.medium for pattern in self._patterns]
        self._solid = torch.from_numpy(media.solid[rows].T)
        self._gap = torch.from_numpy(media.gap[rows].T)

        # In the plane.
        halves_nm = [_half_cell_bounds_nm(mesh.x), _half_cell_bounds_nm(mesh.y)]
        self._half_widths_nm = [torch.from_numpy(np.diff(bounds_nm)) for bounds_nm in halves_nm]
        guide_fills = [
            covered_by(_strips_of(slab, pattern), slab.size_nm, halves_nm).clip(0, 1)
            for pattern in self._patterns
        ]
        self._guide_fill = torch.from_numpy(np.stack(guide_fills, axis=2))
        if region:
            self._from_pixels = _pixel_shares(slab, region, halves_nm)

    def __call__(self, design: torch.Tensor | None = None) -> InversePermittivity:
        """Return the inverse permittivity of a design and its guides.

        Args:
            design: The region's pixels, from 0 to 1, with a plane for each mask if there are
                several. A gray pixel on an edge is its covered share. With None, the region is
                empty.

        Returns:
            The tensor on the patterned levels, differentiable in `design`.
        """
        fill = self._guide_fill
        if design is not None:
            fill = fill + self._design_fill(design)
        mean_fill = _mean_at_corners(fill, *self._half_widths_nm)

        # n n^T is the product of two slopes, over the trace of all such products.
        slope_x = _smoothed(_slope_at_corners(fill, axis=0))
        slope_y = _smoothed(_slope_at_corners(fill, axis=1))
        slopes_xx = _smoothed(slope_x * slope_x)
        slopes_yy = _smoothed(slope_y * slope_y)
        slopes_xy = _smoothed(slope_x * slope_y)
        trace = slopes_xx + slopes_yy + _FAINT_SLOPE**2

        def terms(
            component: int, points: tuple[slice, slice], slopes: torch.Tensor
        ) -> tuple[torch.Tensor, torch.Tensor]:
            """Return 1 / <eps>, and one entry of n n^T (<1 / eps> - 1 / <eps>), at some points."""
            along, across = self._inverses(mean_fill[points], component)
            level_slopes = slopes[points] @ self._normal_shares
            level_trace = (trace[points] @ self._normal_shares).clamp_min(_FAINT_SLOPE**2)
            normal_product = level_slopes / level_trace
            return along, normal_product * (across - along)

        xx = torch.add(*terms(EX, _AT_EX, slopes_xx))
        yy = torch.add(*terms(EY, _AT_EY, slopes_yy))
        _, xy = terms(EX, _AT_NODES, slopes_xy)
        least_xx = torch.minimum(xx, xx.roll(1, dims=0))
        least_yy = torch.minimum(yy, yy.roll(1, dims=1))
        largest_xy = _LARGEST_COUPLING * (least_xx * least_yy).sqrt()
        # Ez runs along every wall.
        zz, _ = self._inverses(mean_fill[_AT_NODES], EZ)
        return InversePermittivity(xx, yy, zz, xy.clamp(-largest_xy, largest_xy))

    def _design_fill(self, design: torch.Tensor) -> torch.Tensor:
        """Return the design's fill of the half cells in each pattern, (2 x, 2 y, patterns)."""
        assert self._region is not None
        along_x, along_y = self._from_pixels
        mask_pixels = self._region.split(design)
        fills = {}
        for (mask, region), pixels in zip(self._region.by_mask.items(), mask_pixels, strict=True):
            offsets_nm = [each.wall_offset_nm for each in self._patterns if each.mask == mask]
            for offset_nm, moved in at_wall_offsets(region, pixels, offsets_nm).items():
                fills[mask, offset_nm] = along_x @ moved @ along_y.T
        by_pattern = [fills[pattern.mask, pattern.wall_offset_nm] for pattern in self._patterns]
        return torch.stack(by_pattern, dim=2)

    def _inverses(self, fill: torch.Tensor, component: int) -> tuple[torch.Tensor, torch.Tensor]:
        """Return 1 / eps for E along an edge and for E across it, each (x, y, levels).

        `fill` is shaped (x, y, patterns). Layers that share a level add as parallel capacitors.
        """
        solid = self._solid[component]
        gap = self._gap[component]
        mean = gap + fill * (solid - gap)
        harmonic_mean = 1 / (1 / gap + fill * (1 / solid - 1 / gap))
        shares = self._pattern_shares[component]
        unpatterned = self._unpatterned[component]
        along = 1 / (mean @ shares + unpatterned)
        across = 1 / (harmonic_mean @ shares + unpatterned)
        return along, across


def _pattern_at(stack: Stack, medium: int, height_nm: float) -> _Pattern | None:
    """Return the pattern at a height within a row of `Media`, or None if that has no mask."""
    is_a_layer = 0 < medium <= len(stack.layers)
    if not is_a_layer:
        return None
    layer = stack.layers[medium - 1]
    if not layer.mask:
        return None
    height_share = (height_nm - stack.faces_nm[medium - 1]) / layer.thickness_nm
    # Adding 0.0 turns -0.0 into 0.0.
    return _Pattern(medium, layer.mask, layer.wall_offset_nm(height_share) + 0.0)


def _strips_of(slab: Slab, pattern: _Pattern) -> list[Guide]:
    """Return the guides' strips in a pattern, with the widths that its walls give them."""
    widening_nm = 2 * pattern.wall_offset_nm
    on_mask = [strip for strip in slab.strips if strip.mask == pattern.mask]
    return [strip.widened(widening_nm) for strip in on_mask if strip.width_nm + widening_nm > 0]


def _pixel_shares(
    slab: Slab, region: Region, halves_nm: list[np.ndarray]
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return each pixel's share of each half cell along x and along y: two (half cells, pixels)."""
    halves_x_nm, halves_y_nm = halves_nm
    pixels_x_nm, pixels_y_nm = (
        np.linspace(-0.5, 0.5, count + 1) * size_nm
        for count, size_nm in zip(region.shape, slab.size_nm, strict=True)
    )
    if region.is_a_line:
        along_x = _sparse_shares(halves_x_nm, pixels_x_nm)
    else:
        along_x = torch.from_numpy(overlap_shares(halves_x_nm, pixels_x_nm))
    along_y = torch.from_numpy(overlap_shares(halves_y_nm, pixels_y_nm))
    return along_x, along_y


def _sparse_shares(cells_nm: np.ndarray, pixels_nm: np.ndarray) -> torch.Tensor:
    """Return `overlap_shares` as a sparse matrix, for a line of thousands of pixels.

    The arguments are the bounds of the cells and of the pixels. All pixels lie within the cells.
    """
    # Each piece between two cuts lies in one cell and in one pixel.
    cuts_nm = np.union1d(cells_nm.clip(pixels_nm[0], pixels_nm[-1]), pixels_nm)
    rows = cells_nm.searchsorted(cuts_nm[:-1], side="right") - 1
    columns = pixels_nm.searchsorted(cuts_nm[:-1], side="right") - 1
    shares = np.diff(cuts_nm) / np.diff(cells_nm)[rows]
    indices = torch.from_numpy(np.array([rows, columns]))
    shape = (len(cells_nm) - 1, len(pixels_nm) - 1)
    return torch.sparse_coo_tensor(indices, torch.from_numpy(shares), shape, check_invariants=True)


def _half_cell_bounds_nm(axis: Axis) -> np.ndarray:
    return np.sort(np.concatenate([axis.nodes_nm, axis.middles_nm]))


def _behind(values: torch.Tensor, axis: int) -> torch.Tensor:
    """Return each entry's neighbour before it along an axis. The first is its own neighbour."""
    first = values.narrow(axis, start=0, length=1)
    all_but_last = values.narrow(axis, start=0, length=values.shape[axis] - 1)
    return torch.cat([first, all_but_last], axis)


def _mean_at_corners(
    fill: torch.Tensor, widths_x_nm: torch.Tensor, widths_y_nm: torch.Tensor
) -> torch.Tensor:
    """Return the mean fill of the four half cells round each half cell's lower left corner."""
    for axis, widths_nm in enumerate((widths_x_nm[:, None, None], widths_y_nm[None, :, None])):
        covered_nm = fill * widths_nm + _behind(fill * widths_nm, axis)
        fill = covered_nm / (widths_nm + _behind(widths_nm, axis))
    return fill


def _slope_at_corners(fill: torch.Tensor, axis: int) -> torch.Tensor:
    """Return the fill's change per whole cell along an axis, at each half cell's lower left."""
    step = fill - _behind(fill, axis)
    return step + _behind(step, 1 - axis)


def _smoothed(values: torch.Tensor) -> torch.Tensor:
    """Return the values averaged with the weights 1, 2, 1 along x and along y."""
    for axis in (0, 1):
        behind = _behind(values, axis)
        ahead = _behind(values.flip(axis), axis).flip(axis)
        values = (behind + 2 * values + ahead) / 4
    return values
