"""The patterned layer as two real symmetric matrices that tie the fields on its faces.

With e the transverse electric field and g = i (Hy, -Hx), Maxwell's equations read de/dz = P g and
dg/dz = -Q e. The layer is its own mirror image in z, so with T = tan(h sqrt(PQ)) / sqrt(PQ) and h
half the thickness, the fields on the entry and exit faces obey

    e_exit - e_entry = Z (g_exit + g_entry),     Z = T P
    g_exit - g_entry = -Y (e_exit + e_entry),    Y = Q T.
"""

import torch

from hsray.solvers.rcwa.basis import Basis
from hsray.solvers.rcwa.grating import Grating
from hsray.solvers.rcwa.matrix_tangent import MatrixTangent
from hsray.solvers.rcwa.permittivity import Permittivity

_POWER_ITERATIONS = 12
# The power method approaches the spectral radius from below.
_RADIUS_MARGIN = 1.15


class Layer:
    """`impedance` is Z and `admittance` is Y, in the basis of plane waves."""

    def __init__(
        self, permittivity: Permittivity, largest: float, grating: Grating, basis: Basis
    ) -> None:
        """`largest` is the highest permittivity of any pixel."""
        self._basis = basis
        self._x_count = len(permittivity.xx)
        self._has_xy = permittivity.xy is not None
        p = basis.p_count
        wavenumbers = permittivity.xx.new_tensor(grating.transverse_wavenumber(basis.waves))

        self._q = basis.to_waves @ (basis.to_waves @ _transverse(permittivity)).T.contiguous()
        self._q.diagonal()[p:] -= wavenumbers[p:] ** 2
        # P is the identity but for the p waves, which alone have an Ez.
        zz_inverse, is_dielectric = _inverse(permittivity.zz)
        self._ez_of_g = wavenumbers[:p, None] * zz_inverse[:p]
        self._p_block = -self._ez_of_g[:, :p] * wavenumbers[:p]
        self._p_block.diagonal().add_(1)

        pq = torch.cat([self._p_block @ self._q[:p], self._q[p:]])
        radius = _spectral_radius(pq)
        highest = largest if is_dielectric else max(largest, radius)
        self._tangent = MatrixTangent(pq, grating.half_thickness, -radius, highest)
        self.admittance = self._q @ self._tangent.value
        self.impedance = self._times_p(self._tangent.value)

    def gradient(self, forward: torch.Tensor, adjoint: torch.Tensor) -> Permittivity:
        """The derivative of -Re(a' Y a + b' Z b) / 2 by each block of the permittivity.

        `forward` holds the complex rows a and b, and `adjoint` a' and b'. Each term of the tangent
        contributes an outer product of fields, so no two full matrices are multiplied.
        """
        rows = torch.stack([forward.real, forward.imag, adjoint.real, -adjoint.imag], dim=1)
        a, b = rows
        scales = self._tangent.scales[:, None, None]
        weights = self._tangent.weights[:, None, None] / -2
        e_fields = self._tangent.resolvents(torch.cat([a, self._times_p(b)]))
        g_fields = e_fields @ self._q
        g_fields[:, 4:] = b + scales * g_fields[:, 4:]

        def split(fields: torch.Tensor, of_a: torch.Tensor, of_b: torch.Tensor) -> torch.Tensor:
            """Columns of the weighted forward fields, and of the adjoint fields."""
            direct = torch.cat([of_a * fields[:, 0:2], of_b * fields[:, 4:6]]).flatten(0, 1)
            dual = torch.cat([fields[:, 2:4], fields[:, 6:8]]).flatten(0, 1)
            return torch.stack([direct.T, dual.T])

        e, e_dual = (self._basis.from_waves @ f for f in split(e_fields, weights, weights * scales))
        g = split(g_fields, weights * scales, weights)
        ez, ez_dual = self._ez_of_g.T @ g[:, : self._basis.p_count]
        x, y = slice(self._x_count), slice(self._x_count, None)
        return Permittivity(
            xx=e_dual[x] @ e[x].T,
            xy=e_dual[x] @ e[y].T + e[x] @ e_dual[y].T if self._has_xy else None,
            yy=e_dual[y] @ e[y].T,
            zz=ez_dual @ ez.T,
        )

    def _times_p(self, rows: torch.Tensor) -> torch.Tensor:
        p = self._basis.p_count
        return torch.cat([rows[:, :p] @ self._p_block, rows[:, p:]], dim=1)


def _transverse(permittivity: Permittivity) -> torch.Tensor:
    matrix = torch.block_diag(permittivity.xx, permittivity.yy)
    if permittivity.xy is not None:
        count = len(permittivity.xx)
        matrix[:count, count:] = permittivity.xy
        matrix[count:, :count] = permittivity.xy.T
    return matrix


def _inverse(matrix: torch.Tensor) -> tuple[torch.Tensor, bool]:
    """The inverse of a symmetric matrix, and whether it is positive definite."""
    factor, failure = torch.linalg.cholesky_ex(matrix)
    if failure:
        return torch.linalg.inv_ex(matrix).inverse, False
    return torch.cholesky_inverse(factor), True


def _spectral_radius(matrix: torch.Tensor) -> float:
    vector = torch.arange(1, len(matrix) + 1).to(matrix).square().sin()
    for _ in range(_POWER_ITERATIONS):
        vector = matrix @ torch.nn.functional.normalize(vector, dim=0)
    return _RADIUS_MARGIN * float(vector.norm())
