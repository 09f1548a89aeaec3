"""Gaussian blur, as one matrix product per axis."""

from functools import lru_cache

import torch

_KERNEL_RADIUS_SIGMAS = 4
_LONGEST_DENSE_AXIS_PX = 1024


def gaussian_blur(z: torch.Tensor, sigma_px: float, periodic: bool = False) -> torch.Tensor:
    """Blur with standard deviation `sigma_px`. Edges reflect, or wrap round when `periodic`."""
    if sigma_px == 0:
        return z
    for axis, length in enumerate(z.shape):
        matrix = _blur_matrix(length, sigma_px, periodic).to(z)
        moved = z.movedim(axis, 0)
        z = (matrix @ moved.reshape(length, -1)).reshape(moved.shape).movedim(0, axis)
    return z.contiguous()


@lru_cache(maxsize=16)
def _blur_matrix(length: int, sigma_px: float, periodic: bool) -> torch.Tensor:
    radius = int(_KERNEL_RADIUS_SIGMAS * sigma_px + 0.5)
    offsets = torch.arange(-radius, radius + 1)
    weights = torch.exp(-0.5 * (offsets.double() / sigma_px) ** 2)
    rows = torch.arange(length)[:, None].expand(length, len(offsets))
    if periodic:
        columns = (rows + offsets) % length
    else:
        columns = (rows + offsets) % (2 * length)
        columns = torch.minimum(columns, 2 * length - 1 - columns)
    matrix = torch.sparse_coo_tensor(
        torch.stack([rows.flatten(), columns.flatten()]),
        (weights / weights.sum()).repeat(length),
        (length, length),
        check_invariants=False,
    ).coalesce()
    return matrix.to_dense() if length <= _LONGEST_DENSE_AXIS_PX else matrix
