"""Fields in complex double precision, against matrices that may be real, or in single precision."""

from collections.abc import Callable

import torch


def like(matrix: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    """`values` in the precision of `matrix`. They stay real or complex."""
    return values.to(matrix.dtype.to_complex() if values.is_complex() else matrix.dtype.to_real())


def on_parts(linear: Callable[[torch.Tensor], torch.Tensor], rows: torch.Tensor) -> torch.Tensor:
    """A real map of the last axis, applied to complex `rows`. It may add axes in front."""
    return torch.complex(*linear(torch.cat([rows.real, rows.imag], dim=-2)).chunk(2, dim=-2))


def times(rows: torch.Tensor, matrix: torch.Tensor) -> torch.Tensor:
    """rows @ matrix, with no copy of the matrix."""
    cast = like(matrix, rows)
    if matrix.is_complex() == rows.is_complex():
        return like(rows, cast @ matrix)
    parts = on_parts(lambda real: real @ matrix, cast.reshape(rows.shape[:-1].numel(), len(matrix)))
    return like(rows, parts).view(*rows.shape[:-1], matrix.shape[1])
