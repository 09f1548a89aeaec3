"""From pixels to the inverse permittivity of each Yee cell, differentiably.

Along an edge the mean permittivity is exact, and across it the harmonic mean. With n the edge's
normal, the inverse is the tensor 1 / <eps> + n n^T (<1 / eps> - 1 / <eps>) (Farjadpour et al.,
Opt. Lett. 31, 2972 (2006)). Each cell along z has vertical walls of its own, so only xy lies off
the diagonal, and a sloped wall is a staircase with a step for each cell.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from hsray.geometry.guides import Guide, covered_by, overlap_shares
from hsray.geometry.region import Region
from hsray.geometry.walls import at_wall_offsets
from hsray.process.stack import Stack
from hsray.solvers.fdtd.mesh import Axis, Mesh, media_of_cells
from hsray.solvers.fdtd.slab import Media, Slab

# A fill that changes by less than this from cell to cell is a gray material, and no edge.
_FAINT_SLOPE = 0.05
# Of the smaller diagonal entry nearby. Past 1, the update could lose its stability.
_LARGEST_COUPLING = 0.95
Pair = tuple[torch.Tensor, torch.Tensor]


class InversePermittivity(NamedTuple):
    """Each (x, y, `Averager.levels`): at Ex, Ey and Ez, and xy at the nodes."""

    xx: torch.Tensor
    yy: torch.Tensor
    zz: torch.Tensor
    xy: torch.Tensor


class _Pattern(NamedTuple):
    """The cells along z that have one fill."""

    #: Its row in the arrays of `Media`.
    medium: int
    mask: str
    wall_offset_nm: float


class Averager:
    """Averages designs on one mesh, which may be folded in z. With no region, only the guides."""

    def __init__(self, slab: Slab, media: Media, mesh: Mesh, region: Region | None = None) -> None:
        self._region, self.media = region, media
        owners = media_of_cells(slab.stack, mesh.z)
        of_cells = list(map(partial(_pattern_at, slab.stack), owners, mesh.z.middles_nm))
        self._patterns = list(dict.fromkeys(filter(None, of_cells)))
        members = np.array([[own == each for each in self._patterns] for own in of_cells], float)
        # E in the plane lies on a node, between two cells along z, and Ez within one.
        on_nodes = overlap_shares(mesh.z.bounds_nm(True), mesh.z.nodes_nm)
        shares = np.array([on_nodes, on_nodes, np.eye(mesh.z.cells)])
        (touching,) = np.nonzero((on_nodes @ members).any(axis=1))
        #: The levels along z at which the permittivity depends on the design.
        self.levels = slice(touching[0], touching[-1] + 1)
        #: The inverse permittivity where no mask is drawn, for Ex, Ey and Ez: (3, z).
        self.background = 1 / np.einsum("cnk,kc->cn", shares, media.gap[owners])
        # For each component: each pattern's share of a level, and the rest's part of the mean.
        uniform = media.gap[owners] * (1 - members.sum(axis=1, keepdims=True))
        self._shares = torch.from_numpy(shares[:, self.levels] @ members).mT
        self._uniform = torch.from_numpy(np.einsum("cnk,kc->cn", shares[:, self.levels], uniform))
        self._normal_shares = self._shares[0] / self._shares[0].sum(dim=0).clamp_min(1e-12)
        rows = [pattern.medium for pattern in self._patterns]
        self._solid, self._gap = (
            torch.from_numpy(each[rows].T) for each in (media.solid, media.gap)
        )

        # The fill is taken on half cells, of which every point of the grid has two on each side.
        halves = [_half_cells(axis) for axis in (mesh.x, mesh.y)]
        self._widths = [torch.from_numpy(np.diff(bounds)) for bounds in halves]
        guides = [
            covered_by(_strips_of(slab, pattern), slab.size_nm, halves).clip(0, 1)
            for pattern in self._patterns
        ]
        self._guides = torch.from_numpy(np.stack(guides, axis=2))
        if region:
            pixels = [
                np.linspace(-0.5, 0.5, count + 1) * nm
                for count, nm in zip(region.shape, slab.size_nm, strict=True)
            ]
            shares_along_x = _sparse_shares if region.is_a_line else _dense_shares
            self._from_pixels = (
                shares_along_x(halves[0], pixels[0]),
                _dense_shares(halves[1], pixels[1]),
            )

    def __call__(self, design: torch.Tensor | None = None) -> InversePermittivity:
        """`design` runs from 0 to 1, and a gray pixel on an edge is its covered share."""
        fill = self._guides if design is None else self._guides + self._fills(design)
        means = _at_corners(fill, *self._widths)
        slopes = [_smoothed(_at_corners_slope(fill, axis)) for axis in (0, 1)]
        products = [_smoothed(slopes[a] * slopes[b]) for a, b in ((0, 0), (1, 1), (0, 1))]
        trace = products[0] + products[1] + _FAINT_SLOPE**2

        def anisotropy(component: int, place: tuple[slice, slice], product: torch.Tensor) -> Pair:
            """1 / eps along an edge, and what one product of the normal's parts adds to it."""
            along, across = self._inverses(means[place], component)
            weight = (product[place] @ self._normal_shares) / (
                trace[place] @ self._normal_shares
            ).clamp_min(_FAINT_SLOPE**2)
            return along, weight * (across - along)

        at_ex, at_ey, at_node = np.s_[1::2, ::2], np.s_[::2, 1::2], np.s_[::2, ::2]
        xx = torch.add(*anisotropy(0, at_ex, products[0]))
        yy = torch.add(*anisotropy(1, at_ey, products[1]))
        _, xy = anisotropy(0, at_node, products[2])
        least = [torch.minimum(entry, entry.roll(1, axis)) for axis, entry in enumerate((xx, yy))]
        bound = _LARGEST_COUPLING * (least[0] * least[1]).sqrt()
        zz, _ = self._inverses(means[at_node], 2)
        return InversePermittivity(xx, yy, zz, xy.clamp(-bound, bound))

    def _fills(self, design: torch.Tensor) -> torch.Tensor:
        """Each pattern's part of the design, on the half cells: (x, y, patterns)."""
        assert self._region is not None
        fills = {}
        for (mask, region), pixels in zip(
            self._region.by_mask.items(), self._region.split(design), strict=True
        ):
            offsets_nm = [each.wall_offset_nm for each in self._patterns if each.mask == mask]
            for offset_nm, moved in at_wall_offsets(region, pixels, offsets_nm).items():
                fills[mask, offset_nm] = self._from_pixels[0] @ moved @ self._from_pixels[1].T
        return torch.stack([fills[each.mask, each.wall_offset_nm] for each in self._patterns], 2)

    def _inverses(self, fill: torch.Tensor, component: int) -> Pair:
        """1 / eps along an edge and across it, each (x, y, levels). Layers add as capacitors."""
        solid, gap = self._solid[component], self._gap[component]
        mean = gap + fill * (solid - gap)
        harmonic = 1 / (1 / gap + fill * (1 / solid - 1 / gap))
        shares, uniform = self._shares[component], self._uniform[component]
        return 1 / (mean @ shares + uniform), 1 / (harmonic @ shares + uniform)


