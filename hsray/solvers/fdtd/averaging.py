"""From pixels to the inverse permittivity of each Yee cell, differentiably.

Along an edge the mean permittivity is exact, and across it the harmonic mean. With n the edge's
normal, the inverse is the tensor 1 / <eps> + n n^T (<1 / eps> - 1 / <eps>) (Farjadpour et al.,
Opt. Lett. 31, 2972 (2006)). Walls are vertical, so only xy lies off the diagonal.
"""

from typing import NamedTuple

import numpy as np
import torch

from hsray.solvers.fdtd.mesh import Axis, Mesh
from hsray.solvers.fdtd.slab import Media, Slab

# A fill that changes by less than this from cell to cell is a gray material, and no edge.
_FAINT_SLOPE = 0.05
# Of the smaller diagonal entry nearby. Past 1, the update could lose its stability.
_LARGEST_COUPLING = 0.95


class InversePermittivity(NamedTuple):
    """Each (x, y, `Averager.levels`): at Ex, Ey and Ez, and xy at the nodes."""

    xx: torch.Tensor
    yy: torch.Tensor
    zz: torch.Tensor
    xy: torch.Tensor


class Averager:
    """For one mesh, which may be folded in z, and one shape of design."""

    def __init__(self, slab: Slab, media: Media, mesh: Mesh, shape: tuple[int, ...]) -> None:
        self._media = media
        half_nm = slab.thickness_nm / 2
        (inside,) = np.nonzero(abs(mesh.z.places_nm(on_nodes=True)) <= half_nm * (1 + 1e-9))
        #: The cells along z that touch the slab.
        self.levels = slice(inside[0], inside[-1] + 1)
        # The fill is taken on half cells, of which every point of the grid has two on each side.
        halves = [_half_cells(axis) for axis in (mesh.x, mesh.y)]
        self._from_pixels = [
            torch.from_numpy(_shares(bounds, np.linspace(-0.5, 0.5, count + 1) * size_nm))
            for bounds, count, size_nm in zip(halves, shape, slab.size_nm, strict=True)
        ]
        guides = np.zeros([len(bounds) - 1 for bounds in halves])
        for axis, outward, offset_nm, width_nm in {
            (p.axis, p.outward, p.offset_nm, p.width_nm) for p in slab.ports
        }:
            along = _shares(
                halves[axis], np.sort(outward * np.array([slab.size_nm[axis] / 2, np.inf]))
            )
            across = _shares(halves[1 - axis], offset_nm + np.array([-0.5, 0.5]) * width_nm)
            guides += along @ across.T if axis == 0 else across @ along.T
        self._guides = torch.from_numpy(guides)
        self._widths = [torch.from_numpy(np.diff(bounds)) for bounds in halves]
        # For E in the plane and for Ez: the shares of a level below, within and above the slab.
        layers = np.array([-np.inf, -half_nm, half_nm, np.inf])
        self._layer_shares = [_shares(mesh.z.bounds_nm(on), layers) for on in (True, False)]

    def background(self) -> np.ndarray:
        """The inverse permittivity with no core, for E in the plane and for Ez: (2, z)."""
        media = self._media
        return 1 / (np.array(self._layer_shares) @ [media.bottom, media.top, media.top])

    def __call__(self, design: torch.Tensor) -> InversePermittivity:
        """`design` runs from 0 to 1, and a gray pixel on an edge is its covered share."""
        fill = self._from_pixels[0] @ design @ self._from_pixels[1].T + self._guides
        means = _at_corners(fill, *self._widths)
        slopes = [_smoothed(_at_corners_slope(fill, axis)) for axis in (0, 1)]
        products = [_smoothed(slopes[a] * slopes[b]) for a, b in ((0, 0), (1, 1), (0, 1))]
        trace = products[0] + products[1] + _FAINT_SLOPE**2
        at_ex, at_ey, at_node = np.s_[1::2, ::2], np.s_[::2, 1::2], np.s_[::2, ::2]
        diagonal = []
        for place, product in ((at_ex, products[0]), (at_ey, products[1])):
            along, across = self._inverses(means[place], self._layer_shares[0])
            diagonal.append(along + (product / trace)[place][..., None] * (across - along))
        along, across = self._inverses(means[at_node], self._layer_shares[0])
        coupling = (products[2] / trace)[at_node][..., None] * (across - along)
        least = [torch.minimum(entry, entry.roll(1, axis)) for axis, entry in enumerate(diagonal)]
        bound = _LARGEST_COUPLING * (least[0] * least[1]).sqrt()
        zz, _ = self._inverses(means[at_node], self._layer_shares[1])
        return InversePermittivity(*diagonal, zz, coupling.clamp(-bound, bound))  # type: ignore[call-arg]

    def _inverses(
        self, fill: torch.Tensor, shares: np.ndarray
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """1 / eps for E along an edge and across it. A level's layers add as capacitors."""
        media = self._media
        below, within, above = torch.from_numpy(shares[self.levels].T)
        outside = below * media.bottom + above * media.top
        mean = media.top + fill * (media.core - media.top)
        harmonic = 1 / (1 / media.top + fill * (1 / media.core - 1 / media.top))
        along, across = (1 / (within * eps[..., None] + outside) for eps in (mean, harmonic))
        return along, across


def _half_cells(axis: Axis) -> np.ndarray:
    return np.sort(np.concatenate([axis.nodes_nm, axis.middles_nm]))


def _shares(bounds: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The share of each stretch between `bounds` that lies in each stretch between `others`."""
    overlaps = np.diff(others.clip(bounds[:-1, None], bounds[1:, None]), axis=1)
    return overlaps / np.diff(bounds)[:, None]


def _behind(values: torch.Tensor, axis: int) -> torch.Tensor:
    return torch.cat(
        [values.narrow(axis, 0, 1), values.narrow(axis, 0, values.shape[axis] - 1)], axis
    )


def _at_corners(fill: torch.Tensor, widths_x: torch.Tensor, widths_y: torch.Tensor) -> torch.Tensor:
    """The mean of the four half cells round each one's lower left corner."""
    for axis, widths in enumerate((widths_x[:, None], widths_y[None])):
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
