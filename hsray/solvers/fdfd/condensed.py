"""One fast solve: condense the interior onto the ring, solve there, and sweep back down.

The equations on the box are a real matrix R plus the exterior's complex term V C V^T (see `ring`).
Only R is factored. With G = V^T inverse(R) V, the smooth fields' response to one another, a port
vector V b has the field

    u = inverse(R) V inverse(1 + C G) b,

by Woodbury's identity. A port vector V c reads c^T G inverse(1 + C G) b off that field.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from hsray.solvers.fdfd import frontal_kernels
from hsray.solvers.fdfd.dissection import consecutive_runs
from hsray.solvers.fdfd.domain import Domain, Solution
from hsray.solvers.fdfd.elimination_plan import (
    EliminationPlan,
    round_up,
    square_room,
    stride_and_origin,
)
from hsray.solvers.fdfd.equations import (
    SOURCE,
    VECTORS_PER_PORT,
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
# A complex field takes two lanes. Each sweep carries the forward field, and adjoint fields.
_FIELDS_PER_SWEEP = LANES // 2
_ADJOINTS_PER_SWEEP = _FIELDS_PER_SWEEP - 1


class _BoundaryFront:
    """The last front: the boundary's equations for one parity, bordered by its smooth fields.

    The boundary's unknowns are its pivots. Eliminating them leaves that parity's block of G,
    times minus the number of halves.
    """

    def __init__(
        self, box: FoldedBox, plan: EliminationPlan, parity: int, largest_rank: int
    ) -> None:
        unknowns = box.unknowns(parity)
        self.parity = parity
        self.nodes = box.boundary[unknowns]
        self.images = box.image[self.nodes]
        self._halves = len(box.parities)
        # A node on the mirror is shared by the two halves.
        self._node_shares = np.where(self.images == self.nodes, 1 / self._halves, 1.0)

        # Its one child is the interior's last front, which leaves the whole boundary behind.
        self._child = plan.fronts[-1]
        places_in_child = self._child[PIVOTS] + unknowns
        self._runs = consecutive_runs(places_in_child, np.arange(len(unknowns)))

        self._pivots = round_up(len(unknowns))
        largest_size = self._pivots + round_up(largest_rank)
        self._square = aligned_zeros(square_room(largest_size))
        self._factor = aligned_zeros(largest_size * self._pivots)
        self._fields = aligned_zeros(largest_size * LANES)
        self._places = np.arange(largest_size, dtype=np.uint32)[None]
        self._front = np.zeros_like(self._child)
        self._fold_edges(box)

    def _fold_edges(self, box: FoldedBox) -> None:
        """Place each edge within the boundary in U^T A U / halves, where U is the unfolding."""
        unfolding = box.unfolding(self.parity).tocoo()
        unknown_at_node = np.zeros(box.size, int)
        unknown_at_node[unfolding.row] = unfolding.col
        sign_at_node = np.zeros(box.size)
        sign_at_node[unfolding.row] = unfolding.data

        edges = box.edges.tocoo()
        rows = unknown_at_node[edges.row]
        columns = unknown_at_node[edges.col]
        shares = sign_at_node[edges.row] * sign_at_node[edges.col] / self._halves
        is_in_upper_triangle = (shares != 0) & (rows <= columns)
        self._edge_rows = rows[is_in_upper_triangle]
        self._edge_columns = columns[is_in_upper_triangle]
        self._edge_numbers = edges.data[is_in_upper_triangle] - 1
        self._edge_shares = shares[is_in_upper_triangle]

    def condense(
        self,
        packed: np.ndarray,
        response: np.ndarray,
        diagonal: np.ndarray,
        weights: np.ndarray,
        squares: np.ndarray,
        scratch: np.ndarray,
    ) -> np.ndarray:
        """Assemble this front and eliminate the boundary.

        Args:
            packed: The ring's packed fronts, from this parity's on.
            response: Receives this parity's block of G, (rank, rank).
            diagonal, weights, squares, scratch: As `factor_fronts` left them.

        Returns:
            The rest of `packed`, for the next parity.
        """
        size = self._pivots + round_up(len(response))
        stride, origin = stride_and_origin(size)
        self._front[PIVOTS] = self._pivots
        self._front[SIZE] = size
        self._front[STRIDE] = stride
        self._front[ORIGIN] = origin

        # The front is the sum of the exterior, the boundary's own entries, and the interior.
        frontal_kernels.fill_front(self._square, self._front, packed)
        front_diagonal = self._square[origin :: stride + 1][: len(self.nodes)]
        front_diagonal += self._node_shares * diagonal[self.nodes]
        edge_places = origin + self._edge_rows * stride + self._edge_columns
        np.subtract.at(self._square, edge_places, self._edge_shares * weights[self._edge_numbers])
        frontal_kernels.add_child(squares, self._child, self._square, self._front, self._runs)

        frontal_kernels.eliminate(self._square, self._front, self._factor, scratch)
        frontal_kernels.read_symmetric(self._square, self._front, -1 / self._halves, response)
        packed_length = size * (size + LANES) // 2
        return packed[packed_length:]

    def boundary_fields(self, excitations: np.ndarray, scratch: np.ndarray) -> np.ndarray:
        """Return the fields on `nodes` for sources that mix this parity's smooth fields.

        Args:
            excitations: The mix in each source, (rank, sources).

        Returns:
            A view, (nodes, _FIELDS_PER_SWEEP), whose first columns belong to the sources.
        """
        rank, source_count = excitations.shape
        fields = self._fields.view(complex).reshape(-1, _FIELDS_PER_SWEEP)
        border = fields[self._pivots :]
        border[:] = 0
        border[:rank, :source_count] = excitations / -self._halves
        frontal_kernels.substitute(
            self._front[None], self._places, self._factor, self._fields, scratch
        )
        return fields[: len(self.nodes)]


class Workspace:
    """The buffers with which one thread solves: first `load` a design, and then `solve` it.

    Reusing them saves a page fault per 4 kB per solve.

    Args:
        box: The design region's nodes.
        plan: The plan of their elimination.
        largest_ranks: For each parity, the most smooth fields that any wavelength has.
    """

    def __init__(self, box: FoldedBox, plan: EliminationPlan, largest_ranks: np.ndarray) -> None:
        self._box = box
        self._plan = plan
        self._boundary_fronts = [
            _BoundaryFront(box, plan, parity, int(rank))
            for parity, rank in zip(box.parities, largest_ranks, strict=True)
        ]

        sizes = plan.fronts[:, SIZE]
        square_ends = plan.fronts[:, ORIGIN] + (sizes + 1) * plan.fronts[:, STRIDE]
        last_front = plan.fronts[-1]
        self._squares = aligned_zeros(square_ends.max())
        self._factors = aligned_zeros(last_front[FACTOR] + last_front[SIZE] * last_front[PIVOTS])
        self._scratch = aligned_zeros((sizes.max() + largest_ranks.max()) * (PANEL + LANES))

        # The diagonal and the fields end with the spare node that pads the fronts.
        self._diagonal = np.append(np.zeros(box.size), 1.0)
        self._weights = np.ones((2, *box.shape))
        self._fields = aligned_zeros((box.size + 1) * LANES)
        self._complex_fields = self._fields.view(complex).reshape(-1, _FIELDS_PER_SWEEP)

        halves = [plan.nodes]
        if box.mirror != "none":
            images = np.append(box.image, box.size).astype(np.uint32)
            halves.append(images[plan.nodes])
        self._nodes_of_halves = np.stack(halves)

    def load(self, domain: Domain, wavelength_nm: float, design: np.ndarray) -> None:
        """Fill in the box's weights w, and its diagonal: the sum of a node's four w, less its m.

        Args:
            domain: The device, with the materials of this wavelength.
            design: The density in the design region, (x, y).
        """
        diagonal = self._diagonal[:-1].reshape(self._box.shape)[1:-1, 1:-1]
        self._is_te = domain.polarization == "te"
        if self._is_te:
            density = domain.background[domain.box_slices].copy()
            density[1:-1, 1:-1] = design
            mass, self._weights = coefficients(domain, wavelength_nm, density)
            along_x, along_y = self._weights
            diagonal[:] = along_x[1:-1, 1:-1] + along_x[:-2, 1:-1] - mass[1:-1, 1:-1]
            diagonal += along_y[1:-1, 1:-1] + along_y[1:-1, :-2]
            self._gradient_scale = domain.contrast / 2
        else:
            # Every w is 1, so the diagonal is 4 - (k0 cell)^2 eps.
            k0_squared = phase_per_cell(domain, wavelength_nm) ** 2
            self._gradient_scale = k0_squared * domain.contrast
            np.multiply(design, -self._gradient_scale, out=diagonal)
            diagonal += 4 - k0_squared * domain.cladding_permittivity
        # The exterior holds all of a ring node's diagonal but its edge into the region.
        self._diagonal[self._box.ring] = self._weights.ravel()[self._box.ring_edges]

    def solve(
        self, ring: RingSystem, inputs: Sequence[int], with_jacobian: bool
    ) -> Solution | None:
        """Solve the design that was loaded last.

        Args:
            ring: The exterior at the wavelength that was loaded.
            inputs: The ports, from 0, by which light enters in turn.
            with_jacobian: Whether to find the derivative of S by each pixel too.

        Returns:
            The solution, or None when a block resonated, so that it fails its residual check.
        """
        response = self._factor(ring)
        if not np.isfinite(response).all():
            return None
        identity = np.eye(len(response))
        excitations = np.linalg.solve(identity + ring.coupling @ response, ring.vectors)
        # Entry (i, j) is what port vector i reads off the field of port vector j.
        amplitudes = ring.vectors.T @ (response @ excitations) + ring.direct

        port_count = len(amplitudes) // VECTORS_PER_PORT
        scattering = np.empty((len(inputs), port_count), complex)
        if with_jacobian:
            design_shape = np.subtract(self._box.shape, 2)
            jacobian = np.empty((*scattering.shape, *design_shape), complex)
            first_ports = range(0, port_count, _ADJOINTS_PER_SWEEP)
        else:
            jacobian = None
            # One sweep is still needed, to check the residual.
            first_ports = range(1)

        for entry, port in enumerate(inputs):
            source = VECTORS_PER_PORT * port + SOURCE
            scattering[entry], adjoint_mix = scattering_and_adjoint_mix(amplitudes[:, source], port)
            source_mix = np.eye(len(amplitudes))[:, [source]]
            for first_port in first_ports:
                ports = slice(first_port, first_port + _ADJOINTS_PER_SWEEP)
                mix = np.hstack([source_mix, adjoint_mix[:, ports]])
                self._sweep_down(ring, excitations, mix)
                if not self._has_small_residual(ring, mix):
                    return None
                if jacobian is not None:
                    self._multiply_fields(out=jacobian[entry, ports])
        return Solution(scattering, jacobian)

    def _factor(self, ring: RingSystem) -> np.ndarray:
        """Factor the real matrix R, and return G = V^T inverse(R) V, (rank, rank)."""
        weights = self._weights.ravel()
        frontal_kernels.factor_fronts(
            *self._plan, self._diagonal, weights, self._squares, self._factors, self._scratch
        )
        response = np.zeros_like(ring.coupling)
        packed = ring.packed_fronts
        for front, span in zip(self._boundary_fronts, _parity_slices(ring), strict=True):
            packed = front.condense(
                packed, response[span, span], self._diagonal, weights, self._squares, self._scratch
            )
        return response

    def _sweep_down(self, ring: RingSystem, excitations: np.ndarray, mix: np.ndarray) -> None:
        """Fill in the field on the box, for each source that `mix` makes of the port vectors.

        Args:
            excitations: inverse(1 + C G) b for each port vector b, (rank, vectors).
            mix: Shaped (vectors, sources), with at most _FIELDS_PER_SWEEP sources.
        """
        fields = self._complex_fields
        fields[-1] = 0
        for front, span in zip(self._boundary_fronts, _parity_slices(ring), strict=True):
            values = front.boundary_fields(excitations[span] @ mix, self._scratch)
            # The even part comes first, and the odd part is added to it.
            if front.parity == 1:
                fields[front.nodes] = values
                fields[front.images] = values
            else:
                fields[front.nodes] += values
                fields[front.images] -= values
        frontal_kernels.substitute(
            self._plan.fronts, self._nodes_of_halves, self._factors, self._fields, self._scratch
        )

    def _has_small_residual(self, ring: RingSystem, mix: np.ndarray) -> bool:
        """Say whether the last sweep's fields obey the equations, in the region and on the ring."""
        box = self._box
        source_count = mix.shape[1]
        lane_norms = np.empty(2 * LANES)
        frontal_kernels.residual_norms(
            self._diagonal, self._weights.ravel(), self._fields, box.shape[1], lane_norms
        )
        # Each field's real and imaginary parts lie in two neighbouring lanes.
        norms = lane_norms.reshape(2, _FIELDS_PER_SWEEP, 2).sum(axis=2)
        squared_residuals, squared_fields = norms[:, :source_count]

        outer = self._complex_fields[box.ring, :source_count]
        inner = self._complex_fields[box.inside_ring, :source_count]
        inward_flux = self._diagonal[box.ring, None] * (outer - inner)
        on_ring = ring.probed_matrix @ outer + ring.probes @ inward_flux - ring.probed_vectors @ mix
        squared_residuals += (np.abs(on_ring) ** 2).sum(axis=0)

        if not np.isfinite(squared_fields).all():
            return False
        return bool((squared_residuals <= LARGEST_RESIDUAL**2 * squared_fields).all())

    def _multiply_fields(self, out: np.ndarray) -> None:
        """Write -v^T (dA / dx) u to `out`, (ports, x, y), for the last sweep's u and each v."""
        fields = self._complex_fields[:-1].reshape(*self._box.shape, -1)
        if self._is_te:
            frontal_kernels.edge_products(fields, self._weights, self._gradient_scale, out)
        else:
            frontal_kernels.node_products(fields, self._gradient_scale, out)


def _parity_slices(ring: RingSystem) -> list[slice]:
    """Return where each parity's smooth fields lie among all of them."""
    ends = accumulate(ring.ranks.tolist(), initial=0)
    return [slice(start, stop) for start, stop in pairwise(ends)]