def _pattern_at(stack: Stack, medium: int, height_nm: float) -> _Pattern | None:
    if not (0 < medium <= len(stack.layers) and (layer := stack.layers[medium - 1]).mask):
        return None
    share = (height_nm - stack.faces_nm[medium - 1]) / layer.thickness_nm
    return _Pattern(medium, layer.mask, layer.wall_offset_nm(share) + 0.0)


def _strips_of(slab: Slab, pattern: _Pattern) -> list[Guide]:
    own = (strip for strip in slab.strips if strip.mask == pattern.mask)
    by_nm = 2 * pattern.wall_offset_nm
    return [strip.widened(by_nm) for strip in own if strip.width_nm + by_nm > 0]


def _dense_shares(bounds: np.ndarray, others: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(overlap_shares(bounds, others))


def _sparse_shares(bounds: np.ndarray, others: np.ndarray) -> torch.Tensor:
    """`overlap_shares` for a line of thousands of pixels, all of which lie within `bounds`."""
    cuts = np.union1d(bounds.clip(others[0], others[-1]), others)
    rows, columns = (each.searchsorted(cuts[:-1], side="right") - 1 for each in (bounds, others))
    shares, shape = np.diff(cuts) / np.diff(bounds)[rows], (len(bounds) - 1, len(others) - 1)
    places = torch.from_numpy(np.array([rows, columns]))
    return torch.sparse_coo_tensor(places, torch.from_numpy(shares), shape, check_invariants=True)


def _half_cells(axis: Axis) -> np.ndarray:
    return np.sort(np.concatenate([axis.nodes_nm, axis.middles_nm]))


def _behind(values: torch.Tensor, axis: int) -> torch.Tensor:
    return torch.cat(
        [values.narrow(axis, 0, 1), values.narrow(axis, 0, values.shape[axis] - 1)], axis
    )


def _at_corners(fill: torch.Tensor, widths_x: torch.Tensor, widths_y: torch.Tensor) -> torch.Tensor:
    """The mean of the four half cells round each one's lower left corner."""
    for axis, widths in enumerate((widths_x[:, None, None], widths_y[None, :, None])):
        fill = (fill * widths + _behind(fill * widths, axis)) / (widths + _behind(widths, axis))
    return fill


def _at_corners_slope(fill: torch.Tensor, axis: int) -> torch.Tensor:
    """Per whole cell."""
    step = fill - _behind(fill, axis)
    return step + _behind(step, 1 - axis)


def _smoothed(values: torch.Tensor) -> torch.Tensor:
    """By 1, 2, 1 along both axes."""
    for axis in (0, 1):
        behind, ahead = _behind(values, axis), _behind(values.flip(axis), axis).flip(axis)
        values = (behind + 2 * values + ahead) / 4
    return values
