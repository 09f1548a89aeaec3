"""One solve: condense the interior onto the ring, solve there, and sweep back down."""

from itertools import accumulate, pairwise

import numpy as np

from hsray.solvers.fdfd import kernels
from hsray.solvers.fdfd.box import Box
from hsray.solvers.fdfd.dissection import runs
from hsray.solvers.fdfd.equations import SOURCE, powers_and_adjoint_mix
from hsray.solvers.fdfd.kernels import FACTOR, ORIGIN, PIVOTS, SIZE, STRIDE
from hsray.solvers.fdfd.layout import Layout, Response
from hsray.solvers.fdfd.plan import Plan, round_up, square_layout
from hsray.solvers.fdfd.ring import RingSystem
from hsray.solvers.fdfd.simd import LANES, PANEL, aligned_zeros

#: Residual over field, in the 2-norm, above which an answer is not trusted.
LARGEST_RESIDUAL = 1e-10
_COMPLEX_LANES = LANES // 2


class _LastFront:
    """The boundary's equations for one parity, bordered by the exterior's smooth fields."""

    def __init__(self, box: Box, plan: Plan, parity: int, largest_rank: int) -> None:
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
        self._square = aligned_zeros((size + 1) * square_layout(size)[0])
        self._factor = aligned_zeros(size * self._pivots)
        self._values = aligned_zeros(size * LANES)
        self._places = np.arange(size, dtype=np.uint32)[None]
        self._front = np.zeros_like(self._child)

    def condense(
        self,
        packed: np.ndarray,
        response: np.ndarray,
        diagonal: np.ndarray,
        squares: np.ndarray,
        scratch: np.ndarray,
    ) -> np.ndarray:
        """Fill in the smooth fields' `response` to one another; return the rest of `packed`."""
        pivots, size = self._pivots, self._pivots + round_up(len(response))
        stride, origin = square_layout(size)
        self._front[[PIVOTS, SIZE, STRIDE, ORIGIN]] = pivots, size, stride, origin
        kernels.fill_front(self._square, self._front, packed)
        own_diagonal = self._square[origin :: stride + 1][: len(self.nodes)]
        own_diagonal += self._share * diagonal[self.nodes]
        kernels.add_child(squares, self._child, self._square, self._front, self._stretches)
        kernels.eliminate(self._square, self._front, self._factor, scratch)
        kernels.read_symmetric(self._square, self._front, -1 / self._halves, response)
        return packed[size * (size + LANES) // 2 :]

    def boundary_fields(self, weights: np.ndarray, scratch: np.ndarray) -> np.ndarray:
        """The fields on `nodes` for sources that mix the smooth fields by `weights`."""
        values = self._values.view(complex).reshape(-1, _COMPLEX_LANES)
        values[self._pivots :] = 0
        values[self._pivots :][: len(weights), : weights.shape[1]] = weights / -self._halves
        kernels.substitute(self._front[None], self._places, self._factor, self._values, scratch)
        return values[: len(self.nodes)]


class Workspace:
    """The buffers of one thread. Reusing them saves a page fault per 4 kB per solve."""

    def __init__(self, layout: Layout, box: Box, plan: Plan, largest_ranks: np.ndarray) -> None:
        self._layout, self._box, self._plan = layout, box, plan
        self._last_fronts = [
            _LastFront(box, plan, parity, int(rank))
            for parity, rank in zip(box.parities, largest_ranks, strict=True)
        ]
        fronts, top = plan.fronts.T, plan.fronts[-1]
        self._squares = aligned_zeros((fronts[ORIGIN] + (fronts[SIZE] + 1) * fronts[STRIDE]).max())
        self._factors = aligned_zeros(top[FACTOR] + top[SIZE] * top[PIVOTS])
        self._scratch = aligned_zeros((fronts[SIZE].max() + largest_ranks.max()) * (PANEL + LANES))
        self._diagonal = np.append(np.zeros(box.size), 1.0)
        self._fields = aligned_zeros((box.size + 1) * LANES)
        self._complex_fields = self._fields.view(complex).reshape(-1, _COMPLEX_LANES)
        images = np.append(box.image, box.size).astype(np.uint32)
        self._nodes_of_halves = np.stack([plan.nodes, images[plan.nodes]][: len(box.parities)])

    def solve(self, ring: RingSystem, design: np.ndarray, with_jacobian: bool) -> Response | None:
        """None when a block resonated, so that the answer fails its residual check."""
        response = self._factor(ring, design)
        if not np.isfinite(response).all():
            return None
        system = np.eye(len(response)) + ring.coupling @ response
        weights = np.linalg.solve(system, ring.vectors)
        amplitudes = ring.vectors.T @ (response @ weights[:, SOURCE]) + ring.direct[:, SOURCE]
        powers, adjoint_mix = powers_and_adjoint_mix(amplitudes)
        source_mix = np.eye(len(amplitudes))[:, [SOURCE]]
        if not with_jacobian:
            return Response(powers, None) if self._sweep_down(ring, weights, source_mix) else None

        adjoint_mix *= ring.mass * self._layout.contrast
        jacobian = np.empty((len(powers), *design.shape))
        for first in range(0, len(powers), _COMPLEX_LANES - 1):
            ports = slice(first, first + _COMPLEX_LANES - 1)
            if not self._sweep_down(ring, weights, np.hstack([source_mix, adjoint_mix[:, ports]])):
                return None
            fields = self._complex_fields[:-1].reshape(*self._box.shape, -1)
            kernels.field_products(fields, jacobian[ports])
        return Response(powers, jacobian)

    def _factor(self, ring: RingSystem, design: np.ndarray) -> np.ndarray:
        inside = self._diagonal[:-1].reshape(self._box.shape)[1:-1, 1:-1]
        np.multiply(design, -ring.mass * self._layout.contrast, out=inside)
        inside += 4 - ring.mass * self._layout.cladding_permittivity
        buffers = self._diagonal, self._squares
        kernels.factor_fronts(*self._plan, *buffers, self._factors, self._scratch)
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
        kernels.substitute(
            self._plan.fronts, self._nodes_of_halves, self._factors, self._fields, self._scratch
        )

        count, norms = mix.shape[1], np.empty(2 * LANES)
        kernels.residual_norms(self._diagonal, self._fields, box.shape[1], box.shape[0], norms)
        residuals, sizes = norms.reshape(2, -1, 2).sum(axis=2)[:, :count]
        on_ring = (
            ring.probed_matrix @ fields[box.ring, :count]
            - ring.probes @ fields[box.inside_ring, :count]
            - ring.probed_vectors @ mix
        )
        residuals += (np.abs(on_ring) ** 2).sum(axis=0)
        return bool(np.isfinite(sizes).all() and (residuals <= LARGEST_RESIDUAL**2 * sizes).all())


def _parity_slices(ring: RingSystem) -> list[slice]:
    ends = list(accumulate(ring.ranks.tolist(), initial=0))
    return [slice(*span) for span in pairwise(ends)]
