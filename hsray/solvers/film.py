"""The first mode of a stack's films, where they reach far to every side."""

import math
from collections.abc import Collection
from functools import lru_cache

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from hsray.geometry.guides import overlap_shares
from hsray.process.stack import Stack
from hsray.solvers.contract import Polarization
from hsray.solvers.fdtd.slab import Media

# The cladding above and below the films.
_ROOM_WAVELENGTHS = 3
# Counted in a wavelength in the core.
_CELLS_PER_WAVELENGTH = 100


@lru_cache(maxsize=256)
def film_index(
    stack: Stack, solid_masks: Collection[str], polarization: Polarization, wavelength_nm: float
) -> float:
    """Return the effective index n of the films' first mode, by finite differences along z.

    The mode travels along x, and its field u along y obeys

        (w_z u')' + k0^2 m u = k0^2 n^2 w_x u.

    For TE, w = 1 and m = eps_y. For TM, m = 1, w_z = 1 / eps_x and w_x = 1 / eps_z.

    Args:
        stack: The layers.
        solid_masks: The masks whose layers are solid. The others are etched away. It must be
            hashable, as a frozenset is.

    Returns:
        n. With no guided mode, it is a little below the cladding's index.
    """
    room_nm = _ROOM_WAVELENGTHS * wavelength_nm
    stack = stack.within(room_nm)
    faces_nm = stack.faces_nm
    media = Media.of(stack, wavelength_nm)

    # The media are the substrate, each layer and the cladding.
    layer_is_solid = [layer.mask in solid_masks for layer in stack.layers]
    is_solid = np.array([False, *layer_is_solid, False])
    eps_x, eps_y, eps_z = np.where(is_solid[:, None], media.solid, media.gap).T

    # Each medium's share of each cell, and of the stretch from its middle to the next cell's.
    cell_nm = wavelength_nm / math.sqrt(media.core) / _CELLS_PER_WAVELENGTH
    cell_bounds_nm = np.arange(faces_nm[0] - room_nm, faces_nm[-1] + room_nm, cell_nm)
    media_bounds_nm = np.concatenate([[-np.inf], faces_nm, [np.inf]])
    cell_shares = overlap_shares(cell_bounds_nm, media_bounds_nm)
    step_shares = overlap_shares(cell_bounds_nm + cell_nm / 2, media_bounds_nm)

    ones = np.ones(len(cell_shares))
    if polarization == "te":
        mass = cell_shares @ eps_y
        w_x = ones
        w_z = ones
    else:
        mass = ones
        w_x = cell_shares @ (1 / eps_z)
        w_z = 1 / (step_shares @ eps_x)

    # Divided by k0^2, and in terms of sqrt(w_x) u, the matrix is symmetric with eigenvalues n^2.
    couplings = w_z * (wavelength_nm / math.tau / cell_nm) ** 2
    diagonal = (mass - couplings - np.roll(couplings, 1)) / w_x
    off_diagonal = couplings[:-1] / np.sqrt(w_x[1:] * w_x[:-1])
    largest = len(diagonal) - 1
    (index_squared,) = eigvalsh_tridiagonal(
        diagonal, off_diagonal, select="i", select_range=(largest, largest)
    )
    return math.sqrt(index_squared)
