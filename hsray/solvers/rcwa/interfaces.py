"""The equations that match the layer to the half-spaces on either side of it.

Each half-space ties g to e on its face, wave by wave, through its load B = i * admittance:

    g_entry = s_entry - B_entry e_entry,    g_exit = B_exit e_exit - s_exit,

where s is a source. The unknowns, and the loads' mean and half difference, are

    a = e_exit + e_entry    (`e_sum`)       S = (B_exit + B_entry) / 2    (`mean`)
    b = g_exit + g_entry    (`g_sum`)       D = (B_exit - B_entry) / 2    (`difference`)
    j = e_exit - e_entry    (`e_jump`).

With the layer's Y and Z, they obey

    D a + S j - b = s_exit - s_entry        (first)
    (Y + S) a + D j = s_exit + s_entry      (second)
    Z b - j = 0                             (third).

The third equation gives j in terms of b. The first then gives a in terms of b, wave by wave, and
so halves the system. That loses digits where D is small, as at Brewster's angle or between equal
media. Those waves are *kept*: their a stays among the unknowns.

The adjoint obeys the same equations with Y and Z transposed, and needs no other factorization.
"""

from functools import partial

import torch

from hsray.solvers.rcwa.dense import add_product, product
from hsray.solvers.rcwa.factors import LUFactors
from hsray.solvers.rcwa.layer import LayerModes
from hsray.solvers.rcwa.products import in_precision_of, rows_times

# A wave is kept if its contrast |D / S| is no larger than this.
_LEAST_CONTRAST = 1e-5
# In single precision, so is this share of all waves: those of the lowest contrast.
_SHARE_KEPT_IN_SINGLE = 1 / 32


