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

# The cladding on each side, in wavelengths, and the cells in a wavelength in the core.
_ROOM_WAVELENGTHS, _CELLS_PER_WAVELENGTH = 3, 100


@lru_cache(maxsize=256)
def film_index(
    stack: Stack, solid_masks: Collection[str], polarization: Polarization, wavelength_nm: float
) -> float:
    """Its effective index n, with these masks solid and the others etched away.

    With no guided mode, n is a little below the cladding's. The field u along y obeys
    (w_z u')' + k0^2 m u = k0^2 n^2 w_x u: for TE, w = 1 and m = eps_y; for TM, m = 1,
    w_z = 1 / eps_x and w_x = 1 / eps_z.
    """
    stack = stack.within(room_nm := _ROOM_WAVELENGTHS * wavelength_nm)
    media, faces_nm = Media.of(stack, wavelength_nm), stack.faces_nm
    is_solid = [False, *(layer.mask in solid_masks for layer in stack.layers), False]
    along_x, along_y, along_z = np.where(np.c_[is_solid], media.solid, media.gap).T
    cell_nm = wavelength_nm / math.sqrt(media.core) / _CELLS_PER_WAVELENGTH
    bounds_nm = np.arange(faces_nm[0] - room_nm, faces_nm[-1] + room_nm, cell_nm)
    ends_nm = np.r_[-np.inf, faces_nm, np.inf]
    in_cells, between = (overlap_shares(bounds_nm + nm, ends_nm) for nm in (0, cell_nm / 2))
    if polarization == "te":
        mass, w_x, w_z = in_cells @ along_y, np.ones(len(in_cells)), np.ones(len(in_cells))
    else:
        mass, w_x, w_z = np.ones(len(in_cells)), in_cells @ (1 / along_z), 1 / (between @ along_x)
    w_z = w_z * (wavelength_nm / math.tau / cell_nm) ** 2
    diagonal = (mass - w_z - np.roll(w_z, 1)) / w_x
    beside = w_z[:-1] / np.sqrt(w_x[1:] * w_x[:-1])
    last = len(diagonal) - 1
    return math.sqrt(eigvalsh_tridiagonal(diagonal, beside, "i", (last, last))[0])
