"""Matches the layer to the half-spaces on either side of it.

Each half-space ties g to e on its face, wave by wave, through its load B = i * admittance:

    g_entry = s_entry - B_entry e_entry,    g_exit = B_exit e_exit - s_exit,

where s is a source. With a = e_exit + e_entry, b = g_exit + g_entry, and the loads' mean S and
half difference D, the layer's two equations become

    D a + S j - b = s_exit - s_entry
    (Y + S) a + D j = s_exit + s_entry,    where j = Z b = e_exit - e_entry.

The first equation gives a in terms of b, wave by wave, and so halves the system. That loses digits
where D is small, as at Brewster's angle or between equal media: those waves keep their a.
The adjoint obeys the same equations with Y and Z transposed, and needs no other factorization.
"""

import torch

from hsray.solvers.rcwa.dense import add_product, product
from hsray.solvers.rcwa.factors import Factors
from hsray.solvers.rcwa.layer import LayerModes
from hsray.solvers.rcwa.products import like, times

# A wave keeps its a below this |D / S|. In single precision, so does this share of all waves.
_LEAST_CONTRAST, _SHARE_KEPT_IN_SINGLE = 1e-5, 1 / 32


class Matching:
    """The factored equations. `loads` has a row for the entry and one for the exit."""

    def __init__(self, layer: LayerModes, loads: torch.Tensor, may_eliminate: bool) -> None:
        self._layer, self._y, self._z = layer, layer.admittance, layer.impedance
        self._mean, self._difference = (loads[1] + loads[0]) / 2, (loads[1] - loads[0]) / 2
        contrasts = (self._difference / self._mean).abs().nan_to_num()
        is_kept = (contrasts <= _LEAST_CONTRAST) | (not may_eliminate)
        if layer.is_single:
            is_kept |= contrasts <= contrasts.quantile(_SHARE_KEPT_IN_SINGLE)
        (self._kept,) = is_kept.nonzero(as_tuple=True)
        #: 1 / D, but 0 for a kept wave.
        self._inverse = torch.where(is_kept, 0, 1 / self._difference)
        # A grazing p wave has a huge load, and its rows would otherwise mislead the pivoting.
        scales = 1 + is_kept * self._mean.abs()
        self._row_scales = torch.cat([scales, scales[self._kept]])
        by_z = torch.where(is_kept, self._difference, -loads.prod(dim=0) * self._inverse)
        self._factors = Factors(self._matrix(by_z))

    def solve(
        self, sources: torch.Tensor, transposed: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The rows (e_entry, e_exit) and the rows (a, b), for the rows (s_entry, s_exit)."""
        transposed = transposed and not self._layer.is_symmetric
        mean, difference = self._mean, self._difference

        def left_sides(unknowns: torch.Tensor) -> torch.Tensor:
            a, b, j = unknowns
            ya, zb = self._layer.times(a, b, transposed)
            return torch.stack(
                [difference * a + mean * j - b, ya + mean * a + difference * j, zb - j]
            )

        wanted = torch.stack([sources[1] - sources[0], sources[1] + sources[0], 0 * sources[0]])
        # Even in double precision, elimination loses digits near Brewster's angle.
        approximate = self._approximate_transposed if transposed else self._approximate
        a, b, j = self._layer.refine(approximate, left_sides, wanted)
        return torch.stack([a - j, a + j]) / 2, torch.stack([a, b])

    def _approximate(self, right_sides: torch.Tensor) -> torch.Tensor:
        mean, excess = self._mean, right_sides[2]
        first, second = right_sides[:2] + torch.stack([mean, self._difference]) * excess
        free = first * self._inverse
        reduced = torch.cat([second - times(free, self._y.T) - mean * free, first[self._kept]])
        (found,) = self._factors.solve((reduced / self._row_scales)[None])
        b = found[: len(mean)]
        zb = times(b, self._z.T)
        a = (free + (b - mean * zb) * self._inverse).index_put((self._kept,), found[len(mean) :])
        return torch.stack([a, b, zb - excess])

    def _approximate_transposed(self, right_sides: torch.Tensor) -> torch.Tensor:
        """With b eliminated, the equations for (j, a) are the transpose of those for (a, b)."""
        mean, (first, second, third) = self._mean, right_sides
        free = second * self._inverse
        reduced = torch.cat(
            [third + free + times(first - mean * free, self._z), second[self._kept]]
        )
        (found,) = self._factors.solve(reduced[None], transposed=True) / self._row_scales
        a = found[: len(mean)]
        j = free - (times(a, self._y) + mean * a) * self._inverse
        j = j.index_put((self._kept,), found[len(mean) :])
        return torch.stack([a, self._difference * a + mean * j - first, j])

    def _matrix(self, by_z: torch.Tensor) -> torch.Tensor:
        """For b and the kept a: the second equation, then the first one for the kept waves.

        Its main block is (Y + S) (1 - S Z) / D + D Z, in real products where Y and Z are real.
        """
        y, z, kept, size = self._y, self._z, self._kept, len(self._y)
        diagonals = self._mean, self._difference, self._inverse, self._mean * self._inverse, by_z
        mean, difference, inverse, ratio, by_z = like(y, torch.stack(diagonals))
        matrix = mean.new_empty(2 * [size + len(kept)])
        main = matrix[:size, :size]
        if y.is_complex():
            main.copy_(product(y * -ratio, z)).addcmul_(y, inverse).addcmul_(by_z[:, None], z)
        else:
            real, imaginary = (
                (y * part(inverse).contiguous()).addcmul_(part(by_z)[:, None], z)
                for part in (torch.real, torch.imag)
            )
            add_product(real, y * -ratio.real, z)
            # The ratio is real but for the waves that propagate on one side only.
            (mixed,) = ratio.imag.nonzero(as_tuple=True)
            add_product(imaginary, y[:, mixed] * -ratio.imag[mixed], z[mixed])
            torch.complex(real, imaginary, out=main)
        main.diagonal().add_(ratio)

        border = torch.arange(size, len(matrix), device=kept.device)
        matrix[:size, size:], matrix[size:, :size] = y[:, kept], mean[kept, None] * z[kept]
        matrix[size:, size:] = torch.diag(difference[kept])
        matrix[kept, border] += mean[kept]
        matrix[border, kept] -= 1
        rows = torch.cat([kept, border])
        matrix[rows] /= like(y, self._row_scales[rows, None])
        return matrix
