"""Gaussian blur, as one matrix product per axis."""

from functools import lru_cache

import torch

_KERNEL_RADIUS_SIGMAS = 4
# The matrix of a longer axis stays sparse.
_LONGEST_DENSE_AXIS_PX = 1024


def gaussian_blur(z: torch.Tensor, sigma_px: float, periodic: bool = False) -> torch.Tensor:
    """Blur an array along all its axes, with weights exp(-d^2 / (2 sigma^2)) that sum to 1.

    Args:
        z: The values, with any number of axes.
        sigma_px: The Gaussian's standard deviation. At 0, `z` itself is returned.
        periodic: Whether the array wraps round at its borders. Otherwise it is reflected there.

    Returns:
        The blurred values, shaped like `z` and differentiable in it.
    """
    if sigma_px == 0:
        return z
    for axis, length in enumerate(z.shape):
        matrix = _blur_matrix(length, sigma_px, periodic).to(z)
        axis_first = z.movedim(axis, 0)
        blurred = matrix @ axis_first.reshape(length, -1)
        z = blurred.reshape(axis_first.shape).movedim(0, axis)
    return z.contiguous()


@lru_cache(maxsize=16)
def _blur_matrix(length: int, sigma_px: float, periodic: bool) -> torch.Tensor:
    """Return the matrix (length, length) that blurs along one axis."""
    radius_px = int(_KERNEL_RADIUS_SIGMAS * sigma_px + 0.5)
    offsets = torch.arange(-radius_px, radius_px + 1)
    weights = torch.exp(-0.5 * (offsets.double() / sigma_px) ** 2)
    rows = torch.arange(length)[:, None].expand(length, len(offsets))
    if periodic:
        columns = (rows + offsets) % length
    else:
        # An axis followed by its reflection repeats with twice its length.
        columns = (rows + offsets) % (2 * length)
        columns = torch.minimum(columns, 2 * length - 1 - columns)
    matrix = torch.sparse_coo_tensor(
        indices=torch.stack([rows.flatten(), columns.flatten()]),
        values=(weights / weights.sum()).repeat(length),
        size=(length, length),
        check_invariants=False,
    ).coalesce()
    if length <= _LONGEST_DENSE_AXIS_PX:
        return matrix.to_dense()
    return matrix
