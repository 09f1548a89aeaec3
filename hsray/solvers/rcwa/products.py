"""Complex fields against matrices that are often real, without making those complex."""

from collections.abc import Callable

import torch


def on_parts(linear: Callable[[torch.Tensor], torch.Tensor], rows: torch.Tensor) -> torch.Tensor:
    """A real map of the last axis, applied to complex `rows`. It may add axes in front."""
    return torch.complex(*linear(torch.cat([rows.real, rows.imag], dim=-2)).chunk(2, dim=-2))


def times(rows: torch.Tensor, matrix: torch.Tensor) -> torch.Tensor:
    """rows @ matrix."""
    if matrix.is_complex() == rows.is_complex():
        return rows @ matrix
    parts = on_parts(lambda real: real @ matrix, rows.reshape(rows.shape[:-1].numel(), len(matrix)))
    return parts.view(*rows.shape[:-1], matrix.shape[1])
