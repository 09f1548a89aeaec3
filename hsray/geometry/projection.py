"""Maps from a smoothed latent to a design, and a measure of how binary the design is."""

import math

import torch

from hsray.errors import InputError


def hypersphere(z: torch.Tensor, beta: float, radius: float = 1.0) -> torch.Tensor:
    """Project a latent onto the sphere through the binary designs (Liu, arXiv:2209.02129).

    With t = tanh(beta z) on N pixels, the design is (radius sqrt(N) t / |t| + 1) / 2.

    Args:
        z: The latent, of any shape. All zeros have no direction, and give the centre, 0.5.
        beta: The sharpness, a finite number above 0.
        radius: The sphere's size. A value below 1 shrinks it.

    Returns:
        The design, shaped like `z`. It is not clipped, and may pass 0 and 1.
    """
    _check_beta(beta)
    sharpened = torch.tanh(beta * z)
    peak = sharpened.detach().abs().max()
    if peak == 0:
        return (sharpened + 1) / 2
    # Scaling by the peak first keeps the squares of a tiny latent from underflowing.
    sharpened = sharpened / peak
    scale = radius * math.sqrt(z.numel()) / torch.linalg.vector_norm(sharpened)
    return (sharpened * scale + 1) / 2


def hypercube(z: torch.Tensor, beta: float) -> torch.Tensor:
    """Project a latent into the unit cube by the baseline, sigmoid(beta z).

    Args:
        z: The latent, of any shape.
        beta: The sharpness, a finite number above 0.

    Returns:
        The design, shaped like `z`, with values between 0 and 1.
    """
    _check_beta(beta)
    return torch.sigmoid(beta * z)


def filter_project(z: torch.Tensor, beta: float) -> torch.Tensor:
    """Apply the tanh threshold of density-based topology optimization.

    The design is (tanh(beta z / 2) / tanh(beta / 2) + 1) / 2.

    Args:
        z: The latent, of any shape. It stands for the density (z + 1) / 2.
        beta: The sharpness, a finite number above 0.

    Returns:
        The design, shaped like `z`.
    """
    _check_beta(beta)
    half_beta = beta / 2
    return (torch.tanh(half_beta * z) / math.tanh(half_beta) + 1) / 2


def degree_of_binarization(x: torch.Tensor) -> float:
    """Return 2 mean(|x - 1/2|), which is 0 for uniform gray and 1 for a binary design."""
    return 2 * float((x.detach() - 0.5).abs().mean())


def _check_beta(beta: float) -> None:
    if not 0 < beta < math.inf:
        raise InputError(f"beta: should be a finite number greater than 0; got {beta!r}.")
