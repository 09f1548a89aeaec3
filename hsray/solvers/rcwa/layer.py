"""The patterned layer as two matrices that tie the fields on its faces.

With e the transverse electric field and g = i (Hy, -Hx), Maxwell's equations read de/dz = P g and
dg/dz = -Q e. The layer is its own mirror image in z, so with T = tan(h sqrt(PQ)) / sqrt(PQ) and h
half the thickness, the fields on the entry and exit faces obey

    e_exit - e_entry = Z (g_exit + g_entry),     Z = T P
    g_exit - g_entry = -Y (e_exit + e_entry),    Y = Q T.

At normal incidence P, Q, Y and Z are symmetric, and real too if the layer is lossless.
"""

import torch

from hsray.solvers.rcwa.basis import Basis
from hsray.solvers.rcwa.dense import product
from hsray.solvers.rcwa.factors import Refinement
from hsray.solvers.rcwa.grating import Grating
from hsray.solvers.rcwa.matrix_tangent import MatrixTangent
from hsray.solvers.rcwa.permittivity import Permittivity
from hsray.solvers.rcwa.products import like, times

_POWER_ITERATIONS = 12
# The power method approaches the spectral radius from below.
_RADIUS_MARGIN = 1.15


class LayerModes:
    """`impedance` is Z and `admittance` is Y, in the basis of plane waves.

    If `is_single`, those two are in single precision. The methods are good to double either way.
    """

    def __init__(
        self,
        permittivity: Permittivity,
        pattern: torch.Tensor,
        grating: Grating,
        basis: Basis,
        is_single: bool,
    ) -> None:
        self.is_single, self.refine = is_single, Refinement()
        self.is_symmetric = basis.is_real
        self._basis = basis
        p = basis.p_count
        wavenumbers = permittivity.zz.new_tensor(grating.transverse_wavenumber(basis.waves))

        to_waves, from_waves = (u.to(wavenumbers.dtype) for u in (basis.to_waves, basis.from_waves))
        # A sparse matrix multiplies quickly only from the left, and by contiguous rows.
        self._q = (from_waves.T @ permittivity.transverse().T.contiguous()).T.contiguous()
        self._q = to_waves @ self._q
        self._q.diagonal()[p:] -= wavenumbers[p:] ** 2
        # P is the identity but for the p waves, which alone have an Ez.
        zz_inverse, is_dielectric = _inverse(permittivity.zz, pattern)
        self._ez_of_g = zz_inverse[:, :p] * wavenumbers[:p]
        self._dual_ez_of_g = wavenumbers[:p, None] * zz_inverse[:p]
        self._p_block = -self._dual_ez_of_g[:, :p] * wavenumbers[:p]
        self._p_block.diagonal().add_(1)

        pq = torch.empty_like(self._q)
        torch.mm(self._p_block, self._q[:p], out=pq[:p])
        pq[p:] = self._q[p:]
        radius, largest = _spectral_radius(pq), float(pattern.abs().max())
        highest = largest if is_dielectric else max(largest, radius)
        self._tangent = MatrixTangent(
            pq, grating.half_thickness, -radius, highest, self.refine if is_single else None
        )
        tangent = self._tangent.value
        self.admittance = product(like(tangent, self._q), tangent)
        self.impedance = self._times_p(tangent, like(tangent, self._p_block))

    def times(self, a: torch.Tensor, b: torch.Tensor, transposed: bool = False) -> torch.Tensor:
        """The rows Y a and Z b, or the same with Y and Z transposed."""
        q, p = self._q, self._p_block
        if transposed:
            of_y, of_z = self._tangent.times(torch.stack([times(a, q), b]), transposed=True)
            return torch.stack([of_y, self._times_p(of_z, p)])
        of_y, of_z = self._tangent.times(torch.stack([a, self._times_p(b, p.T)]))
        return torch.stack([times(of_y, q.T), of_z])

    def fields(self, sums: torch.Tensor) -> torch.Tensor:
        """Rows of (Ex, Ey, Ez) for the complex rows a and b: two for each resolvent R.

        As dR = scale R (dP Q + P dQ) R, a change d of the permittivity changes
        -(a' Y a + b' Z b) / 2 by the sum of dual @ d @ field over these and the `dual_fields`.
        """
        (a, b), tangent = sums, self._tangent
        # Each is shaped (resolvents, the part of Y and that of Z, waves).
        e = tangent.resolvents(torch.stack([a, self._times_p(b, self._p_block.T)]))
        g = times(e, self._q.T)
        g[:, 1] = b + tangent.scales[:, None] * g[:, 1]
        ez = times(g[..., : self._basis.p_count], self._ez_of_g.T)
        return torch.cat([times(e.flatten(0, 1), self._basis.from_waves.T), ez.flatten(0, 1)], 1)

    def dual_fields(self, adjoint: torch.Tensor) -> torch.Tensor:
        """The partner of each of the `fields`, for the rows a' and b'."""
        (a, b), tangent = adjoint, self._tangent
        g = tangent.resolvents(torch.stack([times(a, self._q), b]), transposed=True)
        e = tangent.scales[:, None, None] * self._times_p(g, self._p_block)
        e[:, 0] += a
        g[:, 0] *= tangent.scales[:, None]
        e, g = ((tangent.weights[:, None, None] / -2 * rows).flatten(0, 1) for rows in (e, g))
        ez = times(g[:, : self._basis.p_count], self._dual_ez_of_g)
        return torch.cat([times(e, self._basis.to_waves), ez], dim=1)

    def thickness_slope(self, forward: torch.Tensor, adjoint: torch.Tensor) -> torch.Tensor:
        """Of -Re(a' Y a + b' Z b) / 2 by h, from dY/dh = Q + Y P Y and dZ/dh = P + Z Q Z."""
        (a, b), (a_dual, b_dual) = forward, adjoint
        q, p = self._q, self._p_block
        (ya, zb), (ya_dual, zb_dual) = self.times(a, b), self.times(a_dual, b_dual, transposed=True)
        of_y = times(a_dual, q) @ a + self._times_p(ya_dual, p) @ ya
        of_z = self._times_p(b_dual, p) @ b + times(zb_dual, q) @ zb
        return -(of_y + of_z).real / 2

    def _times_p(self, rows: torch.Tensor, block: torch.Tensor) -> torch.Tensor:
        p = len(block)
        return torch.cat([times(rows[..., :p], block), rows[..., p:]], dim=-1)


def _inverse(matrix: torch.Tensor, pattern: torch.Tensor) -> tuple[torch.Tensor, bool]:
    """The inverse of the pattern's matrix, and whether that is of a dielectric."""
    if pattern.is_complex():
        return torch.linalg.inv_ex(matrix).inverse, bool(pattern.real.min() > 0)
    factor, failure = torch.linalg.cholesky_ex(matrix)
    if failure:
        return torch.linalg.inv_ex(matrix).inverse, False
    return torch.cholesky_inverse(factor), True


def _spectral_radius(matrix: torch.Tensor) -> float:
    vector = torch.arange(1, len(matrix) + 1).double().square().sin().to(matrix)
    for _ in range(_POWER_ITERATIONS):
        vector = matrix @ torch.nn.functional.normalize(vector, dim=0)
    return _RADIUS_MARGIN * float(vector.norm())
