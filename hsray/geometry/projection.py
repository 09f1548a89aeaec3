"""Maps from a smoothed latent to a design, and measures of how binary the design is."""

import math

import torch

from hsray.errors import InputError


def hypersphere(z: torch.Tensor, beta: float, radius: float = 1.0) -> torch.Tensor:
    """Project onto the sphere through the binary designs (Liu, arXiv:2209.02129).

    The result has the shape of `z` and is not clipped: it may pass 0 and 1. An all-zero latent
    has no direction, and gives the sphere's centre, 0.5. A `radius` below 1 shrinks the sphere.
    """
    sharp = torch.tanh(_checked(beta) * z)
    # Scaling by the peak first keeps the squares of a tiny latent from underflowing.
    peak = sharp.detach().abs().max()
    if peak == 0:
        return (sharp + 1) / 2
    sharp = sharp / peak
    return (sharp * (radius * math.sqrt(z.numel()) / torch.linalg.vector_norm(sharp)) + 1) / 2


def hypercube(z: torch.Tensor, beta: float) -> torch.Tensor:
    """The baseline sigmoid(beta * z), which stays between 0 and 1."""
    return torch.sigmoid(_checked(beta) * z)


def filter_project(z: torch.Tensor, beta: float) -> torch.Tensor:
    """The tanh threshold of density-based topology optimization, for a density (z + 1) / 2."""
    half_beta = _checked(beta) / 2
    return (torch.tanh(half_beta * z) / math.tanh(half_beta) + 1) / 2


def degree_of_binarization(x: torch.Tensor) -> float:
    """2 * mean(|x - 1/2|): 0 for uniform gray, 1 for a binary design."""
    return 2 * float((x.detach() - 0.5).abs().mean())


def _checked(beta: float) -> float:
    if not 0 < beta < math.inf:
        raise InputError(f"beta: should be a finite number greater than 0; got {beta!r}.")
    return beta