class Matching:
    """The matching equations, factored once for the forward solve and the adjoint."""

    def __init__(self, layer: LayerModes, loads: torch.Tensor, may_eliminate: bool) -> None:
        """Build the reduced system, and factor it in the layer's precision.

        Args:
            layer: It gives Y and Z.
            loads: The rows (B_entry, B_exit), complex and shaped (2, waves).
            may_eliminate: If false, every wave is kept, which is slower but loses no digits.
        """
        self._layer = layer
        entry_load, exit_load = loads
        self._mean = (exit_load + entry_load) / 2
        self._difference = (exit_load - entry_load) / 2

        contrasts = (self._difference / self._mean).abs().nan_to_num()
        is_kept = contrasts <= _LEAST_CONTRAST
        if layer.is_single:
            is_kept |= contrasts <= contrasts.quantile(_SHARE_KEPT_IN_SINGLE)
        if not may_eliminate:
            is_kept.fill_(True)
        (self._kept_waves,) = is_kept.nonzero(as_tuple=True)
        #: 1 / D, but 0 for a kept wave.
        self._reciprocal = torch.where(is_kept, 0, 1 / self._difference)

        # A grazing p wave has a huge load, and its rows would otherwise mislead the pivoting.
        scales = 1 + is_kept * self._mean.abs()
        self._row_scales = torch.cat([scales, scales[self._kept_waves]])

        # Eliminating a turns the factor D before Z into D - S^2 / D = -B_entry B_exit / D.
        z_factors = torch.where(is_kept, self._difference, -loads.prod(dim=0) * self._reciprocal)
        self._factors = LUFactors(self._reduced_matrix(z_factors))

    def solve(
        self, sources: torch.Tensor, transposed: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Solve for the fields on the layer's faces, to double precision.

        Args:
            sources: The rows (s_entry, s_exit), complex and shaped (2, waves).
            transposed: Whether to solve the adjoint equations.

        Returns:
            The rows (e_entry, e_exit), and the rows (a, b). Both are shaped (2, waves).
        """
        if self._layer.is_symmetric:
            transposed = False
        if transposed:
            approximate_inverse = self._solve_transposed_by_factors
        else:
            approximate_inverse = self._solve_by_factors
        left_sides = partial(self._left_sides, transposed=transposed)

        entry_source, exit_source = sources
        right_sides = torch.stack(
            [exit_source - entry_source, exit_source + entry_source, 0 * entry_source]
        )
        # Even in double precision, elimination loses digits near Brewster's angle.
        unknowns = self._layer.refinement.solve(approximate_inverse, left_sides, right_sides)
        e_sum, g_sum, e_jump = unknowns
        face_fields = torch.stack([e_sum - e_jump, e_sum + e_jump]) / 2
        return face_fields, torch.stack([e_sum, g_sum])

    def _left_sides(self, unknowns: torch.Tensor, transposed: bool) -> torch.Tensor:
        """Return the left sides of the three equations, for the rows (a, b, j)."""
        e_sum, g_sum, e_jump = unknowns
        y_a, z_b = self._layer.times(e_sum, g_sum, transposed)
        first = self._difference * e_sum + self._mean * e_jump - g_sum
        second = y_a + self._mean * e_sum + self._difference * e_jump
        third = z_b - e_jump
        return torch.stack([first, second, third])

    def _solve_by_factors(self, right_sides: torch.Tensor) -> torch.Tensor:
        """Return the rows (a, b, j) for any three right sides, as well as the factors can."""
        y = self._layer.admittance
        z = self._layer.impedance
        mean = self._mean
        wave_count = len(mean)

        # Put j = Z b - third into the other two equations.
        third = right_sides[2]
        first, second = right_sides[:2] + torch.stack([mean, self._difference]) * third
        # Then a = (first + b - S Z b) / D, of which this part does not depend on b.
        known_e_sum = first * self._reciprocal
        reduced_second = second - rows_times(known_e_sum, y.T) - mean * known_e_sum
        reduced = torch.cat([reduced_second, first[self._kept_waves]])
        (solution,) = self._factors.solve((reduced / self._row_scales)[None])

        g_sum = solution[:wave_count]
        z_b = rows_times(g_sum, z.T)
        e_sum = known_e_sum + (g_sum - mean * z_b) * self._reciprocal
        e_sum = e_sum.index_put((self._kept_waves,), solution[wave_count:])
        return torch.stack([e_sum, g_sum, z_b - third])

    def _solve_transposed_by_factors(self, right_sides: torch.Tensor) -> torch.Tensor:
        """Return the same as `_solve_by_factors`, with Y and Z transposed.

        With b eliminated, the equations for (j, a) are the transpose of those for (a, b).
        """
        y = self._layer.admittance
        z = self._layer.impedance
        mean = self._mean
        wave_count = len(mean)

        first, second, third = right_sides
        # j = (second - (Y + S) a) / D, of which this part does not depend on a.
        known_e_jump = second * self._reciprocal
        reduced_third = third + known_e_jump + rows_times(first - mean * known_e_jump, z)
        reduced = torch.cat([reduced_third, second[self._kept_waves]])
        (solution,) = self._factors.solve(reduced[None], transposed=True) / self._row_scales

        e_sum = solution[:wave_count]
        e_jump = known_e_jump - (rows_times(e_sum, y) + mean * e_sum) * self._reciprocal
        e_jump = e_jump.index_put((self._kept_waves,), solution[wave_count:])
        g_sum = self._difference * e_sum + mean * e_jump - first
        return torch.stack([e_sum, g_sum, e_jump])

    def _reduced_matrix(self, z_factors: torch.Tensor) -> torch.Tensor:
        """Return the matrix that is left after elimination, with its rows scaled.

        Its columns are for b, then for the kept waves' a. Its rows are the second equation, then
        the first one for the kept waves.
        """
        y = self._layer.admittance
        z = self._layer.impedance
        kept = self._kept_waves
        wave_count = len(y)
        side = wave_count + len(kept)
        mean = in_precision_of(y, self._mean)
        difference = in_precision_of(y, self._difference)

        matrix = mean.new_empty(side, side)
        self._fill_main_block(matrix[:wave_count, :wave_count], z_factors)

        border = torch.arange(wave_count, side, device=kept.device)
        # The second equation's (Y + S) a.
        matrix[:wave_count, wave_count:] = y[:, kept]
        matrix[kept, border] += mean[kept]
        # The first equation's (S Z - 1) b + D a.
        matrix[wave_count:, :wave_count] = mean[kept, None] * z[kept]
        matrix[border, kept] -= 1
        matrix[wave_count:, wave_count:] = torch.diag(difference[kept])

        # The other rows have a scale of 1.
        scaled_rows = torch.cat([kept, border])
        matrix[scaled_rows] /= in_precision_of(y, self._row_scales[scaled_rows, None])
        return matrix

    def _fill_main_block(self, block: torch.Tensor, z_factors: torch.Tensor) -> None:
        """Write what multiplies b in the second equation into `block`.

        That is (Y + S) (1 / D) (1 - S Z) + D Z, which is computed as

            Y (1 / D) - Y (S / D) Z + z_factors Z + S / D,

        in real products where Y and Z are real.
        """
        y = self._layer.admittance
        z = self._layer.impedance
        reciprocal = in_precision_of(y, self._reciprocal)
        ratio = in_precision_of(y, self._mean * self._reciprocal)
        z_factors = in_precision_of(y, z_factors)

        if y.is_complex():
            block.copy_(product(y * -ratio, z))
            block.addcmul_(y, reciprocal)
            block.addcmul_(z_factors[:, None], z)
        else:
            real = y * reciprocal.real.contiguous()
            real.addcmul_(z_factors.real[:, None], z)
            add_product(real, y * -ratio.real, z)

            imaginary = y * reciprocal.imag.contiguous()
            imaginary.addcmul_(z_factors.imag[:, None], z)
            # The ratio is real but for the waves that propagate on one side only.
            (one_sided,) = ratio.imag.nonzero(as_tuple=True)
            add_product(imaginary, y[:, one_sided] * -ratio.imag[one_sided], z[one_sided])
            torch.complex(real, imaginary, out=block)
        block.diagonal().add_(ratio)
