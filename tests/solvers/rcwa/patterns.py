"""Small gratings and patterns for the tests."""

from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage

from hsray.geometry.symmetry import symmetrize
from hsray.solvers.rcwa import Grating, kept_orders

FORMULATIONS = ["laurent", "vector"]
GLASS = 1.55**2


def grating(**changes):
    """A period of 2.1 wavelengths, which sends 13 orders into air."""
    return replace(Grating(2100, 1000, 800, 1.55, 1.0, "x", 61, "laurent"), **changes)


def blobs(pixels=32, symmetry="none", seed=0, sharpness=np.inf):
    """A design from 0 to 1 with a few smooth islands; binary at the default sharpness."""
    noise = np.random.default_rng(seed).normal(size=(pixels, pixels))
    level = torch.from_numpy(ndimage.gaussian_filter(noise, pixels / 12, mode="wrap"))
    level = symmetrize(level - level.mean(), symmetry)
    return torch.sigmoid(sharpness * level / level.std())


def glass_blobs(**options):
    """The permittivity of glass islands in air."""
    return 1 + (GLASS - 1) * blobs(**options)


def uniform(permittivity, pixels=32):
    return torch.full((pixels, pixels), permittivity, dtype=torch.float64)


def by_order(efficiencies, terms):
    return dict(zip(map(tuple, kept_orders(terms).tolist()), efficiencies.tolist(), strict=True))
