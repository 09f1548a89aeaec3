"""Split a graph's nodes into two sides, so that as many edges as possible run between them."""

import numpy as np
import torch


def cut(x: torch.Tensor, density: float = 0.3) -> tuple[torch.Tensor, dict[str, torch.Tensor]]:
    """x[i] is the side of node i. Returns the loss and the metrics."""
    first, second = random_edges(len(x), density)
    edges_cut = (x[first] + x[second] - 2 * x[first] * x[second]).sum()
    return -edges_cut / len(first), {"edges_cut": edges_cut}


def random_edges(nodes: int, density: float) -> tuple[np.ndarray, ...]:
    chances = np.random.default_rng(0).random((nodes, nodes))
    return np.triu(chances < density, k=1).nonzero()
