"""The patterned layer as two matrices that tie the fields on its faces.

With e the transverse electric field and g = i (Hy, -Hx), Maxwell's equations read de/dz = P g and
dg/dz = -Q e. The layer is its own mirror image in z, so with T = tan(h sqrt(PQ)) / sqrt(PQ) and h
half the thickness, the fields on the entry and exit faces obey

    e_exit - e_entry = Z (g_exit + g_entry),     Z = T P
    g_exit - g_entry = -Y (e_exit + e_entry),    Y = Q T.

In the basis of plane waves, with k the diagonal matrix of their transverse wavenumbers,

    Q = eps_transverse - k^2        (k^2 on the s waves only)
    P = 1 - k inverse(eps_zz) k     (the second term on the p waves only).

At normal incidence P, Q, Y and Z are symmetric, and real too if the layer is lossless.

Below, a = e_exit + e_entry is `e_sum` and b = g_exit + g_entry is `g_sum`. A prime marks the same
of the adjoint solve. Vectors are rows, so Q v is written `rows_times(v, Q.T)`.
"""

import torch

from hsray.solvers.rcwa.basis import Basis
from hsray.solvers.rcwa.dense import product
from hsray.solvers.rcwa.factors import IterativeRefinement
from hsray.solvers.rcwa.grating import Grating
from hsray.solvers.rcwa.matrix_tangent import MatrixTangent
from hsray.solvers.rcwa.permittivity import Permittivity
from hsray.solvers.rcwa.products import in_precision_of, rows_times

_POWER_ITERATIONS = 12
# The power method approaches the spectral radius from below.
_RADIUS_MARGIN = 1.15


class LayerModes:
    """The layer's matrices Y and Z, and the fields from which their gradients follow.

    Attributes:
        admittance: Y in the basis of plane waves, shaped (waves, waves).
        impedance: Z, likewise.
        is_single: Whether those two are in single precision. The methods are good to double
            either way.
        is_symmetric: Whether Y and Z are their own transposes.
        refinement: What refines every solve with this layer, and so knows the worst error.
    """

    def __init__(
        self,
        permittivity: Permittivity,
        pattern: torch.Tensor,
        grating: Grating,
        basis: Basis,
        is_single: bool,
    ) -> None:
        """Build P and Q, and from them Y and Z.

        Args:
            permittivity: The pattern's matrices in `basis`.
            pattern: The permittivity of each pixel, shaped (x, y), with no gradient.
            grating: It gives the thickness and the waves' wavenumbers.
            basis: The waves in which the fields are expanded.
            is_single: Whether to compute T, Y and Z in single precision.
        """
        self.is_single = is_single
        self.is_symmetric = basis.is_real
        self.refinement = IterativeRefinement()
        self._basis = basis
        p_count = basis.p_count
        wavenumbers = permittivity.zz.new_tensor(grating.transverse_wavenumber(basis.wave_labels))

        self._q = _transverse_permittivity_of_waves(permittivity, basis)
        self._q.diagonal()[p_count:] -= wavenumbers[p_count:] ** 2

        # P is the identity but for the block of the p waves, which alone have an Ez.
        p_wavenumbers = wavenumbers[:p_count]
        zz_inverse, is_dielectric = _invert_zz(permittivity.zz, pattern)
        self._ez_of_g = zz_inverse[:, :p_count] * p_wavenumbers
        self._dual_ez_of_g = p_wavenumbers[:, None] * zz_inverse[:p_count]
        self._p_block = -self._dual_ez_of_g[:, :p_count] * p_wavenumbers
        self._p_block.diagonal().add_(1)

        pq = torch.empty_like(self._q)
        torch.mm(self._p_block, self._q[:p_count], out=pq[:p_count])
        pq[p_count:] = self._q[p_count:]

        # The eigenvalues of PQ are the modes' kz^2. The largest permittivity bounds them from
        # above only in a dielectric.
        radius = _spectral_radius(pq)
        highest_eigenvalue = float(pattern.abs().max())
        if not is_dielectric:
            highest_eigenvalue = max(highest_eigenvalue, radius)
        self._tangent = MatrixTangent(
            pq,
            half_thickness=grating.half_thickness,
            lowest_eigenvalue=-radius,
            highest_eigenvalue=highest_eigenvalue,
            refinement=self.refinement if is_single else None,
        )
        tangent = self._tangent.value
        self.admittance = product(in_precision_of(tangent, self._q), tangent)
        self.impedance = _rows_times_p(tangent, in_precision_of(tangent, self._p_block))

    def times(
        self, e_sum: torch.Tensor, g_sum: torch.Tensor, transposed: bool = False
    ) -> torch.Tensor:
        """Return Y a and Z b, good to double precision.

        Args:
            e_sum: a, complex and shaped (waves,).
            g_sum: b, likewise.
            transposed: Whether to multiply by the transposes of Y and Z.

        Returns:
            The rows (Y a, Z b), shaped (2, waves).
        """
        if transposed:
            q_a = rows_times(e_sum, self._q)
            y_a, t_b = self._tangent.times(torch.stack([q_a, g_sum]), transposed=True)
            z_b = _rows_times_p(t_b, self._p_block)
        else:
            p_b = _rows_times_p(g_sum, self._p_block.T)
            t_a, z_b = self._tangent.times(torch.stack([e_sum, p_b]))
            y_a = rows_times(t_a, self._q.T)
        return torch.stack([y_a, z_b])

    def fields(self, sums: torch.Tensor) -> torch.Tensor:
        """Return the forward fields on which the gradient by the permittivity depends.

        Each resolvent R = inverse(1 - scale * PQ) of the tangent changes by
        dR = scale R (dP Q + P dQ) R. So a change d of the permittivity changes
        -(a' Y a + b' Z b) / 2 by the sum of dual @ d @ field over these and the `dual_fields`.

        Args:
            sums: The rows (a, b), complex and shaped (2, waves).

        Returns:
            Rows of the coefficients of (Ex, Ey, Ez). Each resolvent has two: for Y, and for Z.
        """
        e_sum, g_sum = sums
        scales = self._tangent.scales
        # e and g are shaped (resolvents, the part of Y and that of Z, waves).
        p_b = _rows_times_p(g_sum, self._p_block.T)
        e = self._tangent.resolvents(torch.stack([e_sum, p_b]))
        g = rows_times(e, self._q.T)
        g[:, 1] = g_sum + scales[:, None] * g[:, 1]

        ez = rows_times(g[..., : self._basis.p_count], self._ez_of_g.T)
        ex_and_ey = rows_times(e.flatten(0, 1), self._basis.from_waves.T)
        return torch.cat([ex_and_ey, ez.flatten(0, 1)], dim=1)

    def dual_fields(self, adjoint_sums: torch.Tensor) -> torch.Tensor:
        """Return the partner of each of the `fields`, with the weight of its resolvent.

        Args:
            adjoint_sums: The rows (a', b'), complex and shaped (2, waves).

        Returns:
            Rows in the shape and the sequence of `fields`.
        """
        e_sum, g_sum = adjoint_sums
        scales = self._tangent.scales
        # e and g are shaped (resolvents, the part of Y and that of Z, waves).
        q_a = rows_times(e_sum, self._q)
        g = self._tangent.resolvents(torch.stack([q_a, g_sum]), transposed=True)
        e = scales[:, None, None] * _rows_times_p(g, self._p_block)
        e[:, 0] += e_sum
        g[:, 0] *= scales[:, None]

        weights = self._tangent.weights[:, None, None] / -2
        weighted_e = (weights * e).flatten(0, 1)
        weighted_g = (weights * g).flatten(0, 1)
        ez = rows_times(weighted_g[:, : self._basis.p_count], self._dual_ez_of_g)
        ex_and_ey = rows_times(weighted_e, self._basis.to_waves)
        return torch.cat([ex_and_ey, ez], dim=1)

    def thickness_slope(self, sums: torch.Tensor, adjoint_sums: torch.Tensor) -> torch.Tensor:
        """Return the derivative of -Re(a' Y a + b' Z b) / 2 by the half thickness h.

        It follows from dY/dh = Q + Y P Y and dZ/dh = P + Z Q Z.

        Args:
            sums: The rows (a, b), complex and shaped (2, waves).
            adjoint_sums: The rows (a', b'), likewise.

        Returns:
            A real scalar, for h in units of wavelength / 2 pi.
        """
        a, b = sums
        adjoint_a, adjoint_b = adjoint_sums
        y_a, z_b = self.times(a, b)
        adjoint_a_y, adjoint_b_z = self.times(adjoint_a, adjoint_b, transposed=True)
        q = self._q
        p = self._p_block
        through_y = rows_times(adjoint_a, q) @ a + _rows_times_p(adjoint_a_y, p) @ y_a
        through_z = _rows_times_p(adjoint_b, p) @ b + rows_times(adjoint_b_z, q) @ z_b
        return -(through_y + through_z).real / 2


