"""One solve: condense the interior onto the ring, solve there, and sweep back down."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from hsray.solvers.fdfd import frontal_kernels
from hsray.solvers.fdfd.dissection import runs
from hsray.solvers.fdfd.domain import Domain, Solution
from hsray.solvers.fdfd.elimination_plan import Plan, round_up, square_strides
from hsray.solvers.fdfd.equations import (
    KINDS,
    SOURCE,
    coefficients,
    phase_per_cell,
    scattering_and_adjoint_mix,
)
from hsray.solvers.fdfd.folded_graph import FoldedBox
from hsray.solvers.fdfd.frontal_kernels import FACTOR, ORIGIN, PIVOTS, SIZE, STRIDE
from hsray.solvers.fdfd.ring import RingSystem
from hsray.solvers.fdfd.tiles import PANEL
from hsray.solvers.simd import LANES, aligned_zeros

#: Residual over field, in the 2-norm, above which an answer is not trusted.
LARGEST_RESIDUAL = 1e-10
_COMPLEX_LANES = LANES // 2


class _LastFront:
    """The boundary's equations for one parity, bordered by the exterior's smooth fields."""

    def __init__(self, box: FoldedBox, plan: Plan, parity: int, largest_rank: int) -> None:
        unknowns = box.unknowns(parity)
        self.parity = parity
        self.nodes = box.boundary[unknowns]
        self.images = box.image[self.nodes]
        self._halves = len(box.parities)
        # A node on the mirror is shared by the two halves.
        self._share = np.where(self.images == self.nodes, 1 / self._halves, 1.0)
        self._child = plan.fronts[-1]
        self._stretches = runs(self._child[PIVOTS] + unknowns, np.arange(len(unknowns)))
        self._pivots = round_up(len(unknowns))
        size = self._pivots + round_up(largest_rank)
        self._square = aligned_zeros((size + 1) * square_strides(size)[0])
        self._factor = aligned_zeros(size * self._pivots)
        self._values = aligned_zeros(size * LANES)
        self._places = np.arange(size, dtype=np.uint32)[None]
        self._front = np.zeros_like(self._child)
        # Each coupling within the boundary, as an entry between two unknowns: U^T A U / halves.
        unfolding, edges = box.unfolding(parity).tocoo(), box.edges.tocoo()
        unknown, sign = np.zeros(box.size, int), np.zeros(box.size)
        unknown[unfolding.row], sign[unfolding.row] = unfolding.col, unfolding.data
        share = sign[edges.row] * sign[edges.col] / self._halves
        within = (share != 0) & (unknown[edges.row] <= unknown[edges.col])
        self._couplings = unknown[edges.row[within]], unknown[edges.col[within]]
        self._coupling_edges, self._coupling_shares = edges.data[within] - 1, share[within]

    def condense(
        self,
        packed: np.ndarray,
        response: np.ndarray,
        diagonal: np.ndarray,
        weights: np.ndarray,
        squares: np.ndarray,
        scratch: np.ndarray,
    ) -> np.ndarray:
        """Fill in the smooth fields' `response` to one another; return the rest of `packed`."""
        pivots, size = self._pivots, self._pivots + round_up(len(response))
        stride, origin = square_strides(size)
        self._front[[PIVOTS, SIZE, STRIDE, ORIGIN]] = pivots, size, stride, origin
        frontal_kernels.fill_front(self._square, self._front, packed)
        own_diagonal = self._square[origin :: stride + 1][: len(self.nodes)]
        own_diagonal += self._share * diagonal[self.nodes]
        places = origin + self._couplings[0] * stride + self._couplings[1]
        np.subtract.at(self._square, places, self._coupling_shares * weights[self._coupling_edges])
        frontal_kernels.add_child(squares, self._child, self._square, self._front, self._stretches)
        frontal_kernels.eliminate(self._square, self._front, self._factor, scratch)
        frontal_kernels.read_symmetric(self._square, self._front, -1 / self._halves, response)
        return packed[size * (size + LANES) // 2 :]

    def boundary_fields(self, weights: np.ndarray, scratch: np.ndarray) -> np.ndarray:
        """The fields on `nodes` for sources that mix the smooth fields by `weights`."""
        values = self._values.view(complex).reshape(-1, _COMPLEX_LANES)
        values[self._pivots :] = 0
        values[self._pivots :][: len(weights), : weights.shape[1]] = weights / -self._halves
        frontal_kernels.substitute(
            self._front[None], self._places, self._factor, self._values, scratch
        )
        return values[: len(self.nodes)]


class Workspace:
    """The buffers of one thread. Reusing them saves a page error per 4 kB per solve."""

    def __init__(self, box: FoldedBox, plan: Plan, largest_ranks: np.ndarray) -> None:
        self._box, self._plan = box, plan
        self._last_fronts = [
            _LastFront(box, plan, parity, int(rank))
            for parity, rank in zip(box.parities, largest_ranks, strict=True)
        ]
        fronts, top = plan.fronts.T, plan.fronts[-1]
        self._squares = aligned_zeros((fronts[ORIGIN] + (fronts[SIZE] + 1) * fronts[STRIDE]).max())
        self._factors = aligned_zeros(top[FACTOR] + top[SIZE] * top[PIVOTS])
        self._scratch = aligned_zeros((fronts[SIZE].max() + largest_ranks.max()) * (PANEL + LANES))
        self._diagonal = np.append(np.zeros(box.size), 1.0)
        self._weights = np.ones((2, *box.shape))
        self._fields = aligned_zeros((box.size + 1) * LANES)
        self._complex_fields = self._fields.view(complex).reshape(-1, _COMPLEX_LANES)
        images = np.append(box.image, box.size).astype(np.uint32)
        self._nodes_of_halves = np.stack([plan.nodes, images[plan.nodes]][: len(box.parities)])

    def load(self, domain: Domain, wavelength_nm: float, design: np.ndarray) -> None:
        """Fill in the box's diagonal, sum of w - m, and its weights w."""
        diagonal = self._diagonal[:-1].reshape(self._box.shape)[1:-1, 1:-1]
        self._has_weights = domain.polarization == "te"
        if self._has_weights:
            density = domain.background[
                *(slice(s.start - 1, s.stop + 1) for s in domain.design_slices)
            ].copy()
            density[1:-1, 1:-1] = design
            mass, self._weights = coefficients(domain, wavelength_nm, density)
            along_x, along_y = self._weights
            diagonal[:] = along_x[1:-1, 1:-1] + along_x[:-2, 1:-1] - mass[1:-1, 1:-1]
            diagonal += along_y[1:-1, 1:-1] + along_y[1:-1, :-2]
            self._scale = domain.contrast / 2
        else:
            k0_squared = phase_per_cell(domain, wavelength_nm) ** 2
            self._scale = k0_squared * domain.contrast
            np.multiply(design, -self._scale, out=diagonal)
            diagonal += 4 - k0_squared * domain.cladding_permittivity
        self._diagonal[self._box.ring] = self._weights.ravel()[self._box.ring_edges]

    def solve(
        self, ring: RingSystem, inputs: Sequence[int], with_jacobian: bool
    ) -> Solution | None:
        """None when a block resonated, so that the answer fails its residual check.

        With G = V^T inverse(the real part) V, the port vectors b excite the smooth fields by
        inverse(1 + C G) b: Woodbury's identity. Ports read the result through b^T G.
        """
        response = self._factor(ring)
        if not np.isfinite(response).all():
            return None
        weights = np.linalg.solve(np.eye(len(response)) + ring.coupling @ response, ring.vectors)
        amplitudes = ring.vectors.T @ (response @ weights) + ring.direct
        shape = len(inputs), len(amplitudes) // KINDS
        scattering = np.empty(shape, complex)
        jacobian = (
            np.empty((*shape, *np.subtract(self._box.shape, 2)), complex) if with_jacobian else None
        )
        for entry, port in enumerate(inputs):
            source = KINDS * port + SOURCE
            scattering[entry], adjoint_mix = scattering_and_adjoint_mix(amplitudes[:, source], port)
            source_mix = np.eye(len(amplitudes))[:, [source]]
            for first in range(0, shape[1] if with_jacobian else 1, _COMPLEX_LANES - 1):
                ports = slice(first, first + _COMPLEX_LANES - 1)
                if not self._sweep_down(
                    ring, weights, np.hstack([source_mix, adjoint_mix[:, ports]])
                ):
                    return None
                if jacobian is not None:
                    self._multiply_fields(jacobian[entry, ports])
        return Solution(scattering, jacobian)

    def _multiply_fields(self, products: np.ndarray) -> None:
        fields = self._complex_fields[:-1].reshape(*self._box.shape, -1)
        if self._has_weights:
            frontal_kernels.edge_products(fields, self._weights, self._scale, products)
        else:
            frontal_kernels.node_products(fields, self._scale, products)

    def _factor(self, ring: RingSystem) -> np.ndarray:
        buffers = self._diagonal, self._weights.ravel(), self._squares
        frontal_kernels.factor_fronts(*self._plan, *buffers, self._factors, self._scratch)
        response, packed = np.zeros_like(ring.coupling), ring.packed_fronts
        for front, own in zip(self._last_fronts, _parity_slices(ring), strict=True):
            packed = front.condense(packed, response[own, own], *buffers, self._scratch)
        return response

    def _sweep_down(self, ring: RingSystem, weights: np.ndarray, mix: np.ndarray) -> bool:
        """Fill in the fields of the port vectors mixed by `mix`, and say if they can be trusted."""
        box, fields = self._box, self._complex_fields
        fields[-1] = 0
        for front, own in zip(self._last_fronts, _parity_slices(ring), strict=True):
            values = front.boundary_fields(weights[own] @ mix, self._scratch)
            if front.parity == 1:
                fields[front.nodes] = fields[front.images] = values
            else:
                fields[front.nodes] += values
                fields[front.images] -= values
        frontal_kernels.substitute(
            self._plan.fronts, self._nodes_of_halves, self._factors, self._fields, self._scratch
        )

        count, norms = mix.shape[1], np.empty(2 * LANES)
        frontal_kernels.residual_norms(
            self._diagonal, self._weights.ravel(), self._fields, box.shape[1], norms
        )
        residuals, sizes = norms.reshape(2, -1, 2).sum(axis=2)[:, :count]
        outer, inner = fields[box.ring, :count], fields[box.inside_ring, :count]
        inward_flux = self._diagonal[box.ring, None] * (outer - inner)
        on_ring = ring.probed_matrix @ outer + ring.probes @ inward_flux - ring.probed_vectors @ mix
        residuals += (np.abs(on_ring) ** 2).sum(axis=0)
        return bool(np.isfinite(sizes).all() and (residuals <= LARGEST_RESIDUAL**2 * sizes).all())


def _parity_slices(ring: RingSystem) -> list[slice]:
    ends = list(accumulate(ring.ranks.tolist(), initial=0))
    return [slice(*span) for span in pairwise(ends)]
