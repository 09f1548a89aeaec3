"""Products of fields in complex double precision with matrices that may be real, or single.

A field is a row. The few rows are cast to suit the large matrix, and never the other way round.
"""

from collections.abc import Callable

import torch

#: A linear function of rows.
LinearMap = Callable[[torch.Tensor], torch.Tensor]


def in_precision_of(reference: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    """Return `values` in the precision of `reference`. They stay real or complex."""
    if values.is_complex():
        return values.to(reference.dtype.to_complex())
    return values.to(reference.dtype.to_real())


def apply_real_map(real_map: LinearMap, rows: torch.Tensor) -> torch.Tensor:
    """Apply a real linear map to the real and imaginary parts of complex rows, in one call.

    Args:
        real_map: It acts on the last axis of real rows, and may add axes in front.
        rows: Complex, and shaped (..., rows, size).

    Returns:
        The complex image of each row.
    """
    parts = torch.cat([rows.real, rows.imag], dim=-2)
    real, imaginary = real_map(parts).chunk(2, dim=-2)
    return torch.complex(real, imaginary)


def rows_times(rows: torch.Tensor, matrix: torch.Tensor) -> torch.Tensor:
    """Return rows @ matrix, with no copy of the matrix.

    Args:
        rows: Shaped (..., size). They must be complex if the matrix is.
        matrix: Shaped (size, columns), in either precision.

    Returns:
        The product, shaped (..., columns). It is computed in the precision of `matrix`, and
        returned in that of `rows`.
    """
    cast_rows = in_precision_of(matrix, rows)
    if matrix.is_complex() == rows.is_complex():
        return in_precision_of(rows, cast_rows @ matrix)
    leading_shape = rows.shape[:-1]
    flat_rows = cast_rows.reshape(leading_shape.numel(), len(matrix))
    flat_product = apply_real_map(lambda real_rows: real_rows @ matrix, flat_rows)
    return in_precision_of(rows, flat_product).view(*leading_shape, matrix.shape[1])