def _transverse_permittivity_of_waves(permittivity: Permittivity, basis: Basis) -> torch.Tensor:
    """Return to_waves @ eps_transverse @ from_waves."""
    to_waves = basis.to_waves.to(permittivity.zz.dtype)
    from_waves = basis.from_waves.to(permittivity.zz.dtype)
    # A sparse matrix multiplies quickly only from the left, and by contiguous rows.
    matrix = permittivity.transverse().T.contiguous()
    matrix = from_waves.T @ matrix
    matrix = matrix.T.contiguous()
    return to_waves @ matrix


def _rows_times_p(rows: torch.Tensor, p_block: torch.Tensor) -> torch.Tensor:
    """Return rows @ P, where P is `p_block` on the p waves and the identity on the others."""
    p_count = len(p_block)
    return torch.cat([rows_times(rows[..., :p_count], p_block), rows[..., p_count:]], dim=-1)


def _invert_zz(zz: torch.Tensor, pattern: torch.Tensor) -> tuple[torch.Tensor, bool]:
    """Return the inverse of the matrix eps_zz, and whether the layer is a dielectric."""
    if pattern.is_complex():
        is_dielectric = bool(pattern.real.min() > 0)
        return torch.linalg.inv_ex(zz).inverse, is_dielectric
    # A lossless dielectric's matrix is positive definite, so it has a Cholesky factor.
    cholesky_factor, has_failed = torch.linalg.cholesky_ex(zz)
    if has_failed:
        return torch.linalg.inv_ex(zz).inverse, False
    return torch.cholesky_inverse(cholesky_factor), True


def _spectral_radius(matrix: torch.Tensor) -> float:
    """Estimate the largest magnitude of an eigenvalue by the power method, with a margin."""
    # sin(n^2) is as irregular as a random start, but the same in every solve.
    numbers = torch.arange(1, len(matrix) + 1).double()
    vector = numbers.square().sin().to(matrix)
    for _ in range(_POWER_ITERATIONS):
        vector = matrix @ torch.nn.functional.normalize(vector, dim=0)
    return _RADIUS_MARGIN * float(vector.norm())
